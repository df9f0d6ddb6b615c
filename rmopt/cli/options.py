"""The options that commands share, and parsers for their values."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from rmopt.base import limits
from rmopt.base.errors import InputError

DEFAULT_LIBRARY = Path("resonance_db")

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job file (TOML).", show_default=False)]
Method = Annotated[str, typer.Option("--method", help="exact, coupled or constant-background.")]
Library = Annotated[Path, typer.Option("--library", help="The library's folder.")]
Workers = Annotated[int | None, typer.Option("--workers", min=1, help="Cores to use. Default: all.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", help="A Dask scheduler's address.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Plot = Annotated[Path | None, typer.Option("--plot", help="Save a plot (.png, .svg or .pdf).")]
Csv = Annotated[Path | None, typer.Option("--csv", help="Save the table.")]
Tolerance = Annotated[
    float | None, typer.Option("--tolerance", help="In R and T. Default: the job's, or 1e-3.")
]
Seed = Annotated[int | None, typer.Option("--seed", help="Default: the job's.")]
Slab = Annotated[str | None, typer.Option("--slab", help="One slab in the spacer, instead of the stack.")]
Background = Annotated[
    float | None, typer.Option("--background-mev", help="For constant-background. Default: mid-range.")
]


def numbers(text: str, count: int, option: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count:
        raise InputError(f"{text!r} is not {count} numbers with commas between", option)
    return values


def varied(text: str) -> tuple[str, list[Any]]:
    """KEY=FROM:TO:POINTS, or KEY=A,B,C."""
    key, _, values = (part.strip() for part in text.partition("="))
    try:
        if values.count(":") == 2:
            start, end, count = values.split(":")
            limits.check(points := int(count), limits.SWEEP, "points in one sweep", "--vary")
            return key, [
                float(start) + (float(end) - float(start)) * step / max(points - 1, 1)
                for step in range(points)
            ]
        if values:
            return key, tomllib.loads(f"values = [{values}]")["values"]
    except tomllib.TOMLDecodeError:
        return key, [name.strip() for name in values.split(",")]
    except ValueError:
        pass
    raise InputError(f"{text!r} is neither KEY=FROM:TO:POINTS nor KEY=A,B,C", "--vary")


def assigned(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"{text!r} is not NAME=NUMBER", "--set") from None


def condition(text: str) -> tuple[str, Any]:
    """COLUMN=VALUE, or COLUMN=LEAST:MOST with either end left open."""
    name, found, value = (part.strip() for part in text.partition("="))
    if not found:
        raise InputError(f"{text!r} is neither COLUMN=VALUE nor COLUMN=LEAST:MOST", "--where")
    return name, tuple(end or None for end in value.split(":")) if ":" in value else value
