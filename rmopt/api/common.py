"""What the public functions share: their arguments' forms, and what every result can do."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from rmopt.api.accuracy import with_chosen_harmonics
from rmopt.api.display import card, paragraph, table_html, table_text
from rmopt.api.labelled import dataset_of, spectra_dataset
from rmopt.base.errors import InputError, suggest
from rmopt.base.units import Array, wavelength_of
from rmopt.base.workers import core_count, one_blas_thread
from rmopt.job.job import Job
from rmopt.library.store import Library
from rmopt.report.text import plain, write_csv
from rmopt.structure.stack import Stack

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FilePath = str | PathLike[str]
JobLike = Job | FilePath | Mapping[str, Any]
Place: TypeAlias = "Axes | Sequence[Axes] | Array | None"
DEFAULT_LIBRARY = "resonance_db"
METHODS = ("exact", "coupled", "constant-background")
LONG_WORK = 2e8  # channels³ × energies: about a second
_solves = count()


@contextmanager
def working_on(job: JobLike, keep_auto: bool = False) -> Iterator[Job]:
    """Unless `keep_auto`, a job with `harmonics = "auto"` comes with a chosen count."""
    loaded = job if isinstance(job, Job) else Job(job) if isinstance(job, Mapping) else Job.load(job)
    with loaded.blamed(), one_blas_thread():
        yield loaded if keep_auto else with_chosen_harmonics(loaded)


def worth_compiling(is_long: bool) -> bool:
    """Whether the exact solver should use its kernels.

    Loading them takes longer than one short solve, and compiling them far longer, so the first short solve
    of a process goes without.
    """
    return next(_solves) > 0 or is_long


def open_library(folder: FilePath | None) -> Library:
    if folder is not None and Path(folder).exists() and not Path(folder).is_dir():
        raise InputError("is a file, and a library is a folder", "library", folder)
    return Library(None if folder is None else Path(folder))


def check_resources(library: FilePath | None, workers: int | None) -> None:
    """For functions that need neither. They take both, so that one set of options serves every call."""
    open_library(library)
    core_count(workers)


def check_choice(value: str, known: Sequence[str], key: str) -> None:
    if value not in known:
        raise InputError(f"{value!r} is not valid; {suggest(value, known)}", key)


def check_range(value: float | None, low: float, high: float, key: str) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"must be from {low:,.10g} to {high:,.10g}, not {value}", key)


def tolerance_of(job: Job, asked: float | None) -> float:
    check_range(asked, 1e-8, 0.1, "tolerance")
    return asked or job.tolerance


def with_tolerance(stack: Stack, asked: float | None) -> Stack:
    """Whose orders between two lattices are chosen for the tolerance of one call, if it gives one."""
    return replace(stack, tolerance=asked) if asked else stack


def fit_errors(job: Job) -> dict[str, float]:
    return {name: each.fit_error for name, each in job.materials.items() if each.fit_error is not None}


def plotted(draw: Callable[[Any], None], path: FilePath | None, ax: Place) -> "Figure | None":
    from rmopt.report import figures

    if path is None:
        return figures.show(draw, ax)
    if not isinstance(path, str | PathLike):
        raise InputError("must be a file's name; give axes as `ax=`", "path")
    if ax is not None:
        raise InputError("cannot go with a path; draw in the axes, and then save their figure", "ax")
    figures.save(draw, Path(path))
    return None


class Result:
    """Every result is a table, a plot and a JSON object, and shows itself in a notebook."""

    def _columns(self) -> Any:
        raise NotImplementedError

    def _fields(self) -> dict[str, Any]:
        raise NotImplementedError

    def _draw(self, canvas: Any) -> None:
        raise NotImplementedError

    def _angle_axes(self) -> dict[str, Array]:
        """`theta` and `phi`, for a result that has them as axes."""
        return {name: each for name in ("theta", "phi") if (each := getattr(self, name, None)) is not None}

    def _shown(self) -> "pd.DataFrame":
        """The table for a reader, which may leave out what `to_frame` keeps for programs."""
        return self.to_frame()

    def _heading(self) -> str:
        return type(self).__name__

    def _notes(self) -> list[str]:
        """What a reader needs besides the table, as sentences."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return plain(self._fields())

    def to_frame(self) -> "pd.DataFrame":
        """The result's table, for pandas."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def to_csv(self, path: FilePath) -> None:
        """Save the table of `to_frame`, as `--csv` does."""
        write_csv(self.to_frame(), Path(path))

    def to_xarray(self) -> "xr.Dataset":
        """The result's table along the dimension `row`, with units. It needs xarray."""
        frame = self.to_frame()
        return dataset_of({str(name): (["row"], frame[name].to_numpy()) for name in frame}, {})

    def plot(self, path: FilePath | None = None, *, ax: Place = None) -> "Figure | None":
        """Draw the result. Returns the figure, unless it is saved.

        Args:
            path: A .png, .svg or .pdf file to save it to, as `--plot` does.
            ax: Matplotlib axes to draw in: one, which a plot of several panels divides, or one for each.
        """
        return plotted(self._draw, path, ax)

    def __repr__(self) -> str:
        return "\n".join([self._heading(), table_text(self._shown()), *self._notes()])

    def _repr_html_(self) -> str:
        return card(self._heading(), self._draw, table_html(self._shown()), *map(paragraph, self._notes()))


class Spectra(Result):
    """A result with R and T over energy, on their last axis."""

    energy_mev: Array
    R: Array
    T: Array
    _unit: str  # the job's: "energy_mev" or "wavelength_nm"

    def _leading_axes(self) -> Mapping[str, Any]:
        return self._angle_axes()

    def to_xarray(self) -> "xr.Dataset":
        """Every array with named axes, coordinates and units. It needs xarray.

        The last axis is named after the job's unit. `R_order`, `T_order`, `r` and `t` have an axis `order`,
        with labels such as "-1,0".
        """
        return spectra_dataset(self, self._leading_axes(), self._unit)

    @property
    def A(self) -> Array:
        """The absorbed share, 1 − R − T."""
        return 1 - self.R - self.T

    @property
    def wavelength_nm(self) -> Array:
        """The vacuum wavelength at each of `energy_mev`."""
        return wavelength_of(self.energy_mev)
