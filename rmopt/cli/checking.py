"""The command that validates a job."""

from functools import partial
from pathlib import Path
from typing import Any

import rmopt
from rmopt.cli.options import (
    DEFAULT_LIBRARY,
    Csv,
    JobFile,
    Json,
    Library,
    Plot,
    Workers,
)
from rmopt.cli.output import deliver


def check(
    job: JobFile,
    library: Library = DEFAULT_LIBRARY,
    workers: Workers = None,
    as_json: Json = False,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """Validate a job, draw it, and say how its files are read, its route, time and disk."""
    deliver(
        partial(rmopt.check, job, library=library, workers=workers),
        as_json,
        plot,
        csv,
        partial(_show_check, job=job),
    )


def _show_check(result: Any, job: Path) -> None:
    print(f"{job} is valid: {result._size()}.\n")
    print("\n".join(result.sketch()))
    print()
    print("\n".join(result._notes()))
