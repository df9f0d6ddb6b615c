"""The result of a design run, and its form on disk."""

import json
import platform
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rmopt import __version__
from rmopt.api import jobs
from rmopt.api.cautions import design_cautions
from rmopt.api.common import FilePath, Result, fit_errors
from rmopt.api.pole_tables import pole_columns, rows_of, with_unit
from rmopt.api.spectra import spectrum
from rmopt.base.errors import InputError, RmoptWarning
from rmopt.base.files import check_version, read_text, write_atomic
from rmopt.base.units import Array
from rmopt.design.fine_grid import resonances_of
from rmopt.design.run import Run
from rmopt.design.showcase import showcase
from rmopt.design.winners import Winner
from rmopt.fmm.response import Outlets
from rmopt.job.export import fixed_tables
from rmopt.job.job import Job
from rmopt.job.toml_text import to_toml
from rmopt.problem.problem import Problem
from rmopt.report.text import plain, to_json
from rmopt.scoring.sensitivity import TWIST_DEGREES
from rmopt.structure.stack import Stack

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from rmopt.report.canvas import Canvas
    from rmopt.report.figures import Draw

FORMAT_VERSION = 1
FILES = ("best.toml", "designs.csv", "report.html", "result.json")
STATE_FILES = "best-state-*.toml"
_BULKY = ("history", "front", "spectra")


