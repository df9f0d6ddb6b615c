"""Which optical constant a column's name says that it holds."""

import re
from typing import NamedTuple

from rmopt.readers.axes import plain

_PLACEHOLDER = r"((col(umn)?|var|v|y|field|unnamed:?|values?|data|series)[ _]?)?\d*"
UNCERTAINTY = r"err(ors?)?|std(ev|err)?|sd|sigma|σ|uncert\w*|unc|±|d[nkrt]|δ[nkrt]|(delta|u) [nkrt]"
_BESIDE_THE_POINT = rf"{UNCERTAINTY}|group|ng|n g|gvd|dispersion|psi|ψ|aoi|angle|theta|temp\w*|mse|thickness"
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


def says(words: str, pattern: str) -> bool:
    return bool(re.search(rf"(?<!\S)({pattern})(?!\S)", words))


def constant_named(name: str) -> Constant | None:
    words = _words(name)
    if says(words, r"conductiv\w+|s c?m"):  # a loss, though not one that is read
        return None
    if says(words, _BESIDE_THE_POINT) or re.fullmatch(r"[rt]( %)?|% [rt]|(reflect|transmi)\w+.*", words):
        return Constant("other")
    if says(words, r"<|pseudo|\||n2"):  # not the material's own constants
        return None
    if re.search(r"(1|db) ?/ ?\w?m(?![a-z])", plain(name)):  # any loss per length is α
        words = re.sub(r"(?<!\S)(a|k|abs\w*|extinc\w+|att\w*|loss)(?!\S)", "alpha", words)
    symbol = next((symbol for symbol, pattern in _SYMBOLS if says(words, pattern)), None)
    if symbol == "eps":
        is_only_imaginary = says(words, _IMAGINARY) and not says(words, _REAL)
        symbol = "eps2" if is_only_imaginary or says(words, _IMAGINARY_EPS) else "eps1"
        words = re.sub(r"(?<!\S)(eps|e)(?!\S)", "", words, count=1)  # so that this e marks no direction
    words = re.sub(r"ext coef\w*", "", words)
    direction = next((axis for axis, pattern in _DIRECTIONS.items() if says(words, pattern)), "")
    return Constant(symbol, direction) if symbol else None
