"""Fabrication errors, as one fixed set of perturbed copies of every design."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product

import numpy as np

from rmopt.base.hashing import ADDED
from rmopt.base.units import Array
from rmopt.evaluator.population import Population
from rmopt.structure.stack import Stack


@dataclass(frozen=True)
class Robust:
    """Each error is ± so many nm or degrees, for each item on its own. The default has none, and one copy."""

    gap: float = 0.0
    shift: float = 0.0
    thickness: float = 0.0
    width: float = 0.0
    samples: int = 0
    reduce: str = "mean"
    wall_angle: float = field(default=0.0, metadata=ADDED)

    @property
    def copies(self) -> int:
        """The design itself comes first."""
        return 1 + self.samples

    @property
    def _slab_errors(self) -> tuple[float, float, float]:
        return self.thickness, self.width, self.wall_angle

    @property
    def variants(self) -> list[tuple[float, ...]]:
        """How much thicker, wider and more sloped a slab may come out; the first is the slab as drawn."""
        corners = product(*((each, -each) for each in self._slab_errors))
        return list(dict.fromkeys([(0.0, 0.0, 0.0), *corners]))

    @lru_cache(maxsize=16)  # noqa: B019 (a few tiny values)
    def _errors(self, items: int) -> tuple[Array, Array, Array]:
        """Gap, shift and variant per [copy, item].

        Copies come in opposite pairs, so errors average to zero.
        """
        half = np.array(  # the angle's signs are drawn last, so that the others do not depend on them
            [
                np.hstack([rng.choice([-1.0, 1.0], ((self.samples + 1) // 2, count)) for count in (5, 1)])
                for rng in map(np.random.default_rng, range(items))
            ]
        )
        pairs = np.stack([half, -half], axis=2).reshape(items, -1, 6)[:, : self.samples]
        signs = np.concatenate([np.zeros((items, 1, 6)), pairs], axis=1).swapaxes(0, 1)
        sizes = (signs[..., 3:] * self._slab_errors).tolist()
        variant = np.array([[self.variants.index(tuple(size)) for size in copy] for copy in sizes], int)
        below_first = np.arange(items) > 0
        return (
            self.gap * signs[..., 0] * below_first,
            self.shift * signs[..., 1:3] * below_first[:, None],
            variant,
        )

    def spread(self, population: Population) -> Population:
        """Each candidate's copies in turn. A member becomes member·len(variants) + variant."""
        if not self.samples:
            return population
        items = population.member.shape[1]
        gap, shift, variant = self._errors(items)
        return Population(
            (population.member[:, None] * len(self.variants) + variant).reshape(-1, items),
            np.maximum(population.gap[:, None] + gap, 0).reshape(-1, items),
            (population.shift[:, None] + shift).reshape(-1, items, 2),
            np.repeat(population.count, self.copies),
        )

    def stacks(self, stack: Stack) -> list[Stack]:
        """The same copies as `spread` makes, from one design's geometry."""
        if not self.samples:
            return [stack]
        return [
            replace(
                stack,
                items=tuple(
                    item.moved(gap, tuple(shift)).misfabricated(*self.variants[variant])
                    for item, gap, shift, variant in zip(stack.items, *errors)
                ),
            )
            for errors in zip(*self._errors(len(stack.items)))
        ]

    def combine(self, values: Array, sign: float) -> Array:
        """One value per design from those of its copies; `sign` is +1 where higher is better."""
        by_design = values.reshape(-1, self.copies)
        return sign * (sign * by_design).min(axis=1) if self.reduce == "worst" else by_design.mean(axis=1)
