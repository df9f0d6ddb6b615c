"""Training surrogates, and exporting data for users' own models."""

from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rmopt.api.common import (
    DEFAULT_LIBRARY,
    FilePath,
    JobLike,
    Spectra,
    check_range,
    open_library,
    working_on,
)
from rmopt.api.labelled import dataset_of
from rmopt.base import limits
from rmopt.base.errors import InputError
from rmopt.base.files import load_archive, save_archive
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.surrogates.datasets import random_spectra
from rmopt.surrogates.slab import model_obstacle
from rmopt.surrogates.training import train

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from rmopt.report.canvas import Canvas

DATASET_VERSION = 2  # which added the axes of angles


def train_surrogate(
    job: JobLike,
    out: FilePath = "surrogate.npz",
    *,
    samples: int = 20_000,
    entries: int | None = None,
    held_out: int = 8,
    seed: int | None = None,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> list[dict[str, Any]]:
    """Train every surrogate that the job can use and save them. Returns held-out errors beside baselines.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        out: The file to save.
        samples: Random designs for the stack surrogate and the inverse model to learn from.
        entries: Training entries of each gridless family.
        held_out: Further entries of each, to test on.
        seed: Of the random numbers; by default the job's.
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
        scheduler: A Dask scheduler's address, or a client.
        progress: Whether to show progress.
    """
    with working_on(job) as job:
        for value, low, high, key in (
            (samples, 20, 10**7, "samples"),
            (entries, 2, 500, "entries"),
            (held_out, 1, 1000, "held_out"),
            (seed, 0, 2**63, "seed"),
        ):
            check_range(value, low, high, key)
        problem = job.written_problem() if job.objectives else job.spectrum_problem()
        if not problem.space.genes:
            raise InputError("nothing is left free, so there is nothing to learn", "stack")
        if problem.space.is_twisted:
            raise InputError(
                "surrogates are not trained for twisted stacks; `rmopt dataset` gives exact spectra"
            )
        if cause := model_obstacle(problem):
            raise InputError(
                f"surrogates learn from slab models, and here {cause}; `rmopt dataset` gives exact spectra"
            )
        limits.check_memory(
            16.0 * samples * (len(job.light.energies) + len(problem.space.genes)),
            "this many samples",
            "samples",
        )
        with Workers(workers, scheduler) as pool:
            trained = train(
                problem,
                open_library(library),
                pool,
                samples,
                entries,
                held_out,
                job.settings.seed if seed is None else seed,
                progress,
            )
        trained.save(Path(out))
        return trained.errors


@dataclass(frozen=True, repr=False)
class Dataset(Spectra):
    """Random designs and their fast spectra.

    Attributes:
        designs: One array [design] for each free value.
        energy_mev: [energy].
        R: [design, (theta,) (phi,) energy].
        T: Likewise.
        error_estimate: Each design's largest estimated distance from the exact solver.
        tolerance: Above which a design counts as flagged.
        theta: Degrees, where the light lists them.
        phi: Likewise.
    """

    designs: dict[str, Array]
    energy_mev: Array
    R: Array
    T: Array
    error_estimate: Array
    tolerance: float
    theta: Array | None = None
    phi: Array | None = None
    _unit: str = "energy_mev"

    def _leading_axes(self) -> dict[str, Any]:
        return {"design": np.arange(len(self.R))} | self._angle_axes()

    def to_xarray(self) -> "xr.Dataset":
        """The spectra with named axes, and the free values as coordinates of `design`. It needs xarray."""
        free = dataset_of({}, {name: (["design"], values) for name, values in self.designs.items()})
        spectra = super().to_xarray()
        # A parameter may have any name, such as "T" or "theta".
        taken = {name: f"parameters.{name}" for name in self.designs if name in spectra.variables}
        return spectra.assign_coords(free.rename(taken).coords)

    def save(self, path: FilePath) -> None:
        """As `.npz`, or as `.csv` with one row per design."""
        if Path(path).suffix.lower() == ".csv":
            return self.to_csv(path)
        arrays = {name: getattr(self, name) for name in ("energy_mev", "R", "T", "A", "error_estimate")}
        arrays |= (
            self._angle_axes()
            | {"wavelength_nm": self.wavelength_nm}
            | {f"design_{number}": values for number, values in enumerate(self.designs.values())}
        )
        save_archive(
            Path(path),
            "dataset",
            DATASET_VERSION,
            {"designs": list(self.designs), "tolerance": self.tolerance, "unit": self._unit},
            arrays,
        )

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """From a `.npz` file that `save` wrote."""
        header, arrays = load_archive(Path(path), "dataset", DATASET_VERSION)
        designs = {name: arrays[f"design_{number}"] for number, name in enumerate(header["designs"])}
        return cls(
            designs,
            arrays["energy_mev"],
            arrays["R"],
            arrays["T"],
            arrays["error_estimate"],
            header["tolerance"],
            arrays.get("theta"),
            arrays.get("phi"),
            header.get("unit", "energy_mev"),
        )

    def _columns(self) -> dict[str, Any]:
        axes = [[f"{name}={each:.10g}" for each in values] for name, values in self._angle_axes().items()]
        points = list(map("@".join, product(*axes, [f"{each:.10g}meV" for each in self.energy_mev])))
        spectra = {
            f"{name}@{point}": column
            for name in "RT"
            for point, column in zip(points, getattr(self, name).reshape(len(self.R), -1).T)
        }
        return self.designs | {"error_estimate": self.error_estimate} | spectra

    def _shown(self) -> "pd.DataFrame":
        """The spectra are in the plot."""
        import pandas as pd

        return pd.DataFrame(self.designs | {"error_estimate": self.error_estimate})

    def _fields(self) -> dict[str, Any]:
        flagged = (self.error_estimate > self.tolerance).sum()
        return {
            "samples": len(self.R),
            "energies": len(self.energy_mev),
            "designs": list(self.designs),
            "flagged": flagged,
        } | self._angle_axes()

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.scales import Axis
        from rmopt.report.spectrum_plot import Shares, draw_shares

        angles = tuple(range(1, self.R.ndim - 1))
        shown = {name: getattr(self, name)[:200].mean(axis=angles) for name in "RTA"}
        designs = Axis("Design", np.arange(len(shown["R"])), is_joined=False)
        shares = Shares([designs, Axis(self._unit, getattr(self, self._unit))], shown)
        draw_shares(canvas, shares, "The first designs" + ", mean over the angles" * bool(angles))


def _column(values: list[Any]) -> Array:
    """Numbers with NaN, or text with blanks, where a value plays no part."""
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, float if None in values else None)
    return np.array(["" if value is None else str(value) for value in values])


