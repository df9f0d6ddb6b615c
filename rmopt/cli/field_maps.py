"""The command for the fields inside a stack."""

from functools import partial
from typing import Annotated, Any

import typer

import rmopt
from rmopt.cli.options import (
    DEFAULT_LIBRARY,
    Csv,
    JobFile,
    Json,
    Library,
    Plot,
    Slab,
    Workers,
)
from rmopt.cli.output import deliver, print_table


def fields(
    job: JobFile,
    at: Annotated[
        float | None, typer.Option(help="Energy or wavelength, in the light's unit. Default: mid-range.")
    ] = None,
    mode: Annotated[int | None, typer.Option(help="A pole's place in `rmopt poles`, from 1.")] = None,
    slab: Slab = None,
    plane: Annotated[str, typer.Option(help="xz, yz or xy.")] = "xz",
    position: Annotated[
        float | None, typer.Option(help="The plane's place on the third axis, in nm.")
    ] = None,
    points: tuple[int, int] = (81, 161),
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """E and H on a cut, and the absorption of each layer."""

    def show(result: Any) -> None:
        print(f"{result._heading()}; --plot, --csv or --json gives them.")
        if result.absorption:
            print_table(result.absorption)

    compute = partial(rmopt.fields, job, at, mode=mode, slab=slab, plane=plane, position=position)
    deliver(partial(compute, points=points, library=library, workers=workers), as_json, plot, csv, show)
