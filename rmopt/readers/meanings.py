"""What a column's name says that it holds."""

import re
from typing import NamedTuple

from rmopt.readers.axes import plain

_PLACEHOLDER = r"((col(umn)?|var|v|y|field|unnamed:?|values?|data|series)[ _]?)?\d*"
_UNCERTAINTY = r"err(ors?)?|std(ev|err)?|sd|sigma|σ|uncert\w*|unc|±|d[nkrt]|δ[nkrt]|(delta|u) [nkrt]"
_BESIDE_THE_POINT = rf"{_UNCERTAINTY}|group|ng|n g|gvd|dispersion|psi|ψ|aoi|angle|theta|temp\w*|mse|thickness"
_REAL, _IMAGINARY = r"re|real|r|1|'|prime", r"im|imag\w*|i|2|''|double"
_IMAGINARY_EPS = r"im|imag\w*|''|double|(eps|e)( r| function| constant)? (i|2)"
_INDEX = r"n|ri|refract\w*|brech\w+|indice|index"
_SYMBOLS = (  # the first that a name says counts
    ("alpha", r"alpha|α|abs\w* coef\w*"),
    ("tan_delta", r"tan ?(d|δ|delta)|loss tangent"),
    ("eps", rf"eps|(?<![nk] )e ({_REAL}|{_IMAGINARY})|(re|real|im|imag) e"),
    ("k", r"k|κ|kappa|extin[ck]t\w*|ext coef\w*|absorption index"),
    ("k", rf"n (i|'')|(im|imag\w*) (.* )?({_INDEX})|({_INDEX}) (.* )?(im|imag\w*)"),
    ("n", _INDEX),
    ("mu", r"(re|im)?(mu|μ)[ri12]?|permeability"),
    ("beta", r"beta|β"),
    ("delta", r"delta|δ"),
    ("real", r"^(re|real)( part)?$"),
    ("imaginary", r"^(im|imag\w*)( part)?$"),
)
_DIRECTIONS = {
    "e": r"e|eo|ext|extra\w*|out of plane|oop",
    "o": r"o|ord|ordinary|in plane|ip|xy",
    "x": r"xx?",
    "y": r"yy?",
    "z": r"zz?",
}


class Constant(NamedTuple):
    """An optical constant, or with the `symbol` "other" something that is known to be none."""

    symbol: str  # n, k, eps1, eps2, tan_delta, delta, beta, alpha, mu; real or imaginary if it says no more
    direction: str = ""  # o, e, x, y or z


def is_placeholder(name: str) -> bool:
    return bool(re.fullmatch(_PLACEHOLDER, plain(name)))


def _words(name: str) -> str:
    """The name's words and symbols with one space between, and with symbols that are run together parted."""
    name = re.sub(r"\d+ ?K\b|\(K\)|(?<![A-Za-z])(Ni|Ne|Er|Kr)(?![a-z])(?=\W*\w)|(?<=_)(Ni|Er)$", " ", name)
    text = re.sub("[’′`´]", "'", plain(name)).replace("″", "''").replace('"', "''")
    text = re.sub(
        r"\d+(\.\d+)? ?(nm|[uμ]m)|1/\w?m|x ?10|(?<![a-z])[np]-(?=[a-z]{2})(?!re|im|ord|ext)", " ", text
    )
    text = re.sub(r"(var)?epsilon|[εϵ]|permittivity|dielectric", "eps", text)
    text = re.sub(r"double[ _]?prime|(?<=eps)_?pp", "''", text)
    parts = r"(re|real|im|imag|r|i|1|2)"
    directions = r"(o|e|ord|ext|xx?|yy?|zz?)"
    words: list[str] = []
    for word in re.findall(r"[^\W_]+|'+|[±<|%]", text):
        run = re.fullmatch(rf"(eps|e|n|k){parts}?{directions}?|(re|real|im|imag)(eps|e|n)", word)
        words += filter(None, run.groups()) if run and word not in ("n1", "n2") else [word]
    return " ".join(words)


def _says(words: str, pattern: str) -> bool:
    return bool(re.search(rf"(?<!\S)({pattern})(?!\S)", words))


