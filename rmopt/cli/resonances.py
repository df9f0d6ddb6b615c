"""The commands for resonances and their bands."""

from functools import partial
from typing import Annotated, Any

import typer

import rmopt
from rmopt.cli import options
from rmopt.cli.options import (
    DEFAULT_LIBRARY,
    Background,
    Csv,
    JobFile,
    Json,
    Library,
    Method,
    Plot,
    Slab,
    Workers,
)
from rmopt.cli.output import deliver, print_frame, print_table


def poles(
    job: JobFile,
    method: Method = "exact",
    slab: Slab = None,
    depth_mev: Annotated[float | None, typer.Option(help="How far below the real axis to look.")] = None,
    background_mev: Background = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The resonances of a fixed stack, or of one slab."""
    compute = partial(rmopt.poles, job, method, slab=slab, depth_mev=depth_mev, background_mev=background_mev)
    deliver(
        partial(compute, library=library, workers=workers, progress=True),
        as_json,
        plot,
        csv,
    )


def bands(
    job: JobFile,
    k: Annotated[
        list[str] | None,
        typer.Option("--k", help="A corner of the path, in b1 and b2; repeat it. Default: 0,0 to 0.5,0."),
    ] = None,
    points: int = 21,
    method: Annotated[
        str, typer.Option(help="auto, coupled (from library entries over k) or exact.")
    ] = "auto",
    depth_mev: Annotated[
        float | None, typer.Option(help="How far below the real axis to look. Default: to Q = 10.")
    ] = None,
    slab: Slab = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """Re E and Q of each band against the in-plane wavevector, and the bound states in the continuum."""
    path = [options.numbers(corner, 2, "--k") for corner in k or ("0,0", "0.5,0")]
    compute = partial(rmopt.bands, job, path, points, method=method, slab=slab, depth_mev=depth_mev)
    deliver(
        partial(compute, library=library, workers=workers, progress=True), as_json, plot, csv, _show_bands
    )


def _show_bands(result: Any) -> None:
    print_frame(result)
    if result.bound_states:
        print("\nBound states in the continuum:")
        print_table(result._shown_bound_states().to_dict("records"))
