"""The units of a spectral axis, and how headers spell them and the angles of incidence."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from rmopt.base.units import HC, Array

_LIGHT_SPEED = 2.99792458e17  # nm/s


class AxisUnit(NamedTuple):
    spellings: str
    kind: str
    size: float  # a wavelength's in nm, and any other's in meV


UNITS = {
    "nm": AxisUnit(r"nm|nanomet\w+", "wavelength", 1.0),
    "um": AxisUnit(r"[uμ\ufffd?]m|mum|microns?|mi[ck]romet\w+", "wavelength", 1e3),
    "pm": AxisUnit(r"pm|picomet\w+", "wavelength", 1e-3),
    "mm": AxisUnit(r"mm|millimet\w+", "wavelength", 1e6),
    "cm": AxisUnit(r"cm|centimet\w+", "wavelength", 1e7),
    "m": AxisUnit(r"(?<![^\s(\[_/,])m|met(er|re)s?", "wavelength", 1e9),
    "angstrom": AxisUnit(r"å|[aå]ngstr\w+|ang", "wavelength", 0.1),
    "meV": AxisUnit(r"mev", "energy", 1.0),
    "eV": AxisUnit(r"ev|electron ?volts?", "energy", 1e3),
    "keV": AxisUnit(r"kev", "energy", 1e6),
    "cm-1": AxisUnit(r"1/cm", "wavenumber", HC / 1e7),
    "um-1": AxisUnit(r"1/[uμ]m", "wavenumber", HC / 1e3),
    "m-1": AxisUnit(r"1/m", "wavenumber", HC / 1e9),
    "Hz": AxisUnit(r"hz", "frequency", HC / _LIGHT_SPEED),
    "MHz": AxisUnit(r"mhz", "frequency", 1e6 * HC / _LIGHT_SPEED),
    "GHz": AxisUnit(r"ghz", "frequency", 1e9 * HC / _LIGHT_SPEED),
    "THz": AxisUnit(r"thz", "frequency", 1e12 * HC / _LIGHT_SPEED),
    "rad/s": AxisUnit(r"rad/s(ec)?", "frequency", HC / _LIGHT_SPEED / (2 * np.pi)),
}
ANY_UNIT = "|".join(unit.spellings for unit in UNITS.values())
_KINDS = {
    "wavenumber": r"wave[ _]?n(umbers?|o)?|wellenzahl",
    "wavelength": r"wave ?l\w*|wave|lambda|lam|λ|wl|wvl|wellenl\w+|longueur",
    "energy": r"energ\w+|photon|h[vνw]|[ħℏ]ω",
    "frequency": r"freq\w*|omega|ω",
}
_SYMBOLS = r"[xlwefν]|nu|axis|x[ _-]?axis"  # these name an axis only with a unit, or in the first column
DEGREES = r"deg(rees?)?|°"
_ANGLE_UNIT = rf"[\s_/,]*[(\[]?(in )?({DEGREES}|rad(ians?)?)?[)\]]?"
ANGLES = {
    "theta": r"theta|θ|aoi|(inciden(t|ce)[ _]|polar[ _])?angle([ _]of[ _]incidence)?",
    "phi": r"phi|[φϕ]|azimuth(al)?([ _]angle)?",
}


def plain(name: str) -> str:
    """In lower case without LaTeX, and with cm⁻¹, cm^-1, /cm and so on all written 1/cm."""
    name = re.sub(
        r"(?i:(wavelength|lambda|energy|phase)(?=nm|um|m?ev|rad|deg))|[A-Za-z](?=dB)", r"\g<0> ", name
    )
    name = re.sub(r"\\(mathrm|text|rm|,)|[${}\\]", "", name).lower().replace("\u2212", "-")
    name = re.sub(r"(?<![a-z])mu ?m(?![a-z])", "um", name.replace("µ", "μ"))
    length = r"([ncuμm]?m)(?![a-z])"
    name = re.sub(rf"(?<![a-z]){length} ?(\^|\*\*)?\(?[-–]1(?!\d)", r"1/\1", name)
    name = re.sub(rf"((?<![a-z])(per|inv\w*)[ _]?|(?<=[(\[])/|(?<!\d)1 ?/ ){length}", r"1/\3", name)
    return re.sub(r"^((wave ?l\w*|lambda|λ|wl)\W*)[(\[]a[)\]]", r"\1(å)", name.strip())


def _has(words: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", text))


def units_in(name: str) -> list[str]:
    """Not one that follows a number, as in "a 50 nm film"."""
    return [
        unit
        for unit, (words, _, _) in UNITS.items()
        if re.search(rf"(?<![a-z\d])(?<!\d )(?<!1/)({words})(?![a-z])", plain(name))
    ]


def without_factor(name: str) -> tuple[str, float]:
    """The name without a power of ten before its unit, as in "f (10^14 Hz)", and that power."""
    text = unicodedata.normalize("NFKC", re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", name)).replace("\u2212", "-")
    factor = r"[x×*]? ?(?:10 ?(?:\^|\*\*)|1[eE])[{(]?([-+]?\d\d?)[})]? ?"
    if found := re.search(rf"(?<=[(\[/,]){factor}(?=[^\W\d]|1/)", text):
        return text.replace(found[0], ""), 10.0 ** int(found[1])
    return name, 1.0


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"[(\[]?({ANY_UNIT})\.?[)\]]?", plain(cell)))


def kind_in(name: str) -> str | None:
    """Whether the name says wavelength, energy, wavenumber or frequency."""
    return next((kind for kind, words in _KINDS.items() if _has(words, plain(name))), None)


def names_axis(name: str, is_first: bool = False) -> bool:
    symbol = re.fullmatch(rf"({_SYMBOLS})((\W|_).*)?", plain(name))
    if symbol and (units_in(without_factor(name)[0]) or (is_first and not symbol[2])):
        return True
    return bool(kind_in(name)) or is_unit(name)


def angle_named(name: str) -> str:
    """Either of theta and phi, or nothing."""
    found = (axis for axis, words in ANGLES.items() if re.fullmatch(f"({words}){_ANGLE_UNIT}", plain(name)))
    return next(found, "")


def energy_of(values: Array, unit: str) -> Array:
    """In meV."""
    _, kind, size = UNITS[unit]
    return HC / (size * values) if kind == "wavelength" else size * values


def in_unit(energy: Array, unit: str) -> Array:
    _, kind, size = UNITS[unit]
    return HC / (size * energy) if kind == "wavelength" else energy / size
