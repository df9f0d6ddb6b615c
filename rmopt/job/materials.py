"""The `[materials]` table."""

from pathlib import Path

import numpy as np

from rmopt.base.errors import InputError, located, warn
from rmopt.base.units import HC, Array
from rmopt.job.schema import MaterialTable
from rmopt.readers import database
from rmopt.readers.curves import Curve, read_index
from rmopt.structure.index_fit import fit_index
from rmopt.structure.materials import Linear, Material, Oscillators

_POOR_FIT = 2e-3  # in n + ik


def user_path(folder: Path, name: str) -> Path:
    """Relative to the job file. A path typed on Windows works elsewhere too."""
    path = folder / name
    return folder / name.replace("\\", "/") if "\\" in name and not path.exists() else path


def material_from(table: MaterialTable, name: str, window: tuple[float, float], folder: Path) -> Material:
    kind = table.one_of("eps", "n", "drude", "lorentz", "sellmeier", "database", "file")
    if kind != "eps":
        table.refuse(["slope_per_mev", "at_mev"], "goes with `eps` only")
    elif table.given("slope_per_mev") and not table.given("at_mev"):
        raise InputError("is missing; `slope_per_mev` needs the energy at which ε equals `eps`", "at_mev")
    if kind != "file":
        table.refuse(["unit", "decimal"], "goes with `file` only")
    with located(kind):
        material = (
            _measured(table, name, window, folder) if kind in ("database", "file") else _analytic(table, name)
        )
        _check(material, table, window)
    return material


def _analytic(table: MaterialTable, name: str) -> Material:
    if table.drude:
        return Oscillators(
            table.drude.eps_inf, ((table.drude.plasma_mev**2, 0.0, table.drude.damping_mev),), name=name
        )
    if table.lorentz:
        terms = [
            (each.strength * each.energy_mev**2, each.energy_mev, each.damping_mev)
            for each in table.lorentz.oscillators
        ]
        return Oscillators(table.lorentz.eps_inf, tuple(terms), name=name)
    if sellmeier := table.sellmeier:
        if len(sellmeier.b) != len(sellmeier.c_um2):
            raise InputError("`b` and `c_um2` must be equally long")
        pairs = list(zip(sellmeier.b, sellmeier.c_um2))
        terms = [(b * HC**2 / (1e6 * c), HC / (1e3 * c**0.5), 0.0) for b, c in pairs if c]
        return Oscillators(sellmeier.eps_inf + sum(b for b, c in pairs if not c), tuple(terms), name=name)
    if table.n is not None:
        if table.n.real < 0:
            raise InputError(f"its real part must not be negative, and is {table.n.real:g}")
        if table.n.imag < 0 and not table.gain:
            raise _gain()
        return Linear(table.n**2, name=name)
    return Linear(table.eps, table.slope_per_mev, table.at_mev if table.slope_per_mev else 0.0, name=name)


def _tabulated(curve: Curve) -> database.Data:
    # Rounded, so that one table gives one library key in whichever unit it is written.
    return database.Data.table(np.round(HC / curve.energy, 7), curve.values)


def _measured(table: MaterialTable, name: str, window: tuple[float, float], folder: Path) -> Material:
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

    def index(nm: Array) -> Array:
        return n.at(nm) + 1j * (k.at(nm) if k else 0)

    knots = np.union1d(n.knots, k.knots if k else [])
    with np.errstate(invalid="ignore"):
        used = index(np.union1d(np.linspace(short, long, 101), knots[(knots > short) & (knots < long)]))
    if not np.isfinite(used).all() or (used.real < 0).any():
        raise InputError("n is negative or not finite in the light's range")
    if (used.imag < 0).any() and not table.gain:
        raise _gain()
    material = fit_index(index, knots, *window, name)
    if material.error > _POOR_FIT:
        warn(
            f"materials.{name}: the analytic fit is off the data by up to {material.error:.1e} in n + ik; "
            "a narrower range fits better"
        )
    return material


def _gain() -> InputError:
    return InputError(
        "a negative imaginary part means gain: the convention here is exp(-iωt), where loss is Im ε > 0 and "
        "n + ik with k > 0. Change the sign, or set `gain = true` if gain is meant"
    )


def _check(material: Material, table: MaterialTable, window: tuple[float, float]) -> None:
    for weight, centre, damping in material.terms if isinstance(material, Oscillators) else ():
        if weight and damping == 0 and window[0] <= centre <= window[1]:
            raise InputError(
                f"ε is infinite at {centre:g} meV, inside the light's range; give that resonance some damping"
            )
    eps = material.eps(np.linspace(*window, 257))
    if not np.isfinite(eps).all() or np.abs(eps).max() > 1e12:
        raise InputError("ε is not finite, or past the limit of 1e12")
    if (np.abs(eps) < 1e-12).any():
        raise InputError("ε is zero, where the fields have no solution; give it a little loss")
    if not table.gain and not table.given("database", "file") and (eps.imag < -1e-12).any():
        raise _gain()