def constant_named(name: str) -> Constant | None:
    words = _words(name)
    if _says(words, r"conductiv\w+|s c?m"):  # a loss, though not one that is read
        return None
    if _says(words, _BESIDE_THE_POINT) or re.fullmatch(r"[rt]( %)?|% [rt]|(reflect|transmi)\w+.*", words):
        return Constant("other")
    if _says(words, r"<|pseudo|\||n2"):  # not the material's own constants
        return None
    if re.search(r"(1|db) ?/ ?\w?m(?![a-z])", plain(name)):  # any loss per length is α
        words = re.sub(r"(?<!\S)(a|k|abs\w*|extinc\w+|att\w*|loss)(?!\S)", "alpha", words)
    symbol = next((symbol for symbol, pattern in _SYMBOLS if _says(words, pattern)), None)
    if symbol == "eps":
        is_only_imaginary = _says(words, _IMAGINARY) and not _says(words, _REAL)
        symbol = "eps2" if is_only_imaginary or _says(words, _IMAGINARY_EPS) else "eps1"
        words = re.sub(r"(?<!\S)(eps|e)(?!\S)", "", words, count=1)  # so that this e marks no direction
    words = re.sub(r"ext coef\w*", "", words)
    direction = next((axis for axis, pattern in _DIRECTIONS.items() if _says(words, pattern)), "")
    return Constant(symbol, direction) if symbol else None


class Spectrum(NamedTuple):
    """A measured quantity. `form` is its scale: absorbance, dB, loss (in dB), radians, pi, or empty."""

    quantities: tuple[str, ...]  # the objectives that it can serve
    form: str = ""


_POWERS = {"R": r"r(s|p|te|tm|0+)?|refl\w*|s11|return", "T": r"t(s|p|te|tm|0+)?|trans\w*|s21"}
_NO_TARGET = rf"{_UNCERTAINTY}|counts?|dbm|mdeg|mrad|ppm|psi|ψ|dark|temp\w*|t k|k m|f r"
_PHASE_UNITS = {"radians": r"rad(ians?)?", "pi": r"pi|π", "turns": r"2pi|2π|cycles|turns|waves"}


def spectrum_named(name: str) -> Spectrum | None:
    text = plain(name)
    words = " ".join(re.findall(r"[^\W_]+|[%|±]", text))
    named = tuple(power for power, pattern in _POWERS.items() if _says(words, pattern))
    powers = named or tuple(_POWERS)
    if _says(words, _NO_TARGET) or re.search(r"(1|100) ?- ?[rt]|\b[rt] ?[+/] ?[rt]\b", text):
        return Spectrum(())
    if _says(words, r"phase|phi|[φϕ]|arg|rad(ians?)?"):
        unit = next((unit for unit, pattern in _PHASE_UNITS.items() if _says(words, pattern)), "")
        return Spectrum(tuple(f"phase_{power.lower()}" for power in powers), unit)
    if _says(words, "db"):
        is_loss = _says(words, r"loss|il|att\w*|extinction")
        return Spectrum(named or ("T",), "loss") if is_loss else Spectrum(powers, "dB")
    if _says(words, r"amplitude|\| [rt] \|(?! 2)"):
        return Spectrum(tuple(f"amplitude_{power.lower()}" for power in powers))
    if _says(words, r"cd|\w*dichroism"):
        return Spectrum(("CD",))
    if _says(words, r"log(10)?|ln"):
        is_absorbance = _says(words, r"log(10)? 1 [rt]") or re.search(r"- ?log", text)
        return Spectrum(powers, "absorbance") if is_absorbance else Spectrum(())
    if _says(words, r"abs|absorbance|absorbanz|extinktion|od\d*|o d|optical density") and "%" not in words:
        return Spectrum(named or ("T",), "absorbance")
    if len(named) == 1:
        return Spectrum(named)
    if _says(words, "loss") or ((constant := constant_named(name)) and constant.symbol != "other"):
        return Spectrum(())
    if _says(words, r"abs\w*|emissivity|emittance") or re.fullmatch(r"(% )?a( %| s| p)?", words):
        return Spectrum(("A",))
    return None
