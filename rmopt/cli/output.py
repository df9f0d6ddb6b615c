"""Printing and saving results."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rmopt.api.common import Result


def print_json(value: Any) -> None:
    from rmopt.report.text import to_json

    print(to_json(value))


def cell(value: Any) -> str:
    return (
        "-" if value is None or value != value else f"{value:.8g}" if isinstance(value, float) else str(value)
    )


def print_table(rows: Sequence[Mapping[str, Any]], digits: int = 8) -> None:
    if not rows:
        print("(none)")
        return
    lines = [
        list(rows[0]),
        *(
            [
                cell(float(f"{value:.{digits}g}") if isinstance(value, float) else value)
                for value in row.values()
            ]
            for row in rows
        ),
    ]
    widths = [max(map(len, column)) for column in zip(*lines)]
    for line in lines:
        print("  ".join(text.rjust(width) for text, width in zip(line, widths)))


def print_frame(result: "Result") -> None:
    print_table(result._shown().to_dict("records"))


def say(fields: Mapping[str, Any], as_json: bool, text: str) -> None:
    if as_json:
        print_json(fields)
    else:
        print(text)


def check_plot(plot: Path | None) -> None:
    if plot:
        from rmopt.report.figures import check_format

        check_format(plot)


def save(result: "Result", plot: Path | None, csv: Path | None) -> None:
    if csv:
        result.to_csv(csv)
    if plot:
        result.plot(plot)


def deliver(
    compute: Callable[[], Any],
    as_json: bool,
    plot: Path | None,
    csv: Path | None,
    show: Callable[[Any], None] = print_frame,
) -> Any:
    """A plot's name is checked before the work, and the result is printed even if a file cannot be
    written.
    """
    check_plot(plot)
    result = compute()
    try:
        save(result, plot, csv)
    finally:
        if as_json:
            print_json(result.to_dict())
        else:
            show(result)
    return result
