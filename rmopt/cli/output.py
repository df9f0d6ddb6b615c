"""Printing and saving results."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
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
    print_table(result.to_frame().to_dict("records"))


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
) -> None:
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


def show_sweep(result: Any) -> None:
    """One row per point; the whole map is for a file."""
    columns = {f"mean_{name}": getattr(result, name).mean(axis=-1).ravel().tolist() for name in "RTA"}
    for name in ("error_estimate", "truncation_error"):
        columns[name] = getattr(result, name).max(axis=-1).ravel().tolist()
    points = product(*result.parameters.values())
    print_table(
        [
            dict(zip([*result.parameters, *columns], [*point, *row]))
            for point, *row in zip(points, *columns.values())
        ],
        6,
    )


def show_catalogue(result: Any) -> None:
    """Columns that all rows share are stated once."""
    frame = result.to_frame().drop(columns=["megabytes", "solves", "error"], errors="ignore")
    shared = [name for name in frame.columns[5:] if frame[name].nunique(dropna=False) == 1]
    print_table(
        frame.drop(columns=shared).assign(key=[key[:8] for key in frame["key"]]).to_dict("records"), 7
    )
    print(
        f"{frame['key'].nunique()} entries. "
        + ", ".join(f"{name} {cell(frame[name].iloc[0])}" for name in shared)
    )


def show_poles(result: Any) -> None:
    rows = result.to_dict()["poles"]
    for row in rows:
        main = sorted(
            (share for share in row.pop("shares") if share["share"] >= 0.05),
            key=lambda share: -share["share"],
        )
        notes = [f"{share['share']:.0%} item {share['item']} at {share['re_mev']:.1f}" for share in main]
        row["made of"] = "spurious" if row.pop("spurious") else ", ".join(notes)
    print_table(
        [
            {key: value for key, value in row.items() if key != "made of" or any(each[key] for each in rows)}
            for row in rows
        ]
    )


def show_design(result: Any, folder: Path) -> None:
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
    for pole in designs[0]["resonances"]:
        print(f"  resonance at {cell(pole['re_mev'])} meV with Q = {cell(pole['q'])}")
    if sensitivity := designs[0]["sensitivity"]:
        changes = ", ".join(
            f"{kind} {' / '.join(f'{change:.2g}' for change in values)}"
            for kind, values in sensitivity.items()
        )
        print(f"  largest change for ± {data['sensitivity_nm']:g} nm: {changes}")
    print(f"\nIn {folder}: report.html, best.toml, designs.csv, result.json")


def show_check(result: Any, job: Path) -> None:
    print(
        f"{job} is valid: {result.harmonics} harmonics, {result.energies} energies, "
        f"{len(result.free_values)} free values.\n"
    )
    print("\n".join(result.sketch()))
    print()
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