@dataclass(frozen=True, repr=False)
class DesignResult(Result):
    """Verified designs, best first. `to_dict()` has every detail."""

    _data: dict[str, Any]
    _job_path: str  # files that the designs name are relative to this

    @classmethod
    def load(cls, folder: FilePath) -> Self:
        """The result that `run_design` wrote to a folder.

        Args:
            folder: The run's `out`, which holds `result.json`.
        """
        path = Path(folder) / "result.json"
        try:
            data = json.loads(read_text(path))
            found = int(data["format_version"])
        except (ValueError, KeyError, TypeError):
            raise InputError("is not a readable rmopt result", file=path) from None
        check_version(path, "result", found, FORMAT_VERSION)
        return cls(data, str(Path(folder) / "best.toml"))

    @property
    def exact(self) -> list[float]:
        """The best design's value of each objective."""
        return self._data["best"]["exact"]

    @property
    def truncation_error(self) -> list[float] | None:
        """How far each of those may be from its value at infinitely many harmonics."""
        return self._data["best"].get("truncation_error")

    @property
    def fast(self) -> list[float]:
        """The best design's value of each objective, as the search saw it."""
        return self._data["best"]["fast"]

    @property
    def warnings(self) -> list[str]:
        """What the checks found against the best design."""
        return self._data["designs"][0]["warnings"]

    @property
    def states(self) -> list[dict[str, Any]]:
        """For a tunable device, the parameters' values in each state of the best design."""
        return [each["parameters"] for each in self._data["designs"][0].get("states", [])]

    def job(self, rank: int = 1, state: int | None = None) -> jobs.Job:
        """A design as a fixed job: as built, or in one of its states.

        Args:
            rank: Which of the verified designs; 1 is the best.
            state: Which of the `states`, counted from 1.
        """
        if not 1 <= rank <= len(designs := self._data["designs"]):
            raise InputError(f"must be from 1 to {len(designs)}", "rank")
        if state is not None and not 1 <= state <= len(self.states):
            cause = (
                f"must be from 1 to {len(self.states)}" if self.states else "no objective sets `parameters`"
            )
            raise InputError(cause, "state")
        design = designs[rank - 1]
        return jobs.Job((design if state is None else design["states"][state - 1])["job"], self._job_path)

    def _fields(self) -> dict[str, Any]:
        return {key: value for key, value in self._data.items() if key not in _BULKY}

    def _columns(self) -> list[dict[str, Any]]:
        count, rows = len(self._data["objectives"]), []
        for design in self._data["designs"]:
            row = {"rank": design["rank"]}
            series = {
                name: design[name] for name in ("exact", "fast", "error", "more_harmonics", "fine_grid")
            }
            series |= {
                f"sensitivity_{kind}": values for kind, values in (design["sensitivity"] or {}).items()
            }
            for name, values in series.items():
                row |= _numbered(name, values, count)
            for number, pole in enumerate(design["resonances"], start=1):
                row |= {f"resonance{number}_{name}": value for name, value in pole.items()}
            for number, drifts in enumerate(design.get("resonance_sensitivity") or (), start=1):
                for kind, drift in drifts.items():
                    row |= {f"resonance{number}_{kind}_{name}": value for name, value in drift.items()}
            row |= design["constraints"] | {
                name: design[name] for name in ("feasible", "flagged", *(["on_front"] if count > 1 else []))
            }
            row |= design["free"] | {"warnings": "; ".join(design["warnings"])}
            # Results of release 0.1.0 have no such estimate.
            rows.append(row | _numbered("truncation_error", design.get("truncation_error"), count))
        return rows

    def _shown(self) -> "pd.DataFrame":
        """A row for each design and objective."""
        import pandas as pd

        return pd.DataFrame(
            {"rank": design["rank"], "objective": label}
            | {key: design[key][number] for key in ("exact", "truncation_error", "fast") if design.get(key)}
            for design in self._data["designs"]
            for number, label in enumerate(self._data["objectives"])
        )

    def _notes(self) -> list[str]:
        free = ", ".join(
            f"{label} = {value:.6g}" if isinstance(value, float) else f"{label} = {value}"
            for label, value in self._data["designs"][0]["free"].items()
            if value is not None
        )
        return [f"The best design has {free}."] * bool(free) + [f"Warning: {each}" for each in self.warnings]

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.objective_plot import draw_objectives

        draw_objectives(canvas, self._data)

    def plot_overview(self, path: FilePath | None = None) -> "Figure | None":
        """The best design in one picture: its stack beside the curves of its objectives.

        Args:
            path: A .png, .svg or .pdf file to write. With none, a pyplot figure is returned.
        """
        from rmopt.report import figures
        from rmopt.report.design_page import draw_overview

        job = self.job()
        draw = partial(
            draw_overview, result=self._data, best=job.stack(), orders=self._draw_orders, lights=job.lights
        )
        if path is None:
            return figures.show(draw)
        figures.save(draw, Path(path))
        return None

    @cached_property
    def _draw_orders(self) -> "Draw | None":
        """For a best design that diffracts the job's light, if that comes from one direction."""
        job = self.job()
        stack, light = job.stack(), job.light
        if light.angle_axes:
            return None
        if not (stack.is_twisted or Outlets.of(job.basis(), stack.media, light.energies).open_orders.any()):
            return None
        with warnings.catch_warnings(action="ignore", category=RmoptWarning):  # the run has given its own
            found = spectrum(job, library=None, workers=1)
        return found._draw if len(found.orders) > 1 else None

    def _write(self, folder: Path, best: Stack, job_text: str) -> None:
        from rmopt.report.design_page import page

        best_text = to_toml(self._data["designs"][0]["job"])
        write_atomic(folder / "best.toml", best_text)
        for number, state in enumerate(self._data["designs"][0].get("states", []), start=1):
            heading = f"# The best design at {state['label']}.\n"
            write_atomic(folder / STATE_FILES.replace("*", str(number)), heading + to_toml(state["job"]))
        self.to_csv(folder / "designs.csv")
        write_atomic(folder / "result.json", to_json(self._data, indent=1))
        report = page(self._data, best, self._draw_orders, job_text, best_text, self.job().lights)
        write_atomic(folder / "report.html", report)


def _numbered(name: str, values: list[float] | None, count: int) -> dict[str, float | None]:
    """One column per objective."""
    return {
        name + (f"_{number + 1}" if count > 1 else ""): values[number] if values else None
        for number in range(count)
    }


