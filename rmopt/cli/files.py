"""The commands that supply a job's inputs or export its geometry."""

from collections import Counter
from functools import partial
from pathlib import Path
from textwrap import fill, shorten
from typing import Annotated, Any

import typer

import rmopt
from rmopt.cli import options, output
from rmopt.cli.options import (
    Csv,
    JobFile,
    Json,
    Plot,
)


def gds(
    job: JobFile,
    out: Annotated[Path, typer.Option(help="The GDSII file.")] = Path("stack.gds"),
    repeat: Annotated[int, typer.Option(help="Cells along each side of the array.")] = 10,
    as_json: Json = False,
) -> None:
    """Export a fixed stack's layers, such as a design's best.toml, to GDSII."""
    rmopt.write_gds(job, out, repeat)
    output.say({"file": str(out)}, as_json, f"Wrote {out}")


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


def materials(
    words: Annotated[
        list[str] | None, typer.Argument(metavar="[WORD]...", help="A name, a formula, an author or a page.")
    ] = None,
    covering: Annotated[
        str | None, typer.Option(help="Only pages with data at this wavelength, or over FROM:TO, in nm.")
    ] = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """Search the materials database, and plot its pages."""
    ends = (
        options.numbers(covering.replace(":", ","), 1 + (":" in covering), "--covering") if covering else None
    )
    span = (ends[0], ends[-1]) if ends else None
    search = partial(rmopt.materials, " ".join(words or ()), covering=span)
    output.deliver(search, as_json, plot, csv, _show_pages if words else _show_books)


def _show_books(result: Any) -> None:
    shelves: dict[str, Counter[str]] = {}
    for each in result.pages:
        shelves.setdefault(each.page.partition("/")[0], Counter())[each.book] += 1
    for shelf, books in shelves.items():
        print(
            fill(f"{shelf}: {', '.join(books)}", 110, subsequent_indent="  ", break_on_hyphens=False),
            end="\n\n",
        )
    print(f"{len(result.pages):,} pages. `rmopt materials WORD` lists those of one material.")


def _show_pages(result: Any) -> None:
    if not result.pages:
        print("No page covers that range.")
        return
    rows = [("page", "n (nm)", "k (nm)", "source")]
    for each in result.pages:
        n, k = ("{:.7g} to {:.7g}".format(*span) if span else "-" for span in (each.n_nm, each.k_nm))
        author, is_cited, _ = each.title.partition(":")
        about = "; ".join(filter(None, (author if is_cited else shorten(each.source, 40), each.comment)))
        rows.append((each.page, n, k, shorten(about, 64, placeholder="...")))
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    first = next((each for each in result.pages if each.n_nm), result.pages[0])
    if len(result.pages) == 1:
        print(
            "",
            *(fill(text, 110) for text in (first.title, first.comment, first.source) if text),
            first.link,
            sep="\n",
        )
    print(f'\nIn a job: {{database = "{first.page}"}}. Cite the page\'s authors.')
