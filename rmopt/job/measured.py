"""Materials from the database, or from a user's table of optical constants."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from rmopt.base.errors import InputError, warn
from rmopt.base.hashing import content_hash
from rmopt.base.units import HC, Array
from rmopt.job.source_tables import DATA_KEYS, MeasuredKeys, data_at
from rmopt.readers.database import Data, Index, complex_index, lookup
from rmopt.readers.indices import read_index
from rmopt.readers.page_search import search
from rmopt.readers.sources import Source
from rmopt.structure.close_fit import Sought, refined
from rmopt.structure.index_fit import fit_index, fitted_wavelengths
from rmopt.structure.materials import Fitted, Material, Measured
from rmopt.structure.metals import metallic_in

MEASURED_KEYS = ("database", *DATA_KEYS)
GAIN = (
    "a negative imaginary part means gain: the convention here is exp(-iωt), where loss is Im ε > 0 and "
    "n + ik with k > 0. Change the sign, or set `gain = true` if gain is meant"
)
_NO_FIT = Fitted(())
_SLACK = 1e-7  # by which the light may pass the data's ends, for the rounding of units
_NOISE_IN_K = 0.02  # about the most that ellipsometry gives a transparent film


def refuse_stray_keys(table: MeasuredKeys, kind: str) -> None:
    if kind not in DATA_KEYS:
        table.refuse(["unit", "decimal", "column", "holds"], "goes with `file` only")
    if kind not in MEASURED_KEYS:
        table.refuse(["k_outside"], "goes with `database` or `file` only")


def measured_from(
    table: MeasuredKeys, name: str, window: tuple[float, float], folder: Path, resonances: tuple[Sought, ...]
) -> list[Material]:
    """One material; or for an anisotropic table, one for each of x, y and z, with the optic axis along z."""
    if table.given("database"):
        origin, indices = table.database, {"": lookup(table.database)}
    else:
        data = data_at(folder, table.data if table.given("data") else table.file)
        source = Source(data, table.unit, table.decimal, table.column, table.holds)
        origin, indices = source.name, read_index(source)
    materials = {
        direction: _material(_usable(index, table, origin, window), name, window, resonances)
        for direction, index in indices.items()
    }
    return [materials[each] for each in ("ooe" if "o" in materials else materials)]


def _usable(index: Index, table: MeasuredKeys, origin: str, window: tuple[float, float]) -> Index:
    """Data that covers the light's range, with no k below zero unless gain is meant."""
    (n, k), short, long = index, HC / window[1], HC / window[0]
    if k and table.k_outside is not None:
        k = _extended(k, n, table.k_outside)
    for symbol, data in (("n", n), ("k", k)):
        if data and (short < data.knots[0] * (1 - _SLACK) or long > data.knots[-1] * (1 + _SLACK)):
            raise InputError(
                f"{origin} has {symbol} from {data.knots[0]:g} to {data.knots[-1]:g} nm, and the "
                f"light's range, {short:g} to {long:g} nm, reaches outside it; data is never extrapolated"
                + _ways_on(table, data if symbol == "k" else None, short, long)
            )
    if not k or table.gain or (lowest := k.at(fitted_wavelengths(k.knots, *window)).min()) >= 0:
        return Index(n, k)
    values = k.at(k.knots)
    # A table in the other sign convention has next to no positive k, and more than a few negative ones.
    is_reversed = values.max() < -0.1 * values.min() and (np.mean(values < 0) > 0.5 or values.min() < -1e-3)
    if not table.given("database") and (is_reversed or lowest < -_NOISE_IN_K):
        raise InputError(f"{origin} has k = {lowest:.3g}, and {GAIN}")
    warn(
        f"{origin} has k down to {lowest:.2g} in the light's range; "
        "that is noise in its data, and is taken as 0"
    )
    return Index(n, Data.table(k.knots, np.maximum(values, 0.0)))


def _extended(k: Data, n: Data, outside: float) -> Data:
    """With a step to `outside` just beyond each end that n passes."""
    before = [n.knots[0], k.knots[0] * (1 - _SLACK)] * bool(n.knots[0] < k.knots[0] * (1 - _SLACK))
    after = [k.knots[-1] * (1 + _SLACK), n.knots[-1]] * bool(n.knots[-1] > k.knots[-1] * (1 + _SLACK))
    values = np.pad(k.at(k.knots), (len(before), len(after)), constant_values=outside)
    return Data.table(np.concatenate([before, k.knots, after]), values)


def _ways_on(table: MeasuredKeys, k: Data | None, short: float, long: float) -> str:
    """`k` is given if only it falls short."""
    ways = ""
    if k:
        end = k.knots[-1] if long > k.knots[-1] else k.knots[0]
        last = float(k.at(np.array(end)))
        ways += f". At {end:g} nm k is {last:.2g}; if it is negligible beyond, set `k_outside = 0`"
    if table.given("database"):
        book = table.database.rpartition("/")[0]
        if others := [each.page for each in search(book) if each.covers(short, long)]:
            ways += (
                f". {len(others)} of the book's pages cover the range, such as {others[0]}; "
                f"see `rmopt materials {book.partition('/')[2]} --covering {short:g}:{long:g}`"
            )
    return ways


def _material(
    data: Index, name: str, window: tuple[float, float], resonances: tuple[Sought, ...]
) -> Measured:
    n, k = data
    index, knots = partial(complex_index, n, k), np.union1d(n.knots, k.knots if k else [])
    wavelength = fitted_wavelengths(knots, *window)
    with np.errstate(invalid="ignore"):
        used = index(wavelength)
    if not np.isfinite(used).all() or (used.real < 0).any():
        raise InputError(
            'n is negative or not finite in the light\'s range; if the table is of ε, set `holds = "eps"`'
        )
    digest = content_hash(_leading_digits(np.stack([wavelength, used.real, used.imag])), resonances)
    unfitted = Measured(digest, index, _NO_FIT, _NO_FIT, name=name)
    return _fitted(unfitted, name, tuple(knots.tolist()), window, resonances)


def _leading_digits(values: Array) -> bytes:
    """Twelve of each number, however small it is: the rest may differ from one machine to the next."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa, 12) + 0.0, exponent).astype("<f8").tobytes()


@lru_cache(maxsize=32)  # a sweep reads its job again for each point
def _fitted(
    data: Measured,
    name: str,
    knots: tuple[float, ...],
    window: tuple[float, float],
    resonances: tuple[Sought, ...],
) -> Measured:
    coarse = fit_index(
        data.index, np.array(knots), *window, replace(data, metallic=metallic_in(data, window))
    )
    return replace(data, fit=refined(coarse, data.index, np.array(knots), resonances), coarse_fit=coarse)
