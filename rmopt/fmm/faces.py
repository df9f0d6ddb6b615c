"""The face of a body, where its unknowns meet the channels.

With e and h the body's tangential fields, and F its Fourier coefficients in the channels, the field outside
is E = F·e, and h = F†·H − Y·e. Y = Σ Fₘ†·Yₘ·Fₘ is the admittance of all the orders that are no channels,
which decay into the backing. In ports, with the *load* Z = F†F + Y and waves A from outside and b from
inside,

    e = 2·(1 + Z)⁻¹·(F†·A + b),

and the waves that leave are F·e − A and e − b. That is passive and reciprocal for any count of channels.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import S
from rmopt.fmm.batch import Batch
from rmopt.fmm.matrices import combination, held, inverse
from rmopt.fmm.single_layer import uniform_layers
from rmopt.fmm.smatrix import Quadrants, junction
from rmopt.fmm.tensors import axial_part
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backing


def admittance(backing: Backing, batch: Batch) -> Array:
    """H/E of the waves that run into a backing, [case, channel]."""
    if backing.medium.is_isotropic:
        root = batch.basis.root_admittance(batch.material(backing.medium), batch.energy)
    else:
        root = np.sqrt(_decaying_admittance(backing.medium, batch))
    if not backing.films:
        return root**2
    films, beyond = uniform_layers(batch, backing.films), junction(1.0, root)[0]
    reflection = films.top + films.up * beyond * films.down / (1 - films.bottom * beyond)
    return (1 - reflection) / (1 + reflection)


def in_backing(
    backing: Backing, passed: Sequence[tuple[Material, float]], rest: Backing, batch: Batch
) -> tuple[Array, Array]:
    """E, and h away from the face, where the films `passed` end and the `rest` of a backing begins.

    Each is [case, channel], per unit of E on the face.
    """
    whole, ahead = admittance(backing, batch), admittance(rest, batch)
    films, reflection = uniform_layers(batch, passed), (1 - ahead) / (1 + ahead)
    outgoing = films.down * (1 + whole) / 2 / (1 - films.bottom * reflection)
    return outgoing * (1 + reflection), outgoing * (1 - reflection)


def _decaying_admittance(medium: Material, batch: Batch) -> Array:
    """Of high orders in an anisotropic medium: i·√(k² − ε) for s, and −i·√ε·√εz / √(k² − εz) for p."""
    along, vertical = axial_part(batch.tensor(medium))
    mean = 1j * np.sqrt(-1j * along) * np.sqrt(-1j * vertical)  # with no cut through metals
    is_s = batch.basis.polarization == S
    squared = batch.k_squared - np.where(is_s, along, vertical)
    is_open = value_of(squared).real < 0  # such an order must leave, even where no loss picks its root
    decay = np.where(is_open, -1j, 1) * np.sqrt(np.where(is_open, -squared, squared))
    return np.where(is_s, 1j * decay, -1j * mean / decay)


class FaceWaves(NamedTuple):
    """Each [case, row, source]."""

    from_outside: Array
    field: Array  # e


class Face(NamedTuple):
    to_channels: Array  # F, [case or 1, channel, unknown]
    from_channels: Array  # F†, continued to complex energies
    load: Array  # Z, [case, unknown, unknown]
    is_top: bool

    def quadrants(self, cases: int, in_lanes: bool) -> Quadrants:
        to_channels, from_channels, load = (held(value_of(each), cases, in_lanes) for each in self[:3])
        response = inverse(combination([0.5], [load], 0.5))
        outwards = to_channels @ response
        from_top = Quadrants(
            combination([1], [outwards @ from_channels], -1),
            outwards,
            response @ from_channels,
            combination([1], [response], -1),
        )
        return from_top if self.is_top else from_top.flipped()

    def pullback(self, waves: FaceWaves, adjoint: FaceWaves) -> Iterator[tuple[Array, Array]]:
        """With a tilde on the adjoint waves, δL = Ãᵀ·δF·e + ẽᵀ·δF†·A − ẽᵀ·δZ·e/2."""
        yield self.to_channels, adjoint.from_outside @ waves.field.mT
        yield self.from_channels, adjoint.field @ waves.from_outside.mT
        yield self.load, adjoint.field @ (-0.5 * waves.field.mT)
