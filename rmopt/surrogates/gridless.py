"""Which real entries to build for families that have no grid."""

import numpy as np

from rmopt.base.units import Array
from rmopt.problem.space import LEVELS, Space
from rmopt.scoring.sources import Member
from rmopt.surrogates.slab import SlabSurrogates, coordinates, group_of

_KNOWN = 1e-4  # a doubt below this needs no further entry
_PROMISING = (
    2  # new entries per round among the leading designs' slabs, beside one where the doubt is largest
)
_LEADERS = 3  # designs that get entries of their own


def members_of(space: Space, genome: Array) -> list[tuple[int, Member]]:
    """A design's gridless slabs, with their positions."""
    population = space.population(genome[None])
    found = [
        (position, *space.member(number)[:2])
        for position, number in enumerate(population.member[0, : population.count[0]])
    ]
    return [(position, (family.name, code)) for position, family, code in found if family.gridless]


def next_members(surrogates: SlabSurrogates, elite: Array, rng: np.random.Generator) -> list[Member]:
    """Where the search is promising, and where the surrogate is least sure."""
    space = surrogates.problem.space
    leading = list(
        dict.fromkeys(member for genome in elite[:_LEADERS] for _, member in members_of(space, genome))
    )
    anywhere = [
        (family.name, int(code))
        for family in space.used_families
        if family.gridless
        for code in rng.integers(family.size, size=40)
    ]
    chosen: list[Member] = []
    for pool, count in ((leading, _PROMISING), (anywhere, 1)):
        doubts = {
            member: surrogates.doubt(member) for member in pool if member not in surrogates.members + chosen
        }
        chosen += [
            member
            for member in sorted(doubts, key=doubts.__getitem__, reverse=True)[:count]
            if doubts[member] > _KNOWN
        ]
    return chosen


def on_real_members(
    space: Space, genomes: Array, built: list[Member], keep_all: bool
) -> tuple[Array, list[Member]]:
    """The leaders keep their slabs, and the other designs take the nearest that have entries by then.

    Returns the genomes and the members that they use.
    """
    genomes, leaders = genomes.copy(), len(genomes) if keep_all else _LEADERS
    real = built + [member for genome in genomes[:leaders] for _, member in members_of(space, genome)]
    for genome in genomes[leaders:]:
        for position, (name, code) in members_of(space, genome):
            family = space.family(name)
            codes = [
                other
                for own, other in real
                if own == name and group_of(family, other) == group_of(family, code)
            ]
            nearest = codes[
                np.linalg.norm(coordinates(family, codes) - coordinates(family, [code]), axis=1).argmin()
            ]
            for index, gene in enumerate(space.genes):
                if (gene.item, gene.family) == (position, name):
                    level = np.unravel_index(nearest, family.shape)[family.parameters.index(gene.parameter)]
                    genome[index] = (
                        (level + 0.5) / gene.parameter.levels
                        if gene.parameter.choices
                        else level / (LEVELS - 1)
                    )
    return genomes, list(
        dict.fromkeys(member for genome in genomes for _, member in members_of(space, genome))
    )
