"""Targets of a match that depend on the angle of incidence."""

from dataclasses import dataclass

import numpy as np

from rmopt.base.units import HC, Array
from rmopt.problem.expressions import Expression
from rmopt.structure.light import Light

FORMULA_NAMES = ("theta", "phi", "energy_mev", "wavelength_nm")


@dataclass(frozen=True)
class TargetTable:
    """Linear between its points. With one energy, it is the same at all."""

    axis: str  # theta or phi
    angles: tuple[float, ...]  # rising
    energies: tuple[float, ...]  # meV, rising
    values: tuple[tuple[float, ...], ...]  # [angle, energy]

    def at(self, light: Light) -> Array:
        """For one direction, [energy]."""
        place = float(np.interp(getattr(light, self.axis), self.angles, np.arange(len(self.angles))))
        below, above = (np.array(self.values[int(row)]) for row in (np.floor(place), np.ceil(place)))
        return np.interp(light.energies, self.energies, below + place % 1 * (above - below))


@dataclass(frozen=True)
class TargetFormula:
    """An expression in `FORMULA_NAMES`."""

    expression: Expression

    def at(self, light: Light) -> Array:
        """For one direction, [energy]."""
        values = light.theta, light.phi, light.energies, HC / light.energies
        return self.expression.on_arrays(dict(zip(FORMULA_NAMES, values))) + np.zeros(len(light.energies))


AngleTarget = TargetTable | TargetFormula
