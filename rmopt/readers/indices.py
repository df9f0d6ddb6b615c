"""n and k from a user's table of any optical constants."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from rmopt.base.files import read_text
from rmopt.base.units import HC, Array
from rmopt.readers.axes import UNITS, names_axis, plain
from rmopt.readers.cells import cells_of
from rmopt.readers.columns import Column, Curve, asked_for, columns_in, curve_of, record_curves
from rmopt.readers.database import Data, Index
from rmopt.readers.meanings import Constant, constant_named, is_placeholder
from rmopt.readers.pages import is_page, read_page
from rmopt.readers.sources import Source
from rmopt.readers.tables import read_blocks

# Each form's real part, and then what may stand for its loss, the preferred one first.
_FORMS = {"nk": ("n", "k", "alpha"), "eps": ("eps1", "eps2", "tan_delta"), "delta_beta": ("delta", "beta")}
_DESCRIPTIONS = {"nk": "n and k", "eps": "ε, with n + ik = √ε", "delta_beta": "n + ik = 1 − δ + iβ"}
_FORM_LINES = {"nk": r"n\W*k", "eps": r"e1\W*e2"}  # as Woollam's files state it
_NOT_N_AND_K = (
    r"eps(ilon)?[12]?|[εϵ]|e[12]|permittivity|dielectric (function|constant)s?|delta|psi|alpha|absorption"
)
_ARITHMETIC = (  # as in k (×10⁻³), 1 − n, n² or −k
    r"\^|\*|×|\bx ?10|\b10-\d\)|\de[-+]?\d|\(%\)|\blog|\b1 ?- ?(n|eps)|\bn ?- ?1\b|^- ?\w"
)
_SET_HOLDS = 'set `holds` to "nk", "eps" or "delta_beta"'

Found = dict[Constant, list[Column]]  # a column from each block that has one


def read_index(source: Source) -> dict[str, Index]:
    """By direction: "" alone if the material is isotropic, or else "o" and "e", or "x", "y" and "z"."""
    if isinstance(source.data, Path) and is_page(text := read_text(source.data)):
        return {"": read_page(text, source)}
    blocks = [columns_in(block, source) for block in read_blocks(source)]
    if isinstance(source.column, str):  # each sample may have a block of its own
        blocks = [each for each in blocks if _sharing(each, source.column)] or blocks
    found: Found = defaultdict(list)
    for columns in blocks:
        for constant, column in _identified(_selected(columns, source), source).items():
            found[constant].append(column)
    form = _form(found, [column for columns in blocks for column in columns], source)
    directions = _directions(found, form, source)
    used: dict[str, Column] = {}
    curves: dict[str, Curve] = {}
    indices = {}
    for direction, own in directions.items():
        real, *losses = (Constant(symbol, own) for symbol in _FORMS[form])
        loss = next((each for each in losses if each in found), None)
        n, k = _converted(found[real], found[loss] if loss else [], loss.symbol if loss else "", form, source)
        suffix = direction and f"_{direction}"
        used |= {each.symbol + suffix: found[each][0] for each in (real, loss) if each}
        curves |= {name + suffix: curve for name, curve in (("n", n), ("k", k)) if curve}
        indices[direction] = Index(_tabulated(n), _tabulated(k) if k else None)
    taken = {(column.number, column.name) for column in used.values()}
    left = dict.fromkeys(
        each.title for columns in blocks for each in columns if (each.number, each.name) not in taken
    )
    notes = ["k = αλ / 4π"] * any(name.startswith("alpha") for name in used)
    notes += ["no column of loss, so k = 0"] * (len(used) == len(directions))
    notes += [f"not used: {', '.join(left)}"] * bool(left)
    record_curves(source, _DESCRIPTIONS[form], used, curves, notes)
    return indices


def _tabulated(curve: Curve) -> Data:
    # Rounded, so that one table gives one library key in whichever unit it is written.
    return Data.table(np.round(HC / curve.energy, 7), curve.values)


def _sharing(columns: list[Column], word: str) -> list[Column]:
    return [each for each in columns if re.search(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", each.title)]


def _selected(columns: list[Column], source: Source) -> list[Column]:
    """`column` lists them, or is a word that their names share, such as a sample's."""
    if source.column is None:
        return columns
    if isinstance(source.column, str) and (sharing := _sharing(columns, source.column)):
        return sharing
    asked = source.column if isinstance(source.column, list) else [source.column]
    return [column for each in asked for column in asked_for(columns, each, source)]


