"""The field of a body at one energy: inside it, and in the orders beyond the channels that surround it."""

from collections.abc import Sequence

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.any_layer import solved_system
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import Body
from rmopt.fmm.body_operators import excited_by
from rmopt.fmm.faces import in_backing
from rmopt.fmm.smatrix import Quadrants, solve_chain
from rmopt.fmm.symmetry import blocks_of
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backing


def waves_between(
    parts: Sequence[Quadrants], from_above: Array, from_below: Array
) -> list[tuple[Array, Array]]:
    """Tangential E and h at every face of a chain, at one energy, from the port waves that enter it."""
    sizes = [len(from_above), *(part.bottom.shape[1] for part in parts)]
    quiet = [np.zeros((1, size, 1)) for size in sizes]
    down, up = solve_chain(
        parts,
        (quiet[0][..., 0], quiet[-1][..., 0]),
        [from_above[None, :, None], *quiet[1:]],
        [*quiet[:-1], from_below[None, :, None]],
    )
    return [((a + b).ravel(), (a - b).ravel()) for a, b in zip(down, up)]


class BodyField:
    """From the port waves that arrive at its two faces."""

    def __init__(self, body: Body, batch: Batch, from_above: Array, from_below: Array) -> None:
        (block,) = blocks_of(batch.fixed_basis, ())
        interior = body.interior(batch, excited_by(block, batch.fixed_basis))
        self.body, self._batch, self._operators = body, batch, interior.operators
        self.wide = interior.operators.wide
        # e and h at the faces of its layers
        self._faces = waves_between(interior.chain(block), from_above, from_below)[1:-1]

    def flux(self, face: int) -> float:
        """Downwards, through the top of one of its layers, or the bottom of the last."""
        e, h = self._faces[face]
        return float(np.vdot(e, h).real)

    def inside(self, layer: int, depth: float, points: Array) -> Array:
        """E and H, [6, point], at `depth` below the top of one of its layers."""
        operators, batch, space = self._operators, self._batch, self.body.discretization.whole
        system = operators.system(layer, self.body.layers[layer].layer)
        parts = (depth, max(0.0, self.body.layers[layer].layer.thickness - depth))
        halves = [solved_system(system, batch.depth(part), batch).quadrants for part in parts]
        (top_e, top_h), (bottom_e, bottom_h) = self._faces[layer : layer + 2]
        e, h = waves_between(halves, (top_e + top_h) / 2, (bottom_e - bottom_h) / 2)[1]
        ez = (
            operators.permittivity(layer)
            .vertical_field(e[:, None], operators.gradient[1] @ h[:, None])
            .ravel()
        )
        hz = operators.curl[0][0] @ e
        (ex, ey), (hy, minus_hx) = map(self._components, (e, h))
        broken, continuous = space.sampled(points[:, 0] / batch.basis.lattice.vectors[0][0])
        bloch = np.exp(1j * batch.energy / HBAR_C * (points @ batch.basis.k_over_k0(batch.energy)[0, 0]))
        fields = (
            broken @ ex,
            continuous @ ey,
            continuous @ ez,
            -continuous @ minus_hx,
            broken @ hy,
            broken @ hz,
        )
        return np.array(fields) * bloch

    def _components(self, values: Array) -> Array:
        both = np.zeros((2, self._operators.space.size), complex)
        both[list(self._operators.axes)] = values.reshape(-1, both.shape[1])
        return both

    def beyond_channels(self, is_above: bool, distance: float) -> tuple[Array, Array]:
        """E and h at `distance` from a face, in the channels of `wide`, with zero in the stack's own."""
        side = 0 if is_above else -1
        at_face = self._operators.beyond_channels(self._faces[side][0][None, :, None])[0, :, 0]
        backing = self.body.backings[side]
        (e,), (h,) = in_backing(backing, *_cut(backing, distance), self.wide)
        return at_face * e, at_face * h * (-1 if is_above else 1)


def _cut(backing: Backing, distance: float) -> tuple[list[tuple[Material, float]], Backing]:
    """The films up to `distance`, and what lies beyond."""
    passed, rest = [], []
    for material, thickness in backing.films:
        part = min(thickness, distance)
        passed += [] if material.is_sheet else [(material, part)]  # no near field is followed past a sheet
        rest.append((material, thickness - part))
        distance -= part
    return [*passed, (backing.medium, distance)], Backing(backing.medium, tuple(rest))
