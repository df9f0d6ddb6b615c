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
    print(
        f"{job} is valid: {result.harmonics} harmonics, {result.energies} energies, "
        f"{len(result.free_values)} free values.\n"
    )
    print("\n".join(result.sketch()))
    print()
    for each in result.files:
        print(_file_line(each))
    if result.truncation_error is not None:
        print(f"Truncation error of the stack as drawn: about {result.truncation_error:.1g} in R and T.")
    if result.harmonics_are_chosen:
        later = "the winners are tuned at more" if result.route else "a whole spectrum gets more"
        print(f'"auto" chose this count of harmonics; {later} if need be.')
    if result.route:
        budget = f", with {result.evaluations:,} evaluations" if result.evaluations else ""
        print(f"Route: {result.route}{budget}, since {result.route_reason}.")
    if result.entries:
        print(
            f"Library entries: {result.entries}, "
            f"of which {result.missing} are missing (about {result.megabytes:.2g} MB)."
        )
    stages = ", ".join(f"{stage} {seconds:,.1f} s" for stage, seconds in result.seconds.items() if seconds)
    total = f"about {sum(result.seconds.values()):,.0f} s: " if result.route else ""
    print(f"Time on {result.workers} core{'s' * (result.workers > 1)}: {total}{stages}.")
    for name, error in result.material_fit_errors.items():
        print(f"The fit of {name} is within {error:.1e} of its data, in n + ik.")


def _file_line(reading: dict[str, Any]) -> str:
    parts = [f"{meaning} from {name!r}" for meaning, name in reading["columns"].items()]
    if reading["range"]:
        parts.append("{:.6g} to {:.6g} {}".format(*reading["range"], reading["unit"]))
    return f"Read {reading['file']} as " + "; ".join([reading["read_as"], *parts, *reading["notes"]]) + "."
