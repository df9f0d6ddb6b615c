"""The commands that search, and that differentiate objectives."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import rmopt
from rmopt.cli import options, output
from rmopt.cli.options import (
    DEFAULT_LIBRARY,
    Csv,
    JobFile,
    Json,
    Library,
    Plot,
    Scheduler,
    Seed,
    Tolerance,
    Workers,
)
from rmopt.cli.output import cell, deliver, print_table


def design(
    job: JobFile,
    out: Annotated[Path, typer.Option(help="The folder for results and checkpoints.")],
    seed: Seed = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the folder's checkpoint.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the folder's results.")] = False,
    surrogate: Annotated[Path | None, typer.Option(help="A file from `rmopt surrogate train`.")] = None,
    tolerance: Tolerance = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(help="Save the best stack and its curves as one picture.")
    ] = None,
) -> None:
    """Search for the best stack, and verify it exactly."""
    run = partial(
        rmopt.run_design,
        job,
        out,
        seed=seed,
        resume=resume,
        overwrite=overwrite,
        surrogate=surrogate,
        tolerance=tolerance,
    )
    output.check_plot(plot)
    try:
        result = deliver(
            partial(run, library=library, workers=workers, scheduler=scheduler, progress=True),
            as_json,
            None,
            None,
            partial(_show_design, folder=out),
        )
    except KeyboardInterrupt:
        print("\ninterrupted; the same command with --resume goes on from here", file=sys.stderr)
        raise
    if plot:
        result.plot_overview(plot)


def gradient(
    job: JobFile,
    at: Annotated[
        list[str] | None, typer.Option("--set", help="A parameter's value, as NAME=NUMBER; repeat it.")
    ] = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The objectives of a fixed job, and their derivatives by its parameters."""

    def show(result: Any) -> None:
        for label, value in zip(result.objectives, result.values):
            print(f"{label}: {value:.8g}")
        print("\nDerivatives, per unit of each parameter:")
        output.print_frame(result)

    compute = partial(rmopt.gradient, job, dict(map(options.assigned, at or ())))
    deliver(partial(compute, library=library, workers=workers), as_json, plot, csv, show)


def _show_design(result: Any, folder: Path) -> None:
    from rmopt.job.places import place_text
    from rmopt.report.sensitivity_tables import error_sizes, resonance_rows, value_rows

    data = result.to_dict()
    designs = data["designs"]
    for number, label in enumerate(data["objectives"]):
        print(f"{label}: {result.exact[number]:.6g} (exact), at {data['harmonics']} harmonics")
        columns = {
            "exact": "exact",
            "truncation error": "truncation_error",
            "fast": "fast",
            "more harmonics": "more_harmonics",
            "fine grid": "fine_grid",
        }
        print_table(
            [
                {"design": each["rank"]}
                | {name: each[key] and each[key][number] for name, key in columns.items()}
                for each in designs
            ],
            6,
        )
        print()
    ending = ", until it converged" if data["converged"] else ""
    print(
        f"{data['evaluations']['fast']:,} evaluations by the {data['route']} route{ending}. The best design:"
    )
    for label, value in designs[0]["free"].items():
        if value is not None:
            print(f"  {label} = {cell(round(value, 3) if isinstance(value, float) else value)}")
    for label, value in designs[0]["constraints"].items():
        print(f"  {label}: {value:.6g}")
    for pole in (each for each in designs[0]["resonances"] if each["q"]):
        print(f"  resonance at {place_text(pole['re_mev'], data['unit'], 8)} with Q = {cell(pole['q'])}")
    for number, state in enumerate(designs[0].get("states", []), start=1):
        print(f"  best-state-{number}.toml: {state['label']}")
    for rows in filter(None, (value_rows(result._data, designs[:1]), resonance_rows(data, designs[:1]))):
        print(f"\nIts largest change for {error_sizes(data)}:")
        print_table([{key: value for key, value in row.items() if key != "design"} for row in rows], 2)
    print(f"\nIn {folder}: report.html, best.toml, designs.csv, result.json")
