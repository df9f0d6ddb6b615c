"""The commands for libraries, surrogates and datasets."""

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
    Workers,
)
from rmopt.cli.output import cell, deliver, print_table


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


def list_entries(
    where: Annotated[
        list[str] | None,
        typer.Option(help="Such as q=400: or wavelength_nm=930:940 or layer2_width=150; repeat it."),
    ] = None,
    job: Annotated[Path | None, typer.Option(help="Only the entries that serve this job.")] = None,
    unit: Annotated[str | None, typer.Option(help="meV or nm. Default: that of --job or --where.")] = None,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """The library's resonances, with their slabs' geometry."""
    conditions = dict(map(options.condition, where or ()))
    deliver(
        partial(rmopt.catalogue, library, job=job, unit=unit, where=conditions, workers=workers),
        as_json,
        plot,
        csv,
        _show_catalogue,
    )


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
        job, samples, out=out, seed=seed, library=library, workers=workers, scheduler=scheduler, progress=True
    )
    summary = result.to_dict()
    output.say(
        summary | {"file": str(out)},
        as_json,
        f"Saved {samples} designs to {out}; {summary['flagged']} are above the tolerance",
    )


def _show_catalogue(result: Any) -> None:
    """Columns that all rows share are stated once."""
    frame = result._shown().drop(columns=["megabytes", "solves", "error"], errors="ignore")
    shared = [name for name in frame.columns[5:] if frame[name].nunique(dropna=False) == 1]
    print_table(
        frame.drop(columns=shared).assign(key=[key[:8] for key in frame["key"]]).to_dict("records"), 7
    )
    print(
        f"{frame['key'].nunique()} entries. "
        + ", ".join(f"{name} {cell(frame[name].iloc[0])}" for name in shared)
    )