def _stated_form(columns: list[Column], source: Source) -> str | None:
    """By `holds`, or by a line of its own above the numbers."""
    lines = [plain(line).strip(' \t,;"') for line in columns[0].block.preamble]
    stated = next(
        (
            form
            for form, words in _FORM_LINES.items()
            for line in lines
            if re.fullmatch(rf"(\w+ ?[:=] ?)?{words}", line)
        ),
        None,
    )
    if stated and source.holds not in (None, stated):
        raise source.fault(
            f'its header says that it holds {stated}, which contradicts `holds = "{source.holds}"`'
        )
    return stated or source.holds


def _identified(columns: list[Column], source: Source) -> dict[Constant, Column]:
    """By name. Position decides among columns with no name, or where the form is stated."""
    if not columns:
        raise source.fault("has no column of values beside its axis")
    found: dict[Constant, Column] = {}
    form, unknown = _stated_form(columns, source), []
    titles = ", ".join(repr(column.title) for column in columns)
    if any(re.search(r"psi|ψ", plain(column.name).replace("epsi", "")) for column in columns):
        columns = [each for each in columns if constant_named(each.name) != Constant("delta")]  # that is Δ
    for column in columns:
        constant = constant_named(column.name)
        if constant and constant.symbol in ("real", "imaginary"):
            constant = Constant(_FORMS[form][constant.symbol == "imaginary"]) if form else None
        if constant and constant.symbol == "mu":
            _refuse_magnetic(column, source)
        elif constant is None:
            unknown += [] if np.isnan(column.values).all() else [column]
        elif constant.symbol != "other" and found.setdefault(constant, column) is not column:
            raise source.fault(
                f"both {found[constant].title!r} and {column.title!r} are {constant.symbol}; "
                "set `column` to a word in the names of the ones to use, or to a list of their numbers"
            )
    named_forms = [name for name, symbols in _FORMS.items() if any(each.symbol in symbols for each in found)]
    chosen = form or (named_forms or ["nk"])[0]
    real, *losses = _FORMS[chosen]
    symbols = {each.symbol for each in found}
    missing = [real] * (real not in symbols) + losses[:1] * symbols.isdisjoint(losses)
    if not found and not unknown:
        raise source.fault(f"its columns are {titles}, which are no optical constants; export n and k, or ε")
    if not unknown or not missing or (named_forms and chosen not in named_forms):
        return found
    if form is None and source.column is None:
        _refuse_doubtful(unknown, titles, source)
    if len(unknown) > len(missing):
        raise source.fault(
            f"cannot tell which columns are {real} and {losses[0]}; head them so, "
            "or set `column` to their numbers"
        )
    return found | {Constant(symbol): column for symbol, column in zip(missing, unknown)}


def _refuse_magnetic(column: Column, source: Source) -> None:
    """The solvers take μ = 1, so its real part must be 1 and its imaginary part 0."""
    if not any(np.nanmax(np.abs(column.values - each), initial=0) < 1e-3 for each in (0, 1)):
        raise source.fault(
            f"the column {column.title!r} gives a permeability other than 1, which rmopt does not support; "
            "set `column` to the others to leave it out"
        )


def _refuse_doubtful(unknown: list[Column], titles: str, source: Source) -> None:
    """Columns are n and k by position only if nothing in the file says otherwise."""
    if not all(is_placeholder(column.name) for column in unknown):
        raise source.fault(
            f"cannot tell which columns are n and k among {titles}; head them `n` and `k`, "
            f"or {_SET_HOLDS} to take them in order, or `column` to choose some"
        )
    preamble = unknown[0].block.preamble
    for line in preamble:
        if line.startswith("VASEmethod["):
            raise source.fault("holds an ellipsometer's raw Ψ and Δ; fit them, and export n and k, or ε")
        if hint := re.search(rf"(?<![a-z])({_NOT_N_AND_K})(?![a-z])", plain(line)):
            raise source.fault(
                f"its columns have no names, and the text above them says {hint[0]!r}; {_SET_HOLDS}"
            )
    if re.search(r"\bk\b.*\bn\b", " ".join(preamble)) and not re.search(r"\bn\b.*\bk\b", " ".join(preamble)):
        raise source.fault("its columns have no names, and the text above them has k before n; set `column`")
    axis, *words = (cells_of(preamble[-1], None) if preamble else []) or [""]
    if names_axis(axis) and len(words) > len(unknown):  # a header, in more words than there are columns
        symbols = [each.symbol for each in map(constant_named, words) if each]
        if list(dict.fromkeys(symbols)) != ["n", "k"][: len(unknown)]:
            raise source.fault(
                f"cannot split the header {preamble[-1].strip()!r} into its columns; put tabs or commas "
                f"between them, or {_SET_HOLDS}"
            )


