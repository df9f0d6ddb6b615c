"""Checking a job, and what it will cost."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.api.accuracy import is_quick_to_probe, probed
from rmopt.api.cautions import cautions
from rmopt.api.common import DEFAULT_LIBRARY, FilePath, JobLike, Result, fit_errors, open_library, working_on
from rmopt.api.libraries import needs
from rmopt.base.errors import InputError, RmoptWarning, counted, warn
from rmopt.base.workers import core_count
from rmopt.design.estimate import design_estimate, spectrum_estimate
from rmopt.fmm.bodies import holds_metal
from rmopt.fmm.symmetry import symmetry_of
from rmopt.job.job import Job
from rmopt.readers.sources import Reading, recorded
from rmopt.structure.light import Light
from rmopt.structure.stack import Stack

if TYPE_CHECKING:
    from rmopt.report.canvas import Canvas


@dataclass(frozen=True, repr=False)
class Check(Result):
    """A valid job's size. Its table lists the layers.

    Attributes:
        free_values: Their labels.
        harmonics: The count that would be used.
        energies: How many the light has.
        entries: Library entries that the job needs. The surrogate route adds more as the search goes.
        missing: Those of them that the library lacks.
        megabytes: What those would add.
        seconds: Of a design run's stages or, with no objective, of one spectrum.
        material_fit_errors: Of each measured material, in n + ik.
        route: That a design run would take.
        route_reason: Why it would.
        evaluations: Its budget, unless the clock ends it.
        workers: The cores that `seconds` assumes.
        harmonics_are_chosen: By "auto". A design's winners may then get more.
        truncation_error: Of the typical stack at a few energies, unless that takes long.
        files: How each was read: its `columns`, `unit`, `range` and `notes`.
    """

    free_values: list[str]
    harmonics: int
    energies: int
    entries: int
    missing: int
    megabytes: float
    seconds: dict[str, float]
    material_fit_errors: dict[str, float]
    route: str | None
    route_reason: str | None
    evaluations: int | None
    workers: int
    harmonics_are_chosen: bool
    truncation_error: float | None
    files: list[dict[str, Any]]
    _stack: Stack
    _readings: list[Reading]
    _lights: list[Light]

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
            for each in stack.written_layers()
        ]

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[0] != "_"} | {
            "layers": self._columns()
        }

    def _heading(self) -> str:
        return f"Check: {self._size()}"

    def _size(self) -> str:
        harmonics, free = counted(self.harmonics, "harmonic"), counted(len(self.free_values), "free value")
        return f"{harmonics}, {counted(self.energies, 'energy', 'energies')}, {free}"

    def _notes(self) -> list[str]:
        notes = list(map(_file_line, self.files))
        if self.truncation_error is not None:
            notes.append(
                f"Truncation error of the stack as drawn: about {self.truncation_error:.1g} in R and T."
            )
        if self.harmonics_are_chosen:
            later = "the winners are tuned at more" if self.route else "a whole spectrum gets more"
            notes.append(f'"auto" chose this count of harmonics; {later} if need be.')
        if self.route:
            budget = f", with {self.evaluations:,} evaluations" if self.evaluations else ""
            notes.append(f"Route: {self.route}{budget}, since {self.route_reason}.")
        if self.entries:
            notes.append(
                f"Library entries: {self.entries}, "
                f"of which {self.missing} {'is' if self.missing == 1 else 'are'} missing "
                f"(about {self.megabytes:.2g} MB)."
            )
        stages = ", ".join(f"{stage} {seconds:,.1f} s" for stage, seconds in self.seconds.items() if seconds)
        total = f"about {sum(self.seconds.values()):,.0f} s: " if self.route else ""
        notes.append(f"Time on {counted(self.workers, 'core')}: {total}{stages}.")
        return notes + [
            f"The fit of {name} is within {error:.1e} of its data, in n + ik."
            for name, error in self.material_fit_errors.items()
        ]

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.canvas import parts
        from rmopt.report.drawing import WIDTH, draw_stack, stack_height
        from rmopt.report.inputs import PER_ROW, draw_readings

        if not self._readings:
            draw_stack(canvas, self._stack, self._lights)
            return
        heights = [stack_height(self._stack), 2.6 * -(-len(self._readings) // PER_ROW)]
        upper, lower = parts(canvas, heights, WIDTH)
        draw_stack(upper, self._stack, self._lights)
        draw_readings(lower, self._readings)

    def sketch(self, width: int = 40) -> list[str]:
        """Each layer as a line of text over two cells, darker for a higher index."""
        from rmopt.report.sketch import sketch

        return sketch(self._stack, width)


def _file_line(reading: dict[str, Any]) -> str:
    parts = [f"{meaning} from {name!r}" for meaning, name in reading["columns"].items()]
    if reading["range"]:
        parts.append("{:.6g} to {:.6g} {}".format(*reading["range"], reading["unit"]))
    return f"Read {reading['file']} as " + "; ".join([reading["read_as"], *parts, *reading["notes"]]) + "."


def _metal_cautions(job: Job) -> list[str]:
    layers = (layer for family in job.space.families for slab in family.extremes for layer in slab.layers)
    if job.space.lattice.dimensions == 1 or not any(map(holds_metal, layers)):
        return []
    return [
        "a 2D metal pattern converges slowly and unevenly. At a few hundred harmonics R and T are commonly "
        "off by 0.02 to 0.1, and by 0.3 or more on a sharp resonance or across a thin gap. Read each "
        "result's truncation error, and use `rmopt converge`"
    ]


@contextmanager
def _read(job: JobLike) -> Iterator[tuple[Job, list[Reading]]]:
    """The job, and how each of its files is read."""
    with ExitStack() as stack:
        with recorded() as readings:
            if isinstance(job, Job):  # it has read them already, and given its warnings
                with warnings.catch_warnings(action="ignore", category=RmoptWarning), suppress(InputError):
                    Job(job.tables, job.path)
            loaded = stack.enter_context(working_on(job))
        distinct = {(str(_summary(each)), each.digest): each for each in readings}
        yield loaded, list(distinct.values())


def _summary(reading: Reading) -> dict[str, Any]:
    return {name: getattr(reading, name) for name in ("file", "read_as", "columns", "unit", "range", "notes")}


def check(job: JobLike, *, library: FilePath | None = DEFAULT_LIBRARY, workers: int | None = None) -> Check:
    """Validate a job, and say which route a design run would take and how long, by timing a few solves.

    It also says how each of the job's files was read, and plots them. Nothing is written. Free values are
    drawn at their middle.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
    """
    with _read(job) as (job, readings):
        job.check_light()
        for text in (*cautions(job, goals=True), *_metal_cautions(job)):
            warn(text)
        (problem, specs), entries, cores = needs(job), open_library(library), core_count(workers)
        missing = [spec for spec in specs if entries.folder is None or not entries.path(spec).exists()]
        if job.objectives:
            estimate = design_estimate(problem, job.settings, missing, cores)
        else:
            estimate = spectrum_estimate(problem, missing, cores)
        if estimate.route == "direct":
            specs, missing = [], []
        split = float(np.mean([2 ** len(symmetry_of(spec.slab, spec.basis)) for spec in specs[:20]] or [1]))
        sizes = [640.0 * spec.kept_basis.size**2 / split for spec in missing]  # ten terms of a 2n × 2n matrix
        harmonics = len(job.space.lattice.orders)
        return Check(
            [gene.label for gene in job.space.genes],
            harmonics,
            len(job.light.energies),
            len(specs),
            len(missing),
            sum(2e4 + (size if size < 2**20 else size / 3) for size in sizes) / 1e6,
            estimate.seconds,
            fit_errors(job),
            estimate.route,
            estimate.reason,
            estimate.evaluations,
            cores,
            job.settings.is_auto,
            probed(job)(harmonics) if is_quick_to_probe(job, harmonics) else None,
            list(map(_summary, readings)),
            job.typical_stack(),
            [each for each in readings if each.curves or each.outlines or each.pixels is not None],
            job.lights,
        )
