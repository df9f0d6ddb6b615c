"""Building and querying libraries."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rmopt.api.common import DEFAULT_LIBRARY, FilePath, JobLike, Result, open_library, working_on
from rmopt.api.coupled import spectrum_plans, stack_specs
from rmopt.api.methods import Lit
from rmopt.base.errors import InputError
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
    from matplotlib.figure import Figure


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
    """Compute the entries that the job needs and the library lacks.

    `scheduler` is a Dask address or client.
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
        else [Path(library, f"{key}.h5") for key in entry_keys(job, library)]
    )
    return Catalogue(select(read_catalogue([path for path in paths if path.exists()]), where))
