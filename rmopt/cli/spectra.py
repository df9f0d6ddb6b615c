"""The commands that solve a fixed stack at real energies."""

from functools import partial
from itertools import product
from typing import Annotated, Any

import typer

import rmopt
from rmopt.cli import options, output
from rmopt.cli.options import (
    DEFAULT_LIBRARY,
    Background,
    Csv,
    JobFile,
    Json,
    Library,
    Method,
    Plot,
    Tolerance,
    Workers,
)
from rmopt.cli.output import deliver, print_table


def spectrum(
    job: JobFile,
    method: Method = "exact",
    jones: Annotated[bool, typer.Option("--jones", help="Solve s and p even where they decouple.")] = False,
    tolerance: Tolerance = None,
    background_mev: Background = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The spectrum of a fixed stack."""
    compute = partial(
        rmopt.spectrum, job, method, jones=jones, tolerance=tolerance, background_mev=background_mev
    )
    deliver(
        partial(compute, library=library, workers=workers, progress=True), as_json, plot, csv, _show_spectrum
    )


def sweep(
    job: JobFile,
    vary: Annotated[
        list[str], typer.Option(help="Once or twice: 'stack.items[1].shift=0:300:40', or KEY=A,B,C.")
    ],
    method: Method = "coupled",
    tolerance: Tolerance = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """A spectrum against one or two of the job's values."""
    compute = partial(rmopt.sweep, job, dict(map(options.varied, vary)), method, tolerance=tolerance)
    deliver(
        partial(compute, library=library, workers=workers, progress=True),
        as_json,
        plot,
        csv,
        _show_sweep,
    )


def converge(
    job: JobFile,
    most: Annotated[int | None, typer.Option(help="The largest harmonic count to try.")] = None,
    tolerance: Tolerance = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The result against the harmonic count, and a recommended count."""

    def show(result: Any) -> None:
        output.print_frame(result)
        print(
            f"Recommended: harmonics = {result.recommended}"
            + ("" if result.converged else " or more (try --most)")
        )

    deliver(
        partial(
            rmopt.converge,
            job,
            most=most,
            tolerance=tolerance,
            library=library,
            workers=workers,
            progress=True,
        ),
        as_json,
        plot,
        csv,
        show,
    )


def _show_spectrum(result: Any) -> None:
    """Below the table, each of the strongest orders at its peak."""
    from rmopt.report.beams import strongest

    output.print_frame(result)
    shown, rest = strongest(result._beams())
    if not shown:
        return
    points, rows = result.to_frame()[[*result._angle_axes(), result._unit]].to_dict("records"), []
    for beam in shown:
        peak = beam.efficiency.argmax()
        going = {"to_theta": float(beam.theta.flat[peak]), "to_phi": float(beam.phi.flat[peak])}
        rows.append(
            {"order": beam.name, "efficiency": float(beam.efficiency.flat[peak])} | points[peak] | going
        )
    print("\nEach order where it is strongest, and its direction in degrees:")
    print_table(rows, 5)
    if rest:
        print(f"{len(rest)} weaker ones are left out; --json and --csv have them all")


def _show_sweep(result: Any) -> None:
    """One row per point; the whole map is for a file."""
    columns = {f"mean_{name}": getattr(result, name).mean(axis=-1).ravel().tolist() for name in "RTA"}
    for name in ("error_estimate", "truncation_error"):
        columns[name] = getattr(result, name).max(axis=-1).ravel().tolist()
    points = product(*result.parameters.values())
    print_table(
        [
            dict(zip([*result.parameters, *columns], [*point, *row]))
            for point, *row in zip(points, *columns.values())
        ],
        6,
    )
