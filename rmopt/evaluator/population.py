"""Many stacks as arrays."""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.units import Array


class Place(NamedTuple):
    """Whether a slab's faces look into the outer media."""

    is_first: bool
    is_last: bool


@dataclass(frozen=True)
class Population:
    """Items are [candidate, position], top first; a candidate uses its first `count` of them."""

    member: Array  # numbers that the evaluator's source turns into slabs and orientations
    gap: Array
    shift: Array  # [candidate, position, xy]
    count: Array

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, chosen: slice | Array) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def present(self) -> Array:
        return np.arange(self.member.shape[1]) < self.count[:, None]
