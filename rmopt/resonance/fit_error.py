"""How far the fits of measured materials move a fast spectrum or a pole from the result on the data.

Waves gather the phase kz·k0·d, so a relative error η in an index does at most about what a relative change η
of the energy does. A pole thus moves by η·|E|, and a spectrum by what a detuning of η changes in it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.structure.materials import Material, Measured
from rmopt.structure.stack import Stack

_NEGLIGIBLE = 1e-9  # a detuning that moves a line of Q = 10⁶ by a thousandth of its width
_LARGEST_STEP = 2e-5  # of the energy: within any entry's range, and below a fringe of a millimetre of glass
_MARGIN = 2.0


def _detuning(
    materials: Iterable[Material], basis: Basis, energy: Array, thickness: float, depth: float = 0.0
) -> Array:
    """η = |Δε| / 2|ε| of the worst material at real energies, for the fits that hold at `depth`.

    Towards grazing, (kz/k0)² takes the place of ε, until kz no longer gathers a radian in the `thickness`.
    """
    worst, least_kz = np.zeros(len(energy)), HBAR_C / (energy * max(thickness, 1e-9))
    for material in {part for each in materials for part in each.parts if isinstance(part, Measured)}:
        eps = material.eps(energy)
        kz_squared = np.maximum(np.abs(basis.kz_squared(material, energy)[:, 0]), least_kz**2)
        miss = np.abs(material.analytic(depth).eps(energy) - eps)
        worst = np.maximum(worst, miss / (2 * np.minimum(np.abs(eps), kz_squared)))
    return worst


class Detuned(NamedTuple):
    """Each is [energy]."""

    detuning: Array  # η
    step: Array  # the relative change of energy at which its effect is measured
    energy: Array  # after that step


def detunings(stacks: Sequence[Stack], basis: Basis, energy: Array, mismatch: float = 0.0) -> Detuned | None:
    """None if the slabs have no measured materials, or the fits are exact.

    `mismatch` is the η between the job's fits and those in its entries.
    """
    slabs = {item.slab for stack in stacks for item in stack.items}
    medium = stacks[0].media.outer.above if basis.offsets_in else basis.medium
    materials = [medium, *(material for slab in slabs for material in slab.materials)]
    detuning = mismatch + _detuning(materials, basis, energy, max(stack.thickness for stack in stacks))
    if detuning.max() < _NEGLIGIBLE:
        return None
    step = np.clip(detuning, _NEGLIGIBLE, _LARGEST_STEP)
    inwards = np.where(energy < (energy.min() + energy.max()) / 2, 1, -1)
    return Detuned(detuning, step, energy * (1 + inwards * step))


def fit_effect(detuned: Detuned, size: Array, change: Array) -> Array:
    """In R or T, from the `size` of the waves a and of their `change` by the step, as roots of efficiencies.

    |Δ|a|²| ≤ 2|a||Δa| + |Δa|², whatever the phase of Δε. The faces add Δr ≈ η at any energy.
    """
    miss = _MARGIN * detuned.detuning * (change / detuned.step + 1)
    return np.minimum(miss * (2 * size + miss), 1)


def with_fit_errors(
    stacks: Sequence[Stack],
    outlets: Outlets,
    evaluate: Callable[[Outlets], list[Response]],
    mismatch: float = 0.0,
) -> list[Response]:
    """`evaluate(outlets)`, the stacks' fast responses, with the effect of the fits in their error estimates.

    That takes a second evaluation, if there are any `detunings`.
    """
    responses = evaluate(outlets)
    if (detuned := detunings(stacks, outlets.basis, outlets.energy, mismatch)) is None:
        return responses

    def effect(own: Response, other: Response, side: str) -> Array:
        change = replace(
            own,
            reflected=other.reflected - own.reflected,
            transmitted=other.transmitted - own.transmitted,
            echoes=None,
        )
        direct = fit_effect(detuned, *(np.sqrt(np.abs(each.efficiency(side))) for each in (own, change)))
        if own.echoes is None:
            return direct
        return direct + _MARGIN * detuned.detuning / detuned.step * np.abs(other.echoes - own.echoes).sum(
            axis=-1
        )

    return [
        replace(own, error=own.error + np.maximum(effect(own, other, "R"), effect(own, other, "T")))
        for own, other in zip(responses, evaluate(replace(outlets, energy=detuned.energy)))
    ]


def pole_fit_errors(stack: Stack, basis: Basis, poles: Array) -> Array:
    """In meV, from the largest η across each line; zero with no measured materials."""
    measured = [part for each in stack.materials for part in each.parts if isinstance(part, Measured)]
    errors = np.zeros(len(poles))
    for number, pole in enumerate(poles if measured else ()):
        pieces, depth = measured[0].fit.pieces, abs(pole.imag)
        line = np.clip(pole.real + depth * np.linspace(-1, 1, 9), pieces[0].low, pieces[-1].high)
        errors[number] = abs(pole) * _detuning(measured, basis, line, stack.thickness, depth).max()
    return errors