def dataset(
    job: JobLike,
    samples: int = 1000,
    *,
    out: FilePath | None = None,
    seed: int | None = None,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Dataset:
    """Uniformly random designs with their spectra under the job's light.

    Slabs on a grid come from real library entries, and all others from the exact solver.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        samples: How many designs.
        out: A .npz or .csv file to save them to.
        seed: Of the random numbers; by default the job's.
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
        scheduler: A Dask scheduler's address, or a client.
        progress: Whether to show progress.
    """
    with working_on(job) as job:
        check_range(samples, 1, 10**7, "samples")
        check_range(seed, 0, 2**63, "seed")
        limits.check_memory(
            48.0 * samples * prod(job.light.shape) * len(job.light.energies), "this many samples", "samples"
        )
        job.check_light()
        problem, space, entries = job.spectrum_problem(), job.space, open_library(library)
        if not space.items:
            raise InputError("a dataset needs at least one slab", "stack.items")
        rng = np.random.default_rng(job.settings.seed if seed is None else seed)
        with Workers(workers, scheduler) as pool:
            genomes, (r, t, error) = random_spectra(problem, samples, rng, entries, pool, progress)
        designs = {label: _column(values) for label, values in space.columns(genomes).items()}
        r, t = (each.reshape(samples, *job.light.shape, -1) for each in (r, t))
        angles = {name: np.array(values) for name, values in job.light.angle_axes.items()}
        result = Dataset(
            designs, job.light.energies, r, t, error, problem.tolerance, _unit=job.unit, **angles
        )
    if out is not None:
        result.save(out)
    return result
