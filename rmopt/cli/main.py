"""The `rmopt` command. Each subcommand calls one function of the Python API."""

import os
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import rmopt
from rmopt.base.errors import InputError, RmoptError, RmoptWarning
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
    Scheduler,
    Seed,
    Slab,
    Tolerance,
    Workers,
)
from rmopt.cli.output import deliver, print_table

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
library_app = typer.Typer(no_args_is_help=True, help="Build and query libraries of slab resonances.")
surrogate_app = typer.Typer(no_args_is_help=True, help="Train surrogates.")
app.add_typer(library_app, name="library")
app.add_typer(surrogate_app, name="surrogate")


def _version(asked: bool) -> None:
    if asked:
        print(rmopt.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Design stacks of photonic-crystal slabs. Start with `rmopt example`."""


@app.command()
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
    try:
        deliver(
            partial(run, library=library, workers=workers, scheduler=scheduler, progress=True),
            as_json,
            None,
            None,
            partial(output.show_design, folder=out),
        )
    except KeyboardInterrupt:
        print("\ninterrupted; the same command with --resume goes on from here", file=sys.stderr)
        raise


@app.command()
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
    deliver(partial(compute, library=library, workers=workers, progress=True), as_json, plot, csv)


@app.command()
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
        output.show_poles,
    )


@app.command()
def bands(
    job: JobFile,
    k: Annotated[
        list[str] | None,
        typer.Option("--k", help="A corner of the path, in b1 and b2; repeat it. Default: 0,0 to 0.5,0."),
    ] = None,
    points: int = 21,
    slab: Slab = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """Re E and Q against the in-plane wavevector."""
    path = [options.numbers(corner, 2, "--k") for corner in k or ("0,0", "0.5,0")]
    deliver(
        partial(rmopt.bands, job, path, points, slab=slab, workers=workers, progress=True), as_json, plot, csv
    )


@app.command()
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
        print(
            f"Fields at {result.energy_mev if mode else result.energy_mev.real:.6g} meV; --plot, "
            "--csv or --json gives them."
        )
        if result.absorption:
            print_table(result.absorption)

    deliver(
        partial(rmopt.fields, job, at, mode=mode, slab=slab, plane=plane, position=position, points=points),
        as_json,
        plot,
        csv,
        show,
    )


@app.command()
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
        output.show_sweep,
    )


@app.command()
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

    deliver(partial(rmopt.gradient, job, dict(map(options.assigned, at or ()))), as_json, plot, csv, show)


@app.command()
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
        partial(rmopt.converge, job, most=most, tolerance=tolerance, workers=workers, progress=True),
        as_json,
        plot,
        csv,
        show,
    )


@app.command()
def check(
    job: JobFile,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """Validate a job, draw it, and say its route, time and disk."""
    deliver(
        partial(rmopt.check, job, library=library, workers=workers),
        as_json,
        plot,
        csv,
        partial(output.show_check, job=job),
    )


@library_app.command()
def build(
    job: JobFile,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """Compute the entries that the job needs and the library lacks."""
    output.check_plot(plot)
    counts = rmopt.build_library(job, library=library, workers=workers, scheduler=scheduler, progress=True)
    output.say(
        counts._asdict(), as_json, f"Built {counts.built} entries and reused {counts.reused}, in {library}"
    )
    if plot or csv:
        output.save(rmopt.catalogue(library, job=job), plot, csv)


@library_app.command("list")
def list_entries(
    where: Annotated[
        list[str] | None,
        typer.Option(help="Such as q=400: or re_mev=1320:1330 or layer2_width=150; repeat it."),
    ] = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The library's resonances, with their slabs' geometry."""
    deliver(
        partial(rmopt.catalogue, library, **dict(map(options.condition, where or ()))),
        as_json,
        plot,
        csv,
        output.show_catalogue,
    )


@surrogate_app.command()
def train(
    job: JobFile,
    out: Annotated[Path, typer.Option(help="The file to save.")] = Path("surrogate.npz"),
    samples: Annotated[int, typer.Option(help="Random designs to learn from.")] = 20_000,
    entries: Annotated[int | None, typer.Option(help="Training entries of each gridless family.")] = None,
    held_out: Annotated[int, typer.Option(help="Test entries of each gridless family.")] = 8,
    seed: Seed = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Train the job's surrogates, print their held-out errors, and save them."""
    errors = rmopt.train_surrogate(
        job,
        out,
        seed=seed,
        library=library,
        workers=workers,
        scheduler=scheduler,
        progress=True,
        samples=samples,
        entries=entries,
        held_out=held_out,
    )
    if not as_json:
        print_table(errors, 3)
    output.say(
        {"file": str(out), "models": errors},
        as_json,
        f"Saved {out}; use it with `rmopt design --surrogate {out}`",
    )


@app.command()
def dataset(
    job: JobFile,
    out: Annotated[Path, typer.Option(help="A .npz or .csv file.")] = Path("dataset.npz"),
    samples: int = 1000,
    seed: Seed = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Export random designs and their spectra."""
    result = rmopt.dataset(
        job, samples, seed=seed, library=library, workers=workers, scheduler=scheduler, progress=True
    )
    result.save(out)
    summary = result.to_dict()
    output.say(
        summary | {"file": str(out)},
        as_json,
        f"Saved {samples} designs to {out}; {summary['flagged']} are above the tolerance",
    )


@app.command()
def gds(
    job: JobFile,
    out: Annotated[Path, typer.Option(help="The GDSII file.")] = Path("stack.gds"),
    repeat: Annotated[int, typer.Option(help="Cells along each side of the array.")] = 10,
    as_json: Json = False,
) -> None:
    """Export a fixed stack's layers, such as a design's best.toml, to GDSII."""
    rmopt.write_gds(job, out, repeat)
    output.say({"file": str(out)}, as_json, f"Wrote {out}")


@app.command()
def example(name: Annotated[str | None, typer.Argument()] = None, as_json: Json = False) -> None:
    """List the packaged examples, or write one to this folder."""
    if name is None:
        listed = rmopt.list_examples()
        output.say(
            {"examples": listed}, as_json, "\n".join(f"{each:24}{what}" for each, what in listed.items())
        )
    else:
        path = rmopt.example(name)
        command = (
            f"design {path} --out {path.stem}"
            if "[[objectives]]" in path.read_text(encoding="utf-8")
            else f"spectrum {path}"
        )
        output.say({"file": str(path)}, as_json, f"Wrote {path}. Next: rmopt {command}")


def main() -> None:
    """Bad input exits 2 and any other fault 1, each with one line and no traceback."""
    # rmopt spreads its own work over the cores; idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.simplefilter("default", RmoptWarning)
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    try:
        app(prog_name="rmopt")
    except (RmoptError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
