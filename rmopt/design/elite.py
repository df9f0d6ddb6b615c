"""Which designs a run keeps, and which it verifies."""

import numpy as np

from rmopt.base.units import Array
from rmopt.design.run import Run
from rmopt.problem.genes import genome_of
from rmopt.problem.half_turn import without_twins
from rmopt.search.breeding import spread_along_front
from rmopt.search.genome import NICHE_RADIUS
from rmopt.search.tally import Designs
from rmopt.search.waves import ELITE

_FRONT = 100  # designs kept along a Pareto front
_DISTINCT = 0.05  # designs nearer than this, in units of a gene's range, count as one
_CONTENDERS = 3000  # of an exhaustive round, only the best so many are sorted into niches


def best_of(run: Run, designs: Designs, count: int, radius: float = NICHE_RADIUS) -> Designs:
    """The leaders of niches or, on a Pareto front, the fittest design and an even spread."""
    genome, pareto = genome_of(run.problem, exact=True), run.settings.pareto
    designs = designs[np.argsort(-designs.scores.fitness, kind="stable")[: _CONTENDERS + count]]
    if not pareto:
        return designs[genome.leaders(designs.genomes, designs.scores.fitness, count, radius)]
    designs = designs[genome.leaders(designs.genomes, designs.scores.fitness, len(designs), 0.0)]
    spread = spread_along_front(designs.scores.goals, count).tolist()
    return designs[list(dict.fromkeys([0, *spread]))[:count]]


def merged(run: Run, *parts: Designs | None) -> Designs | None:
    """The elite of all the possible designs among these."""
    possible = [part[part.scores.are_possible] for part in parts if part]
    if not any(possible):
        return None
    return best_of(
        run, Designs.join(possible), _FRONT if run.settings.pareto else ELITE + run.settings.verify
    )


def distinct(run: Run, designs: Designs) -> Designs:
    """Those to verify."""
    ranked = best_of(run, designs, run.settings.verify if run.settings.pareto else len(designs), _DISTINCT)
    return ranked[worth_verifying(run, ranked.genomes)]


def worth_verifying(run: Run, genomes: Array) -> list[int]:
    """The places of the first few that are not an earlier one turned by 180°."""
    genome = genome_of(run.problem, exact=True)
    return without_twins(run.problem, genome, genomes, run.settings.verify, _DISTINCT)