def _design(job: Job, run: Run, rank: int, winner: Winner) -> dict[str, Any]:
    problem, recheck = run.problem, winner.recheck
    job = job.with_harmonics(problem.space.lattice.harmonics)
    poles = [
        pole
        for number, each in enumerate(problem.objectives)
        if each.is_resonance
        for pole in resonances_of(problem, number, winner.device)
    ]
    return {
        "rank": rank,
        "exact": winner.exact.values[0],
        "fast": winner.fast.values[0],
        "error": winner.fast.errors[0],
        "flagged": winner.fast.flagged[0],
        "feasible": winner.exact.violation[0] == 0,
        "on_front": winner.on_front,
        "constraints": {
            each.label: value for each, value in zip(problem.constraints, winner.exact.bounded[0])
        },
        "resonances": rows_of(with_unit(pole_columns(np.array(poles, complex)), job.unit)),
        "harmonics": recheck and recheck.more_harmonics.harmonics,
        "more_harmonics": recheck and recheck.more_harmonics.scores.values[0],
        "truncation_error": winner.truncation_error,
        "fine_grid": recheck and recheck.fine_grid.values[0],
        "sensitivity": recheck and recheck.sensitivity,
        "resonance_sensitivity": recheck
        and [{kind: drift._asdict() for kind, drift in each.items()} for each in recheck.drifts],
        "warnings": [
            *winner.warnings,
            *(design_cautions(problem, winner.device) if recheck or rank == 1 else ()),
        ],
        "free": {label: values[0] for label, values in problem.space.columns(winner.genome[None]).items()},
        "job": fixed_tables(job, winner.genome),
    } | ({"states": _states(job, problem, winner.genome)} if problem.states[1:] else {})


def _states(job: Job, problem: Problem, genome: Array) -> list[dict[str, Any]]:
    space, found = problem.space, []
    as_built = space.draft(space.drawn(genome)).scope
    for state in problem.states[1:]:
        scope = state.scope(space.parameters, as_built)
        values = {name: scope[name] for name, _ in state.values}
        label = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        found.append({"parameters": values, "label": label, "job": fixed_tables(job, genome, state)})
    return found


def result_of(job: Job, run: Run, winners: list[Winner], name: str, used_surrogate: bool) -> DesignResult:
    problem, elite = run.problem, run.state.elite
    designs = [_design(job, run, rank, winner) for rank, winner in enumerate(winners, start=1)]
    searched, final = len(job.space.lattice.orders), len(winners[0].stack.lattice.orders)
    packages = ("numpy", "scipy", "numba", "deap", "scikit-learn")
    data = {
        "format_version": FORMAT_VERSION,
        "name": name,
        "objectives": [each.label for each in problem.objectives],
        "best": {
            key: designs[0][key]
            for key in (
                "exact",
                "fast",
                "error",
                "truncation_error",
                "more_harmonics",
                "fine_grid",
                "sensitivity",
                "resonance_sensitivity",
                "warnings",
            )
        },
        "route": run.state.route,
        "converged": run.state.is_converged,
        "harmonics": final,
        "search_harmonics": run.state.harmonics or (searched if searched != final else None),
        "surrogate_error": run.state.surrogate_error,
        "evaluations": {"fast": run.state.spent, "exact": run.state.exact_solves},
        "seconds": run.seconds,
        "library": {"built": run.entries_built, "reused": len(run.entry_keys) - run.entries_built},
        "seed": run.state.seed,
        "tolerance": problem.tolerance,
        "robust": problem.robust.reduce if problem.robust.samples else None,
        "sensitivity_nm": run.settings.sensitivity_nm,
        "sensitivity_degrees": TWIST_DEGREES,
        "used_surrogate": used_surrogate,
        "material_fit_errors": fit_errors(job),
        "versions": {"rmopt": __version__, "Python": platform.python_version()}
        | {each: version(each) for each in packages},
        "unit": job.unit,
        "designs": designs,
        "history": run.state.history,
        "front": elite and elite.scores.values,
        "spectra": showcase(
            problem, job.light, winners[0].genome, run.library if run.state.route == "library" else None
        ),
    }
    return DesignResult(plain(data), job.path or str(job.folder / "job.toml"))
