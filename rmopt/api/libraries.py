"""Building and querying libraries."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rmopt.api.common import (
    DEFAULT_LIBRARY,
    FilePath,
    JobLike,
    Result,
    check_choice,
    check_resources,
    open_library,
    working_on,
)
from rmopt.api.coupled import spectrum_plans, stack_specs
from rmopt.api.methods import Lit
from rmopt.api.pole_tables import in_unit, nm_columns
from rmopt.base.errors import InputError, counted
from rmopt.base.units import HC
from rmopt.base.workers import Workers
from rmopt.job.job import Job
from rmopt.library.path_entry import Spec
from rmopt.library.store import BuildCounts, Library
from rmopt.problem.problem import Problem
from rmopt.scoring.sources import member_specs
from rmopt.scoring.twisted import likely_specs
from rmopt.surrogates.slab import model_obstacle, starting_members

if TYPE_CHECKING:
    import pandas as pd

    from rmopt.report.canvas import Canvas


def needs(job: Job) -> tuple[Problem, list[Spec]]:
    """A job with slabs and no stack is a recipe for all of them. Its entries serve any gap."""
    is_recipe = not job.space.items and bool(job.space.families)
    job = job.with_every_slab()
    problem = job.problem() if job.objectives else job.spectrum_problem()
    if model_obstacle(problem):
        return problem, []
    if problem.space.is_twisted and not is_recipe:
        return problem, list(likely_specs(problem))
    if is_recipe or job.objectives or job.space.genes:
        specs = member_specs(problem, starting_members(problem))
    else:
        stacks = [job.stack()]
        bases = [each.basis for each in Lit.with_jones(job, False)]
        plans = spectrum_plans(stacks, bases, problem.window, job.tolerance)
        specs = [spec for plan, _ in plans for spec in stack_specs(stacks, plan)]
    if is_recipe:
        specs = [spec.whole for spec in specs]
    return problem, list({spec.key: spec for spec in specs}.values())


def build_library(
    job: JobLike,
    *,
    library: FilePath = DEFAULT_LIBRARY,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> BuildCounts:
    """Compute the entries that the job needs and the library lacks. Returns the counts `built` and `reused`.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        library: The library's folder.
        workers: Cores to use; by default all.
        scheduler: A Dask scheduler's address, or a client.
        progress: Whether to show progress.
    """
    with working_on(job) as job:
        entries, (problem, specs) = open_library(library), needs(job)
        if cause := model_obstacle(problem):
            raise InputError(
                f"this job uses no library, since {cause}; `rmopt design` solves its designs directly"
            )
        with Workers(workers, scheduler) as pool:
            return entries.build(specs, pool, progress, must_store=True)


def entry_keys(job: JobLike, library: FilePath = DEFAULT_LIBRARY) -> list[str]:
    """Of the entries that serve the job."""
    with working_on(job) as job:
        return [Library(Path(library)).path(spec).stem for spec in needs(job)[1]]


@dataclass(frozen=True, repr=False)
class Catalogue(Result):
    """One row per resonance, with its entry's geometry. `to_frame()` has each both in meV and in nm."""

    _frame: "pd.DataFrame"
    _unit: str = "energy_mev"

    def _columns(self) -> "pd.DataFrame":
        return self._frame.copy()

    def _shown(self) -> "pd.DataFrame":
        import pandas as pd

        columns = dict(self._frame.drop(columns=list(nm_columns(self._frame))))
        if self._unit == "wavelength_nm" and "from_mev" in columns:  # the entry's range
            columns |= {"from_nm": HC / columns.pop("to_mev"), "to_nm": HC / columns.pop("from_mev")}
        frame = pd.DataFrame(in_unit(columns, self._unit))
        if self._unit == "energy_mev":  # a library may have been built for jobs in either unit
            frame.insert(list(frame).index("q") + 1, "wavelength_nm", self._frame["wavelength_nm"])
        return frame

    def _fields(self) -> dict[str, Any]:
        return {"entries": self._frame["key"].nunique(), "resonances": self._frame.to_dict("records")}

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.plots import draw_poles

        energy, q = (self._frame[name].to_numpy(float) for name in ("re_mev", "q"))
        entries = counted(self._frame["key"].nunique(), "entry", "entries")
        draw_poles(canvas, energy, q, f"Resonances of {entries}", unit=self._unit)


def catalogue(
    library: FilePath = DEFAULT_LIBRARY,
    *,
    job: JobLike | None = None,
    unit: str | None = None,
    where: Mapping[str, Any] | None = None,
    workers: int | None = None,
    **columns: Any,
) -> Catalogue:
    """A library's resonances, as in `catalogue(wavelength_nm=(930, 940), q=(400, None))`.

    Args:
        library: The library's folder.
        job: Lists only the entries that serve this job.
        unit: "meV" or "nm", in which the resonances are shown and plotted. By default it is the job's,
            or nm if a condition is in nm, and else meV.
        where: Conditions by column: each a value, or (least, most) with None for an open end.
        workers: Accepted as by every function. One core reads the entries.
        **columns: More such conditions.
    """
    from rmopt.library.catalogue import read_catalogue, select

    if not Path(library).is_dir():
        raise InputError(
            "there is no such library folder; `rmopt library build JOB` makes one", "library", library
        )
    check_resources(library, workers)
    conditions, paths = {**(where or {}), **columns}, sorted(Path(library).glob("*.h5"))
    is_nm = any(name.endswith("_nm") for name in conditions)
    if job is not None:
        with working_on(job) as job:
            paths = [Path(library, f"{key}.h5") for key in entry_keys(job, library)]
            is_nm = job.unit == "wavelength_nm"
    if unit is not None:
        check_choice(unit, ("meV", "nm"), "unit")
        is_nm = unit == "nm"
    frame = read_catalogue([path for path in paths if path.exists()])
    frame = frame.assign(**nm_columns(frame[["re_mev", "im_mev"]].astype(float)))
    return Catalogue(select(frame, conditions), "wavelength_nm" if is_nm else "energy_mev")
