"""Li's rule along the true normal of a sloped wall, in one slice of a 1D layer.

A staircase would give the inverse rule to E_x, though the component that jumps is the one along the normal
n = (cos α, 0, ∓sin α), with the upper sign at a stripe's right wall. With ε₊ and ε₋ for Li's matrices in the
axes of these two normals, and s(x) for a smooth function that is +1 at right walls and −1 at left ones,

    ε = (ε₊ + ε₋)/2 + ([s]·(ε₊ − ε₋) + (ε₊ − ε₋)·[s])/4.

The two rules differ only at the walls, so what s does between them hardly matters. The result is
reciprocal if the materials are, conserves energy if they do, and is Li's own at α = 0.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import array_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice
from rmopt.structure.layer import Layer
from rmopt.structure.regions import walls_of

Rows = list[list[Array]]  # ε's matrices by row and column, each [case or 1, order, order]


class Tilt(NamedTuple):
    angle: Array  # α in radians, [candidate or 1]
    sides: Array  # the Fourier coefficients of s, [candidate or 1, order]


def tilt_of(layer: Layer, lattice: Lattice, stretch: Array | None, orders: Array) -> Tilt:
    """s is a sum of Gaussians, one at each wall, which narrow as the harmonics rise.

    Those of two walls cancel as they meet, so nothing jumps when a stripe closes or two merge.
    """
    walls = walls_of(layer, lattice.vectors[0][0], 1.0 if stretch is None else stretch)
    signs = walls.sides * (walls.labels != np.roll(walls.labels, 1, axis=1))
    comb = (signs[:, None] @ np.exp(-2j * np.pi * orders * walls.positions[..., None]))[:, 0]
    bell = np.exp(-(orders**2) / len(lattice.orders))
    return Tilt(np.radians(array_of(layer.tilt)).reshape(-1), comb * (bell / bell.sum()))


def _signed(difference: Array, sides: Array) -> Array:
    return (sides @ difference + difference @ sides) / 2


def tilted_scalar(laurent: Array, inverse_rule: Array, angle: Array, sides: Array) -> Rows:
    """For isotropic materials ε± = [ε] − Δ·n·nᵀ, where Δ = [ε] − [1/ε]⁻¹."""
    cos, sin = (each[:, None, None] for each in (np.cos(angle), np.sin(angle)))
    delta, zero = laurent - inverse_rule, np.zeros((1, *laurent.shape[1:]))
    mixed = sin * cos * _signed(delta, sides)
    return [
        [laurent - cos**2 * delta, zero, mixed],
        [zero, laurent, zero],
        [mixed, zero, laurent - sin**2 * delta],
    ]


def tilted_tensor(li_rule: Callable[[Array], Rows], eps: Array, angle: Array, sides: Array) -> Rows:
    """`eps` is [case or 1, material, xyz, xyz], and `li_rule` factorises one for walls normal to x."""

    def along_normal(cos: Array, sin: Array) -> Rows:
        zero = 0 * cos
        axes = np.transpose(
            array_of([[cos, zero, -sin], [zero, zero + 1, zero], [sin, zero, cos]]), (2, 0, 1)
        )
        own = li_rule(axes[:, None] @ eps @ axes[:, None].mT)
        coupled = ((0, 2), (1,), (0, 2))  # the turn is about y
        return [
            [
                reduce(
                    add,
                    (
                        (axes[:, i, a] * axes[:, j, b])[:, None, None] * own[i][j]
                        for i in rows
                        for j in columns
                    ),
                )
                for b, columns in enumerate(coupled)
            ]
            for a, rows in enumerate(coupled)
        ]

    right, left = (along_normal(np.cos(angle), sign * np.sin(angle)) for sign in (1, -1))
    return [[(a + b + _signed(a - b, sides)) / 2 for a, b in zip(*rows)] for rows in zip(right, left)]
