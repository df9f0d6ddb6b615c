"""Target spectra from users' tables, as fractions or degrees."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmopt.base.errors import warn
from rmopt.base.units import Array
from rmopt.readers.axes import in_unit, plain
from rmopt.readers.columns import Column, Curve, asked_for, columns_in, curve_of, record_curves
from rmopt.readers.sources import Source
from rmopt.readers.spectrum_names import Spectrum, spectrum_named
from rmopt.readers.tables import read_blocks

_NOISE = 0.2  # how far a measured fraction may stray beyond its bounds
_ORDINATE = (
    r"\W*(y[ _-]?(axis)?[ _]?(units?|mode|label)?|ordinate( mode)?"
    r"|mode|(data|measur\w+|photometric)[ _](mode|type))\b[\s,;:=\"]*"
)
_CONVERSIONS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "fraction": ("", lambda values: values),
    "degrees": ("", lambda values: values),
    "percent": ("per cent, divided by 100", lambda values: values / 100),
    "absorbance": ("absorbance, taken as 10^(−value)", lambda values: 10.0**-values),
    "dB": ("decibels, taken as 10^(value / 10)", lambda values: 10.0 ** (values / 10)),
    "loss": ("a loss in decibels, taken as 10^(−value / 10)", lambda values: 10.0 ** (-values / 10)),
    "magnitude": ("an S-parameter's size, whose square is the power", lambda values: values * abs(values)),
    "radians": ("radians, turned into degrees", np.degrees),
    "pi": ("units of π, turned into degrees", lambda values: 180 * values),
    "turns": ("units of 2π, turned into degrees", lambda values: 360 * values),
}


class Scale(NamedTuple):
    """How a column's numbers become the objective's."""

    form: str
    quantity: str

    @property
    def notes(self) -> list[str]:
        return [note] if (note := _CONVERSIONS[self.form][0]) else []

    def __call__(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            converted = _CONVERSIONS[self.form][1](values)
        is_power = self.form in ("absorbance", "dB", "loss", "magnitude")
        is_root = is_power and self.quantity.startswith("amplitude")
        return np.sign(converted) * np.sqrt(abs(converted)) if is_root else converted


def _stated_name(column: Column) -> str:
    """What the lines above a column with no name of its own say that it is."""
    lines = [line.strip(' \t,;"') for line in column.block.preamble]
    if "#GR" in lines[:-2]:  # PerkinElmer's, where the two units follow and A is absorbance
        name = lines[lines.index("#GR") + 2]
        return "absorbance" if name == "A" else name
    for line in reversed(lines):
        if (key := re.match(_ORDINATE, line, re.IGNORECASE)) and spectrum_named(line[key.end() :]):
            return line[key.end() :]
    return next(
        (
            line
            for line in lines[::-1]
            if re.fullmatch(r"%?[A-Za-z]+\.? ?%?", line) and spectrum_named(line) and len(line) > 1
        ),
        "",
    )


def _meaning(column: Column) -> Spectrum | None:
    return spectrum_named(column.name) or spectrum_named(_stated_name(column))


def target_column(columns: list[Column], quantity: str, source: Source) -> Column:
    """The one that is asked for by `column`, or that names the quantity, or the only one."""
    columns = [column for column in columns if not np.isnan(column.values).all()] or columns
    if source.column is not None:
        columns = asked_for(columns, source.column, source)
    named = [column for column in columns if (said := _meaning(column)) and quantity in said.quantities]
    direct = [column for column in named if (said := _meaning(column)) and not said.form]
    if len(chosen := direct or named or columns) != 1:
        titles = ", ".join(column.title for column in chosen)
        raise source.fault(
            f"cannot tell which column is {quantity}; set `column` to one of {titles}, or to its number"
        )
    (column,) = chosen
    if not named and _meaning(column) and source.column is None and source.holds is None:
        name = column.name if spectrum_named(column.name) else _stated_name(column)
        other = {
            ("T", "a"): '`holds = "absorbance"` if it is −log₁₀ T, or ',
            ("A", "abs"): '`holds = "fraction"` if it is the absorbed fraction, or ',
        }.get((quantity, plain(name)), "")
        raise source.fault(
            f"its column is {name!r}, and the objective's quantity is {quantity}; "
            f"set {other}`column = {column.number}` to use it all the same"
        )
    return column


def scale_of(column: Column, quantity: str, source: Source) -> Scale:
    said = _meaning(column)
    form = said.form if said else ""
    is_phase = quantity.startswith("phase")
    if source.holds and (source.holds in ("degrees", "radians")) != is_phase:
        raise source.fault(f'`holds = "{source.holds}"` has no meaning for {quantity}')
    # Many write "Abs" for the absorbed fraction and |S21| for decibels, so there the job may overrule them.
    may_differ = form in ("", "magnitude") or (form, quantity) == ("absorbance", "A")
    if source.holds not in (None, form) and not may_differ:
        raise source.fault(
            f'the header {column.name or _stated_name(column)!r} contradicts `holds = "{source.holds}"`'
        )
    if not said and source.holds is None and source.percent is None and not column.is_percent:
        _refuse_hinted_logarithm(column, source)
    form = source.holds or form
    if (
        form in ("absorbance", "dB", "loss")
        and quantity in ("A", "CD")
        and (form == "absorbance" or quantity == "CD")
    ):
        raise source.fault(
            f"a logarithmic column such as {column.title!r} gives T, and says nothing of R or {quantity}; "
            f'match T, or set `holds = "fraction"` if it is {quantity} itself'
        )
    if form not in ("", "fraction", "degrees"):
        if source.percent:
            raise source.fault(
                f"the column {column.title!r} is in {form}, which contradicts `percent = true`"
            )
        return Scale(form, quantity)
    is_percent = (
        source.percent
        if source.percent is not None
        else not form and not is_phase and _is_percent(column, source)
    )
    return Scale("percent" if is_percent else "fraction", quantity)


def _refuse_hinted_logarithm(column: Column, source: Source) -> None:
    for line in column.block.preamble:
        if hint := re.search(r"(?<![a-z])(absorbance|optical density|db|radians?)(?![a-z])", plain(line)):
            raise source.fault(
                f"its column names no quantity, and the text above it says {hint[0]!r}; set `holds` to "
                '"fraction", "absorbance", "dB", "degrees" or "radians"'
            )


def _is_percent(column: Column, source: Source) -> bool:
    stated = "" if spectrum_named(column.name) else _stated_name(column)
    if column.is_percent or "%" in stated:
        return True
    finite = column.values[np.isfinite(column.values)]
    if not stated or not finite.size:
        return False
    # An instrument that states "TRANSMITTANCE" means per cent, or if it follows JCAMP-DX, a fraction.
    is_large = bool(np.percentile(finite, 90) > 1 + _NOISE)
    if not is_large and not column.block.preamble[0].startswith("##"):
        warn(
            f"{source.name} does not say whether {stated} is in per cent, "
            "and is taken as a fraction; set `percent`"
        )
    return is_large


def check_bounds(values: Array, quantity: str, scale: Scale, source: Source, where: str = "") -> None:
    """`values` are converted."""
    if quantity.startswith(("phase", "intensity")) or not values.size:
        return
    lowest = -1 - _NOISE if quantity == "CD" else -_NOISE
    if values.max() > 1 + _NOISE or values.min() < lowest:
        worst = values.max() if values.max() > 1 + _NOISE else values.min()
        cure = (
            "; if the file is in per cent, set `percent = true`"
            if worst > 0 or quantity == "CD"
            else '; if it is in decibels, set `holds = "dB"`'
        )
        raise source.fault(f"{quantity} reaches {worst:g}{where}{cure * (scale.form == 'fraction')}")


def read_target(
    source: Source, quantity: str, bands: Sequence[tuple[float, float]] = ((0, np.inf),)
) -> Curve:
    """Only what lies in the `bands` (meV) is judged: a spectrometer gives noise at its ends."""
    blocks = [columns_in(block, source) for block in read_blocks(source)]
    if source.column is not None:  # each sample may have a block of its own
        blocks = [
            each for each in blocks if any(column.answers_to(source.column) for column in each)
        ] or blocks
    serving = [
        each for each in blocks if any((said := _meaning(c)) and quantity in said.quantities for c in each)
    ]
    parts = [target_column(columns, quantity, source) for columns in serving or blocks]
    scales = [scale_of(column, quantity, source) for column in parts]
    curve = curve_of(
        [replace(column, values=scale(column.values)) for column, scale in zip(parts, scales)], source, bands
    )
    for band in bands:
        low, high = np.clip(band, *curve.energy[[0, -1]])
        inside = curve.values[(curve.energy > low) & (curve.energy < high)]
        ends = "{:g} and {:g}".format(*sorted(in_unit(np.array([low, high]), parts[0].unit)))
        used = np.append(inside, np.interp([low, high], *curve))
        check_bounds(used, quantity, scales[0], source, f" between {ends} {parts[0].unit}")
    if scales[0].form == "fraction" and source.percent is None and source.holds is None:
        # A filter's stop band in per cent looks like fractions; the rest of the file tells.
        check_bounds(np.median(curve.values, keepdims=True), quantity, scales[0], source)
    record_curves(
        source, f"a target for {quantity}", {quantity: parts[0]}, {quantity: curve}, scales[0].notes
    )
    return curve
