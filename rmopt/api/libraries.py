"""Building and querying libraries, and checking what a job will cost."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.api.common import DEFAULT_LIBRARY, FilePath, JobLike, Result, fit_errors, open_library, working_on
from rmopt.base.errors import InputError
from rmopt.base.workers import Workers
from rmopt.fmm.symmetry import symmetry_of
from rmopt.job.job import Job
from rmopt.library.entry import EntrySpec
from rmopt.library.store import BuildCounts, build_seconds
from rmopt.problem.problem import Problem
from rmopt.problem.settings import RECHECK_COST
from rmopt.scoring.sources import member_specs
from rmopt.structure.stack import Stack
from rmopt.surrogates.slab import starting_members

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _needs(job: Job) -> tuple[Problem, list[EntrySpec]]:
    """A job with slabs and no stack is a recipe for all of them."""
    if not job.space.items and job.space.families:
        job = job.replace(
            {"stack.items": [{"slab": {"choices": [family.name for family in job.space.families]}}]}
        )
    problem = job.problem() if job.objectives else job.spectrum_problem()
    return problem, list(
        {spec.key: spec for spec in member_specs(problem, starting_members(problem))}.values()
    )


def build_library(
    job: JobLike,
    *,
    library: FilePath = DEFAULT_LIBRARY,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> BuildCounts:
    """Compute the entries that the job needs and the library lacks.

    `scheduler` is a Dask address or client.
    """
    with working_on(job) as job:
        entries, specs = open_library(library), _needs(job)[1]
        with Workers(workers, scheduler) as pool:
            return entries.build(specs, pool, progress, must_store=True)


def entry_keys(job: JobLike) -> list[str]:
    with working_on(job) as job:
        return [spec.key for spec in _needs(job)[1]]


@dataclass(frozen=True, repr=False)
class Catalogue(Result):
    """One row per resonance, with its entry's geometry."""

    _frame: "pd.DataFrame"

    def _columns(self) -> "pd.DataFrame":
        return self._frame.copy()

    def _fields(self) -> dict[str, Any]:
        return {"entries": self._frame["key"].nunique(), "resonances": self._frame.to_dict("records")}

    def _draw(self, figure: "Figure") -> None:
        from rmopt.report.plots import draw_poles

        energy, q = (self._frame[name].to_numpy(float) for name in ("re_mev", "q"))
        draw_poles(figure, energy, q, f"Resonances of {self._frame['key'].nunique()} entries")


def catalogue(library: FilePath = DEFAULT_LIBRARY, *, job: JobLike | None = None, **where: Any) -> Catalogue:
    """A library's resonances, or those of one job's entries.

    Each keyword names a column and gives a value, or (least, most) with None for an open end:
    `catalogue(re_mev=(1320, 1330), q=(400, None))`.
    """
    from rmopt.library.catalogue import read_catalogue, select

    if not Path(library).is_dir():
        raise InputError(
            "there is no such library folder; `rmopt library build JOB` makes one", "library", library
        )
    paths = (
        sorted(Path(library).glob("*.h5"))
        if job is None
        else [Path(library, f"{key}.h5") for key in entry_keys(job)]
    )
    return Catalogue(select(read_catalogue([path for path in paths if path.exists()]), where))


@dataclass(frozen=True, repr=False)
class Check(Result):
    """A valid job's size.

    Times are rough, for one core; a gridless family adds entries as the search goes.
    """

    free_values: list[str]
    harmonics: int
    energies: int
    entries: int
    missing: int  # entries that the library lacks
    megabytes: float  # that those would add
    seconds: dict[str, float]
    material_fit_errors: dict[str, float]
    _stack: Stack

    def _columns(self) -> list[dict[str, Any]]:
        stack = self._stack
        return [
            {
                "item": each.item + 1,
                "slab": "gap" if each.is_gap else stack.items[each.item].slab.name,
                "top_nm": each.top,
                "thickness_nm": each.layer.thickness,
                "materials": ", ".join(dict.fromkeys(material.name for material in each.layer.materials)),
            }
            for each in stack.placed_layers()
        ]

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stack"} | {
            "layers": self._columns()
        }

    def _draw(self, figure: "Figure") -> None:
        from rmopt.report.drawing import draw_stack

        draw_stack(figure, self._stack)

    def sketch(self, width: int = 40) -> list[str]:
        """Each layer as a line of text over two cells, darker for a higher index."""
        from rmopt.report.sketch import sketch

        return sketch(self._stack, width)


def check(job: JobLike, *, library: FilePath | None = DEFAULT_LIBRARY) -> Check:
    """Validate a job and estimate its cost, without solving anything.

    Free values are drawn at their middle.
    """
    with working_on(job) as job:
        job.check_light()
        (problem, specs), entries = _needs(job), open_library(library)
        missing = [spec for spec in specs if entries.folder is None or not entries.path(spec).exists()]
        blocks = [2 ** len(symmetry_of(spec.slab, spec.basis)) for spec in specs[:20]]
        split = float(np.mean(blocks or [1]))
        sizes = [640.0 * spec.basis.size**2 / split for spec in missing]  # ten terms of a 2n × 2n matrix
        seconds = {"library": sum(build_seconds(spec.basis) for spec in missing) / split**0.5, "search": 0.0}
        spectrum = problem.exact_seconds() / split
        if job.objectives:
            per_slab = sum(
                len(view.outlets.energy) * len(view.incidents) * view.outlets.basis.size**2.2
                for view in problem.views
            )
            seconds["search"] = job.settings.evaluations * (
                1e-5 + 2.5e-10 * problem.robust.copies * len(job.space.items) * per_slab
            )
        rechecked = (
            job.settings.verify
            if job.settings.recheck is None
            else min(job.settings.verify, job.settings.recheck)
        )
        seconds["exact"] = spectrum * (
            job.settings.verify + RECHECK_COST * rechecked if job.objectives else 1
        )
        return Check(
            [gene.label for gene in job.space.genes],
            len(job.space.lattice.orders),
            len(job.light.energies),
            len(specs),
            len(missing),
            sum(2e4 + (size if size < 2**20 else size / 3) for size in sizes) / 1e6,
            seconds,
            fit_errors(job),
            job.typical_stack(),
        )
