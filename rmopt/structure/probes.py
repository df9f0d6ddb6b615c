"""*Probes* ask where the light goes inside a stack: what absorbs it, and how strong it is on a plane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from rmopt.base.tracing import vanishes
from rmopt.base.units import Array
from rmopt.structure.layer import Layer
from rmopt.structure.materials import Material, with_materials
from rmopt.structure.stack import Stack

# The weights of |E|² in the plane and along z.
COMPONENTS = {"all": (1.0, 1.0), "xy": (1.0, 0.0), "z": (0.0, 1.0)}
_ROUNDING = 1e-13  # of Im ε in a lossless tensor that has been turned


def item_name(index: int) -> str:
    """As a user counts them: from 1 at the top, or from −1 at the bottom."""
    return f"item {index + (index >= 0)}"


@dataclass(frozen=True)
class Absorber:
    """The share of the power that is absorbed in one item's slab, in one material, or in both at once.

    `item` is an index into the stack's items, and may be negative.
    """

    item: int | None = None
    material: str = ""

    @property
    def label(self) -> str:
        places = [self.material] * bool(self.material) + ([] if self.item is None else [item_name(self.item)])
        return f"A in {' of '.join(places)}"


@dataclass(frozen=True)
class Plane:
    """The mean of |E|² over a plane in the gap above an item, relative to that of the incident wave.

    It lies `height` nm above the item, or else at a `fraction` of the way up the gap.
    """

    item: int
    height: float | None = None
    fraction: float = 0.5
    component: str = "all"

    @property
    def label(self) -> str:
        where = f"at {self.fraction:g} of the gap" if self.height is None else f"{self.height:g} nm"
        return f"|E{'' if self.component == 'all' else self.component}|² {where} above {item_name(self.item)}"

    def height_in(self, gap: Any) -> Any:
        """A fabrication error may narrow the gap to below `height`."""
        return self.fraction * gap if self.height is None else np.minimum(self.height, gap)


Probe = Absorber | Plane


def loss_tensor(response: Array, is_sheet: bool) -> Array:
    """The Hermitian ε″ for which a field loses E†·ε″·E, from ε [..., xyz, xyz] or from a sheet's Z₀σ."""
    adjoint = response.conj().mT
    return (response + adjoint) / 2 if is_sheet else (response - adjoint) / 2j


def absorbs(material: Material, energy: Array) -> bool:
    """At any of the energies. Gain counts, and so does a loss that is about to change from zero."""
    return not vanishes(loss_tensor(material.tensor(energy.reshape(-1, 1)), material.is_sheet), _ROUNDING)


def absorbers_in(layers: Sequence[Layer], energy: Array) -> list[list[Material]]:
    """Of each layer. In a sheet, the other materials fill no volume."""
    is_lossy = cache(partial(absorbs, energy=energy))
    return [
        [each for each in layer.materials if each.is_sheet == layer.is_sheet and is_lossy(each)]
        for layer in layers
    ]


def told_apart(stack: Stack, probes: Sequence[Probe]) -> Stack:
    """With a `tag` on each material that a probe names, so that the solver merges it with no equal one."""
    if not (names := {each.material for each in probes if isinstance(each, Absorber) and each.material}):
        return stack
    return with_materials(stack, lambda each: replace(each, tag=each.name) if each.name in names else each)
