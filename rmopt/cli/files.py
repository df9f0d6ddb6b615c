"""The commands that supply a job's inputs or export its geometry."""

from pathlib import Path
from typing import Annotated

import typer

import rmopt
from rmopt.cli import output
from rmopt.cli.options import (
    JobFile,
    Json,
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
