"""Which real entries to build for families that have no grid."""

import numpy as np

from rmopt.base.units import Array
from rmopt.problem.space import Space
from rmopt.scoring.members import Members
from rmopt.scoring.sources import Member
from rmopt.surrogates.slab import SlabSurrogates

_KNOWN = 1e-4  # a doubt below this needs no further entry
_PROMISING = (
    2  # new entries per round among the leading designs' slabs, beside one where the doubt is largest
)
_LEADERS = 3  # designs whose slabs count as promising


def members_of(space: Space, genomes: Array) -> list[Member]:
    """The gridless slabs of some designs."""
    members = Members(space)
    population = members.population(genomes)
    found = (members.member(number) for number in population.member[population.present])
    return list(dict.fromkeys((family.name, code) for family, code, _ in found if family.gridless))


def next_members(surrogates: SlabSurrogates, elite: Array, rng: np.random.Generator) -> list[Member]:
    """Where the search is promising, and where the surrogate is least sure."""
    space = surrogates.problem.space
    leading = members_of(space, elite[:_LEADERS])
    anywhere = [
        (family.name, int(code))
        for family in space.used_families
        if family.gridless
        for code in rng.integers(family.size, size=40)
        if space.slab(family, int(code))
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
