"""The commands for where the light goes inside a fixed stack."""

from functools import partial
from typing import Annotated

import typer

import rmopt
from rmopt.cli.options import DEFAULT_LIBRARY, Csv, JobFile, Json, Library, Plot, Workers
from rmopt.cli.output import deliver


def absorption(
    job: JobFile,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The spectrum of what each item and each material absorbs."""
    deliver(
        partial(rmopt.absorption, job, library=library, workers=workers, progress=True), as_json, plot, csv
    )


def intensity(
    job: JobFile,
    item: Annotated[int, typer.Option(help="The plane lies in the gap above this item, counted from 1.")],
    height: Annotated[float | None, typer.Option(help="Of the plane above that item, in nm.")] = None,
    fraction: Annotated[float | None, typer.Option(help="Or how far up the gap. Default: 0.5.")] = None,
    component: Annotated[str, typer.Option(help="all, xy or z.")] = "all",
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The spectrum of the mean |E|^2 on a plane in a gap."""
    compute = partial(rmopt.intensity, job, item, height=height, fraction=fraction, component=component)
    deliver(partial(compute, library=library, workers=workers, progress=True), as_json, plot, csv)
