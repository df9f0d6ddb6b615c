"""Which measured or simulated spectrum a column's name says that it holds."""

import re
from typing import NamedTuple

from rmopt.readers.axes import DEGREES, plain
from rmopt.readers.meanings import UNCERTAINTY, constant_named, says


class Spectrum(NamedTuple):
    """`form` is its scale: absorbance, dB, loss (in dB), magnitude, radians, pi, turns, or empty."""

    quantities: tuple[str, ...]  # the objectives that it can serve
    form: str = ""


_SUFFIX = r"(s|p|te|tm|0+|tot|total|order)?"
_POWERS = {"R": rf"r{_SUFFIX}|refl\w*|s11|s22|return", "T": rf"t{_SUFFIX}|trans\w*|s21|s12"}
_S_PARAMETER = r"s[12][12]"
_SYMBOL = rf"(?<![^\W_])([rt]{_SUFFIX}|{_S_PARAMETER})(?![^\W_])"
_NO_TARGET = (
    rf"{UNCERTAINTY}|counts?|dbm|mdeg|mrad|ppm|psi|ψ|dark|temp\w*|t k|k m|f r"
    r"|re|real|im|imag\w*|sqrt|delay|gdd?|dispersion"
)
_DERIVED = (  # as 1 − T, Rp/Rs, T × 100 and T (mW) are. T/T0 is only normalised.
    rf"(1|100) ?- ?[rt]|{_SYMBOL} ?[-+/] ?(?![rt]0){_SYMBOL}"
    r"|[*×] ?10|\bx ?10|[√‰]|[(\[][munμ]?[wv][)\]]"
)
_PHASE = rf"\b(angle|c?ang\w*)\(\S*{_SYMBOL}|[(\[]({DEGREES})[)\]]"
_PHASE_UNITS = {"radians": r"rad(ians?)?", "pi": r"pi|π", "turns": r"2pi|2π|cycles|turns|waves"}
_MODULUS = (  # here "abs" is no absorbance
    rf"\b(amplitude|mag(nitude)?)\b|\| ?[\w.]*{_SYMBOL}\w* ?\|"
    rf"|\babs(\([\w.]*|_){_SYMBOL}|{_SYMBOL}_abs"
)
_SQUARED = r"(\^|\*\*) ?2|²|\|2|squared"


def spectrum_named(name: str) -> Spectrum | None:
    text = re.sub(r"(?<![a-z])s[_ (]?([12]), ?([12])\)?", r"s\1\2", plain(name))
    text = re.sub(rf"({_S_PARAMETER})db", r"\1 db", text)
    words = " ".join(re.findall(r"[^\W_]+|[%|±]", text))
    named = tuple(power for power, pattern in _POWERS.items() if says(words, pattern))
    powers = named or tuple(_POWERS)
    if says(words, _NO_TARGET) or re.search(_DERIVED, text):
        return Spectrum(())
    if says(words, r"phase|phi|[φϕ]|arg|rad(ians?)?") or (named and re.search(_PHASE, text)):
        unit = next((unit for unit, pattern in _PHASE_UNITS.items() if says(words, pattern)), "")
        return Spectrum(tuple(f"phase_{power.lower()}" for power in powers), unit)
    if says(words, "db"):
        is_loss = says(words, r"loss|il|att\w*|extinction")
        return Spectrum(named or ("T",), "loss") if is_loss else Spectrum(powers, "dB")
    if says(words, r"log(10)?|ln"):
        is_absorbance = says(words, r"log(10)? 1 [rt]") or re.search(r"- ?log", text)
        return Spectrum(powers, "absorbance") if is_absorbance else Spectrum(())
    if re.search(_MODULUS, text) or says(words, _S_PARAMETER):
        return _amplitude_or_power(text, powers)
    if says(words, r"cd|\w*dichroism"):
        return Spectrum(("CD",))
    if says(words, r"abs|absorbance|absorbanz|extinktion|od\d*|o d|optical density") and "%" not in words:
        is_absolute = says(words, r"abs (refl|trans)\w*")
        return Spectrum(named or ("T",), "" if is_absolute else "absorbance")
    if says(words, "loss") or re.search(rf"{_SYMBOL} ?({_SQUARED})", text):
        return Spectrum(())
    if len(named) == 1:
        return Spectrum(named)
    if (constant := constant_named(name)) and constant.symbol != "other":
        return Spectrum(())
    if says(words, r"abs\w*|emissivity|emittance") or re.fullmatch(r"(% )?a( %| s| p)?", words):
        return Spectrum(("A",))
    return None


def _amplitude_or_power(text: str, powers: tuple[str, ...]) -> Spectrum:
    """S-parameters are normalised to power, so |S21|² is T. For a field's |t| that depends on the media."""
    if re.search(_SQUARED, text):
        return Spectrum(powers)
    amplitudes = tuple(f"amplitude_{power.lower()}" for power in powers)
    if re.search(_S_PARAMETER, text) and re.search(_MODULUS, text):
        return Spectrum(powers + amplitudes, "magnitude")
    return Spectrum(amplitudes)
