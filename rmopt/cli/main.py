"""The `rmopt` command. Each subcommand calls one function of the Python API."""

import os
import sys
import warnings
from typing import Annotated

import typer

import rmopt
from rmopt.base.errors import InputError, RmoptError, RmoptWarning
from rmopt.cli import checking, designing, field_maps, files, inside, libraries, resonances, spectra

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


# In the order of `rmopt --help`.
for command in (
    designing.design,
    spectra.spectrum,
    resonances.poles,
    resonances.bands,
    field_maps.fields,
    inside.absorption,
    inside.intensity,
    spectra.sweep,
    designing.gradient,
    spectra.converge,
    checking.check,
    libraries.dataset,
    files.gds,
    files.example,
    files.materials,
):
    app.command()(command)
library_app.command()(libraries.build)
library_app.command("list")(libraries.list_entries)
surrogate_app.command()(libraries.train)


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
