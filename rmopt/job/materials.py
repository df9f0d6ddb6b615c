"""The `[materials]` table."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base.errors import InputError, located, require
from rmopt.base.hashing import content_hash
from rmopt.base.tracing import number, value_of
from rmopt.base.units import HC, Array
from rmopt.job.material_tables import MaterialTable
from rmopt.readers import database
from rmopt.readers.curves import Curve, read_index
from rmopt.structure.close_fit import Sought, refined
from rmopt.structure.index_fit import fit_index, fitted_wavelengths
from rmopt.structure.materials import Fitted, Linear, Material, Measured, Oscillators
from rmopt.structure.metals import metallic_in

_NO_FIT = Fitted(())
_GAIN = (
    "a negative imaginary part means gain: the convention here is exp(-iωt), where loss is Im ε > 0 and "
    "n + ik with k > 0. Change the sign, or set `gain = true` if gain is meant"
)


def user_path(folder: Path, name: str) -> Path:
    """Relative to the job file. A path typed on Windows works elsewhere too."""
    path = folder / name
    return folder / name.replace("\\", "/") if "\\" in name and not path.exists() else path


def material_from(
    table: MaterialTable,
    name: str,
    window: tuple[float, float],
    folder: Path,
    resonances: tuple[Sought, ...] = (),
) -> Material:
    """The fit of measured data is kept smooth around the `resonances` that the job seeks."""
    kind = table.one_of("eps", "n", "drude", "lorentz", "sellmeier", "database", "file")
    if kind != "eps":
        table.refuse(["slope_per_mev", "at_mev"], "goes with `eps` only")
    elif table.given("slope_per_mev") and not table.given("at_mev"):
        raise InputError("is missing; `slope_per_mev` needs the energy at which ε equals `eps`", "at_mev")
    if kind != "file":
        table.refuse(["unit", "decimal"], "goes with `file` only")
    with located(kind):
        is_measured = kind in ("database", "file")
        material = (
            _measured(table, name, window, folder, resonances) if is_measured else _analytic(table, name)
        )
        _check(material, table, window)
    return replace(material, metallic=metallic_in(material, window))


def _oscillators(eps_inf: Any, terms: list[tuple[Any, Any, Any]], name: str) -> Oscillators:
    return Oscillators(
        number(eps_inf), tuple((number(w), number(c), number(d)) for w, c, d in terms), name=name
    )


def _analytic(table: MaterialTable, name: str) -> Material:
    if drude := table.drude:
        return _oscillators(drude.eps_inf, [(drude.plasma_mev**2, 0.0, drude.damping_mev)], name)
    if table.lorentz:
        terms = [
            (each.strength * each.energy_mev**2, each.energy_mev, each.damping_mev)
            for each in table.lorentz.oscillators
        ]
        return _oscillators(table.lorentz.eps_inf, terms, name)
    if sellmeier := table.sellmeier:
        if len(sellmeier.b) != len(sellmeier.c_um2):
            raise InputError("`b` and `c_um2` must be equally long")
        pairs = list(zip(sellmeier.b, sellmeier.c_um2))
        terms = [(b * HC**2 / (1e6 * c), HC / (1e3 * c**0.5), 0.0) for b, c in pairs if c != 0]
        return _oscillators(sellmeier.eps_inf + sum(b for b, c in pairs if c == 0), terms, name)
    if table.n is not None:
        index = value_of(table.n)
        require(index.real >= 0, f"its real part must not be negative, and is {np.min(index.real):g}")
        require((index.imag >= 0) | table.gain, _GAIN)
        return Linear(number(table.n**2), name=name)
    return Linear(
        table.eps, table.slope_per_mev, table.at_mev if table.slope_per_mev != 0 else 0.0, name=name
    )


def _tabulated(curve: Curve) -> database.Data:
    # Rounded, so that one table gives one library key in whichever unit it is written.
    return database.Data.table(np.round(HC / curve.energy, 7), curve.values)


def _measured(
    table: MaterialTable, name: str, window: tuple[float, float], folder: Path, resonances: tuple[Sought, ...]
) -> Material:
    if table.given("database"):
        n, k = database.lookup(table.database)
    else:
        n_curve, k_curve = read_index(user_path(folder, table.file), table.unit, table.decimal)
        n, k = _tabulated(n_curve), _tabulated(k_curve) if k_curve else None
    short, long = HC / window[1], HC / window[0]
    for symbol, data in (("n", n), ("k", k)):
        if data and (short < data.knots[0] * (1 - 1e-7) or long > data.knots[-1] * (1 + 1e-7)):
            raise InputError(
                f"{table.database or table.file} has {symbol} from {data.knots[0]:g} to "
                f"{data.knots[-1]:g} nm, and the "
                f"light's range, {short:g} to {long:g} nm, reaches outside it; data is never extrapolated"
            )
    index, knots = partial(database.complex_index, n, k), np.union1d(n.knots, k.knots if k else [])
    wavelength = fitted_wavelengths(knots, *window)
    with np.errstate(invalid="ignore"):
        used = index(wavelength)
    if not np.isfinite(used).all() or (used.real < 0).any():
        raise InputError("n is negative or not finite in the light's range")
    if (used.imag < 0).any() and not table.gain:
        raise InputError(_GAIN)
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


def _check(material: Material, table: MaterialTable, window: tuple[float, float]) -> None:
    """A varied material is checked for each candidate."""
    for term in material.terms if isinstance(material, Oscillators) else ():
        weight, centre, damping = map(value_of, term)
        require(
            np.equal(weight, 0) | np.not_equal(damping, 0) | (centre < window[0]) | (centre > window[1]),
            f"ε is infinite at {np.min(centre):g} meV, inside the light's range; "
            "give that resonance some damping",
        )
    eps = value_of(material.eps(np.linspace(*window, 257)[:, None]))  # [energy, candidate]
    require((np.abs(eps) <= 1e12).all(axis=0), "ε is not finite, or past the limit of 1e12")
    require(
        (np.abs(eps) >= 1e-12).all(axis=0),
        "ε is zero, where the fields have no solution; give it a little loss",
    )
    if not table.gain and not table.given("database", "file"):
        require((eps.imag >= -1e-12).all(axis=0), _GAIN)