def _form(found: Found, columns: list[Column], source: Source) -> str:
    """Of those that the table has, the one with a loss, and n and k before the others."""
    symbols, titles = (
        {each.symbol for each in found},
        ", ".join(dict.fromkeys(repr(each.title) for each in columns)),
    )
    forms = [form for form, (real, *_) in _FORMS.items() if real in symbols]
    if source.holds and source.holds not in forms:
        raise source.fault(f'its columns are {titles}, which contradicts `holds = "{source.holds}"`')
    if not forms:
        raise source.fault(f"has no column of n, of ε's real part or of δ, only {titles}")
    whole = [form for form in forms if symbols & set(_FORMS[form][1:])]
    form = source.holds or (whole or forms)[0]
    has_other_loss = any(symbols & set(losses) for _, *losses in _FORMS.values())
    if form not in whole and (has_other_loss or (form == "delta_beta" and not source.holds)):
        real, loss = _FORMS[form][:2]
        raise source.fault(
            f"has {real} but no {loss} among {titles}; set `column` or `holds` to use it alone"
        )
    return form


def _directions(found: Found, form: str, source: Source) -> dict[str, str]:
    """Each direction of the material, and how its columns are marked: the ordinary one may be unmarked."""
    marked = {each.direction for each in found if each.symbol == _FORMS[form][0]}
    if stray := [each for each in found if each.symbol in _FORMS[form] and each.direction not in marked]:
        raise source.fault(f"cannot tell which direction {found[stray[0]][0].title!r} belongs to")
    if len(marked) == 1:
        return {"": marked.pop()}
    if marked == set("xyz"):
        return {axis: axis for axis in "xyz"}
    ordinary, extraordinary = marked & {"", "o", "x"}, marked & {"e", "z"}
    if len(marked) != 2 or len(ordinary) != 1 or len(extraordinary) != 1:
        raise source.fault("its columns are neither ordinary and extraordinary nor x, y and z; set `column`")
    return {"o": ordinary.pop(), "e": extraordinary.pop()}


def _converted(
    real: list[Column], loss: list[Column], symbol: str, form: str, source: Source
) -> tuple[Curve, Curve | None]:
    """n and k. `symbol` says what the `loss` columns hold."""
    for column in (*real, *(loss if symbol != "alpha" else ())):
        if re.search(_ARITHMETIC, plain(column.name)):
            raise source.fault(f"the column {column.title!r} is scaled or shifted; save the plain values")
    first, second = curve_of(real, source), curve_of(loss, source) if loss else None
    if form == "delta_beta":
        return Curve(first.energy, 1 - first.values), second
    if form == "nk":
        if second and symbol == "alpha":  # intensity decays as exp(−αz), with α = 4πk / λ
            k = second.values * _per_nm(loss[0], source) * (HC / second.energy) / (4 * np.pi)
            second = Curve(second.energy, k)
        return first, second
    energy, eps = first.energy, first.values + 0j
    if second:
        energy = np.union1d(first.energy, second.energy)
        energy = energy[
            (energy >= max(first.energy[0], second.energy[0]))
            & (energy <= min(first.energy[-1], second.energy[-1]))
        ]
        if not energy.size:
            raise source.fault("the two parts of ε have no range in common")
        eps_real, other = np.interp(energy, *first), np.interp(energy, *second)
        eps = eps_real + 1j * (other * eps_real if symbol == "tan_delta" else other)
    index: Array = np.sqrt(
        eps + 0j
    )  # adding zero turns −0 into +0, which keeps a lossless metal's k positive
    return Curve(energy, index.real), Curve(energy, index.imag)


def _per_nm(column: Column, source: Source) -> float:
    """The size of an absorption coefficient's unit."""
    name = plain(column.name)
    unit = re.search(r"(?:(?<=[(\[,/])(?:10\^|1e)(-?\d+) ?)?(1|db) ?/ ?([ncuμm]?m)(?![a-z])", name)
    if not unit or re.search(r"10|\de\d|log", name.replace(unit[0], "")):
        raise source.fault(
            f"the absorption coefficient {column.title!r} has no plain unit; head it as in `alpha (1/cm)`"
        )
    power, numerator, length = unit.groups()
    nepers = np.log(10) / 10 if numerator == "db" else 1.0
    return 10.0 ** int(power or 0) * nepers / UNITS[length.replace("μ", "u")].size
