"""Port S-matrices of single layers, uniform or patterned."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rmopt.base.tracing import is_recording, value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import S
from rmopt.fmm.batch import Batch
from rmopt.fmm.doubling import DoubledLayer, Excitation, Slice, doublings
from rmopt.fmm.matrices import LARGEST_IN_LANES, held, is_lanes, suits_lanes
from rmopt.fmm.modes import Modes, decaying
from rmopt.fmm.parities import Parities
from rmopt.fmm.smatrix import Quadrants, star
from rmopt.fmm.tensors import axial_part
from rmopt.structure.materials import Material

_DEEPEST = 1000.0  # k0·thickness·|√Q|; the rounding error of doubling grows in proportion to it


def from_parities(even: Array, odd: Array) -> Quadrants:
    """A layer is its own mirror image in z, so two half-size reflections give all of it."""
    reflection, transmission = (even + odd) / 2, (even - odd) / 2
    return Quadrants(reflection, transmission, transmission, reflection)


def from_quotients(parities: Parities) -> Quadrants:
    return from_parities(parities.even.matrix(), parities.odd.matrix())


def _film_parities(p: Array, q: Array, depth: Array) -> tuple[Array, Array]:
    """The even and odd reflections of dE/dz = i·P·h, dh/dz = i·Q·E, for numbers P and Q."""
    squared = p * q
    # At kz = 0 the layer is smooth in kz², but its closed form is 0/0.
    kz = decaying(np.sqrt(squared + 1e-18 * np.equal(squared, 0)), depth)
    change = np.expm1(1j * kz * depth)
    cosine, sine = 2 + change, -change / kz
    even_h, odd_e = q * sine, p * sine
    return (cosine - even_h) / (cosine + even_h), (odd_e - cosine) / (odd_e + cosine)


def _film_equations(batch: Batch, material: Material) -> tuple[Array, Array]:
    """P and Q, [case, channel]. A sheet is a film of depth 1 with P = 0 and Q = iσ."""
    if material.is_isotropic and not material.is_sheet:
        along = vertical = batch.material(material).eps(batch.energy)[:, None]
    else:
        along, vertical = axial_part(batch.tensor(material))
    if material.is_sheet:
        return np.zeros(batch.k_squared.shape), 1j * along * np.ones(batch.basis.size)
    is_s = batch.basis.polarization == S
    return np.where(is_s, 1, (vertical - batch.k_squared) / vertical), along - is_s * batch.k_squared


def uniform_layers(batch: Batch, layers: Sequence[tuple[Material, float]]) -> Quadrants:
    """The diagonal S-matrix of some (material, thickness) laid one on another, in closed form.

    It is exact for axial materials. Of others, which only a backing may hold, it takes the axial part.
    """
    materials = list(dict.fromkeys(material for material, _ in layers))
    which = np.array([materials.index(material) for material, _ in layers])
    p, q = (np.stack(parts)[which] for parts in zip(*(_film_equations(batch, each) for each in materials)))
    depth = batch.depths([thickness for _, thickness in layers])
    if any(are_sheets := [material.is_sheet for material in materials]):
        depth = np.where(np.array(are_sheets)[which, None, None], 1.0, depth)
    even, odd = _film_parities(p, q, depth)
    # Each layer is one row. Neighbours are joined in pairs, so that a thousand layers take ten steps.
    rows = from_parities(even.reshape(len(layers), -1), odd.reshape(len(layers), -1))
    while (count := len(rows.top)) > 1:
        pairs = star(
            *(Quadrants(*(part[first : count - count % 2 : 2] for part in rows)) for first in (0, 1))
        )
        rows = Quadrants(*(np.concatenate([a, b[-1:]]) for a, b in zip(pairs, rows))) if count % 2 else pairs
    return Quadrants(*(part.reshape(len(batch), -1) for part in rows))


class PatternedBlock:
    """One symmetry block of a patterned layer, from its P (None for the identity) and Q.

    `largest_index` bounds Re kz/k0 of its modes.
    """

    def __init__(
        self,
        p: Array | None,
        q: Array,
        depth: Array,
        batch: Batch,
        largest_index: float = np.inf,
        by_modes: bool = False,
    ) -> None:
        self.is_differentiable = is_recording(p, q, depth)
        self.inputs: tuple[Array, ...] = ()
        self._depth, (cases, size) = depth, q.shape[:2]
        self._solved: Modes | Slice | DoubledLayer
        if by_modes and not self.is_differentiable:
            self._solved = Modes.of(p, q)
            return
        half = depth[..., None] / 2
        self.inputs = (half[:, 0] * np.ones(size) if p is None else half * p, half * q)
        in_lanes = batch.compiled and suits_lanes(cases, size)
        scaled_p, scaled_q = (held(value_of(each), cases, in_lanes) for each in self.inputs)
        deepest = np.abs(value_of(half)).max()  # zero where a field is sampled on the layer's face
        thin = Slice(scaled_p, scaled_q, largest_index * deepest if deepest else 0.0)
        is_whole = not (thin.doublings or in_lanes or self.is_differentiable)
        self._solved = thin if is_whole else DoubledLayer(thin, self.is_differentiable)

    def parities(self) -> Parities | None:
        """Where the method ends in quotients."""
        if isinstance(self._solved, DoubledLayer):
            return None
        return (
            self._solved.parities(self._depth) if isinstance(self._solved, Modes) else self._solved.parities()
        )

    @cached_property
    def quadrants(self) -> Quadrants:
        if isinstance(self._solved, Modes):
            return from_quotients(self._solved.parities(self._depth))
        if isinstance(self._solved, Slice):
            self._solved = DoubledLayer(self._solved)
        reflection, transmission = self._solved.reflection, self._solved.transmission
        return Quadrants(reflection, transmission, transmission, reflection)

    def cotangents(
        self, waves: tuple[Array, Array], adjoint: tuple[Array, Array]
    ) -> list[tuple[Array, Array]]:
        """From the waves that come in from above and from below, each [case, member, source]."""
        cases, in_lanes = len(waves[0]), is_lanes(self.quadrants.top)
        even, odd = (
            Excitation(
                held(waves[0] + sign * waves[1], cases, in_lanes),
                held((adjoint[0] + sign * adjoint[1]).mT / 2, cases, in_lanes),
            )
            for sign in (1, -1)
        )
        assert isinstance(self._solved, DoubledLayer)
        (p, q), (of_p, of_q) = self.inputs, self._solved.pullback(even, odd)
        return [(p, of_p.diagonal(axis1=1, axis2=2) if p.ndim == 2 else of_p), (q, of_q)]


def suits_modes(q: Array, depth: Array, largest_index: float) -> bool:
    """Whether, in Fourier orders, the modes are faster or more exact than doubling.

    A large real layer stays real in its modes, and otherwise only up to its first doubling.
    """
    q, deepest = value_of(q), float(np.abs(value_of(depth)).max())
    phase = deepest * float(np.abs(q.diagonal(axis1=1, axis2=2)).max()) ** 0.5
    if q.shape[1] > LARGEST_IN_LANES and not np.iscomplexobj(q) and phase <= _DEEPEST:
        return doublings(phase / 2, largest_index * deepest / 2) > 0
    return phase > _DEEPEST
