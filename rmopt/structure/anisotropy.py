"""Tensors of permittivity, or of a sheet's conductance. The axes are right-handed, with z down the stack."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmopt.base.tracing import Traced, array_of, number, value_of, vanishes
from rmopt.base.units import Array
from rmopt.structure.lattice import rotation
from rmopt.structure.materials import Material

Matrix = tuple[tuple[Any, ...], ...]
_IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
UP_DOWN = np.diag([1.0, 1.0, -1.0])  # a layer that has this symmetry is the same from above and from below
PLANE_OF_INCIDENCE = np.diag([1.0, -1.0, 1.0])  # and one that has this keeps s and p apart on a 1D lattice
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Component:
    row: int
    column: int
    material: Material  # isotropic: its ε, or its conductance, is this component


@dataclass(frozen=True)
class Anisotropic(Material):
    """A·T·Aᵀ. T has the `components` in the material's own axes, which are the columns of A = `turn`·`axes`.

    `axes` are the job's, and may vary. `turn` is what the slab's flip, mirror and rotation add.
    """

    components: tuple[Component, ...]
    axes: Matrix = _IDENTITY
    turn: Matrix = _IDENTITY

    def _direction(self, component: Component) -> Array:
        """What the component adds to the tensor per unit of its value, [candidate (if any), xyz, xyz]."""
        axes = _candidates_first(self.turn) @ _candidates_first(self.axes)
        return axes[..., :, None, component.row] * axes[..., None, :, component.column]

    def _sum(self, components: list[Component], energy: Array) -> Array:
        terms = [each.material.tensor(energy)[..., :1, :1] * self._direction(each) for each in components]
        return sum(terms[1:], terms[0])

    def tensor(self, energy: Array) -> Array:
        return self._sum(list(self.components), energy)

    def eps(self, energy: Array) -> Array:
        """The largest of its diagonal components."""
        values = np.array(np.broadcast_arrays(*(value_of(each.eps(energy)) for each in self.diagonal)))
        return np.take_along_axis(values, np.abs(values).argmax(axis=0)[None], axis=0)[0]

    @property
    def diagonal(self) -> list[Material]:
        return [each.material for each in self.components if each.row == each.column]

    @cached_property
    def _terms(self) -> list[Array]:
        """It is a weighted sum of these at every energy: one for each dispersive part, and the rest."""
        by_part: dict[Material, Array] = {}
        for each in self.components:
            if each.material.dispersive:
                by_part[each.material] = by_part.get(each.material, 0.0) + self._direction(each)
        constant = [each for each in self.components if not each.material.dispersive]
        return [*by_part.values(), *([self._sum(constant, np.ones(1))] if constant else [])]

    def has_symmetry(self, operation: Array) -> bool:
        """If it varies: whether every candidate has it, and every traced change keeps it."""
        operation = in_space(operation)
        return all(
            vanishes(operation @ term @ operation.T - term, _ROUNDING * np.abs(value_of(term)).max())
            for term in self._terms
        )

    @property
    def is_isotropic(self) -> bool:
        return False

    @cached_property
    def is_axial(self) -> bool:
        return self.has_symmetry(_QUARTER_TURN) and self.has_symmetry(PLANE_OF_INCIDENCE)

    @property
    def is_sheet(self) -> bool:
        return self.parts[0].is_sheet

    @property
    def parts(self) -> tuple[Material, ...]:
        return tuple(each.material for each in self.components)

    def turned(self, operation: Array) -> Material:
        """`operation` may be traced, with any axis of candidates last."""
        turn = _candidates_first(in_space(operation)) @ _candidates_first(self.turn)
        turn = turn if isinstance(turn, Traced) else np.round(turn, 15) + 0.0
        return replace(self, turn=tuple(tuple(number(turn[..., a, b]) for b in range(3)) for a in range(3)))

    @property
    def unturned(self) -> Material:
        return replace(self, turn=_IDENTITY)

    @property
    def dispersive(self) -> bool:
        return any(each.dispersive for each in self.parts)

    @property
    def joints(self) -> tuple[float, ...]:
        return tuple(sorted({joint for each in self.parts for joint in each.joints}))

    @property
    def reach(self) -> float:
        return min(each.reach for each in self.parts)

    @property
    def fit_error(self) -> float | None:
        return max((each.fit_error for each in self.parts if each.fit_error is not None), default=None)

    def analytic(self, depth: float = 0.0) -> Material:
        components = tuple(replace(each, material=each.material.analytic(depth)) for each in self.components)
        return self if components == self.components else replace(self, components=components)


def in_space(operation: Array) -> Array:
    """A 3 × 3 matrix. One of the plane leaves z as it is."""
    if len(operation) == 3:
        return operation
    return array_of([[*operation[0], 0.0], [*operation[1], 0.0], [0.0, 0.0, 1.0]])


def _candidates_first(matrix: Matrix | Array) -> Array:
    found = array_of(matrix)
    return found if found.ndim == 2 else np.transpose(found, (2, 0, 1))


def axes_at(tilt: Any, azimuth: Any, roll: Any) -> Matrix:
    """Axes turned by `roll` about z, then by `tilt` from z towards x, then by `azimuth` about z."""
    (cos_t, sin_t), (cos_a, sin_a), (cos_r, sin_r) = (rotation(each)[:, 0] for each in (tilt, azimuth, roll))
    rows = (
        (cos_a * cos_t * cos_r - sin_a * sin_r, -cos_a * cos_t * sin_r - sin_a * cos_r, cos_a * sin_t),
        (sin_a * cos_t * cos_r + cos_a * sin_r, -sin_a * cos_t * sin_r + cos_a * cos_r, sin_a * sin_t),
        (-sin_t * cos_r, sin_t * sin_r, cos_t),
    )
    return tuple(tuple(map(number, row)) for row in rows)
