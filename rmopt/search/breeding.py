"""DEAP's part: breeding new stacks from good ones, and NSGA-II."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from deap import algorithms, base, tools

from rmopt.base.units import Array
from rmopt.search.genome import Genome
from rmopt.search.tally import Tally

_CROSSOVER, _MUTATION = 0.35, 0.65
_MUTATED_GENES = 2.5  # on average
_SWAPS = 0.25
_NSGA_POPULATION = 100
_DRAWING_MODULES = (algorithms, tools.crossover, tools.emo, tools.mutation, tools.selection)
_DEAP_IN_USE = threading.RLock()


class Individual(list[Any]):
    """A list of genes or of chromosomes, with DEAP's fitness and the design's row in a tally."""

    def __init__(self, genes: Any, goals: Any = (), row: int = -1) -> None:
        super().__init__(genes)
        self.fitness, self.row = _Fitness(), row
        self.fitness.wvalues = tuple(goals)


class _Fitness(base.Fitness):
    weights = (1.0,) * 64  # every goal is maximised; DEAP pairs these off with as many as there are


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[random.Random]:
    """A generator that DEAP's operators use too, in place of the `random` module.

    Seeding that module is not enough: other threads draw on it at any moment, as a Dask worker's do.
    """
    generator = random.Random(int(rng.integers(2**32)))
    with _DEAP_IN_USE:
        saved = [module.random for module in _DRAWING_MODULES]
        for module in _DRAWING_MODULES:
            module.random = generator
        try:
            yield generator
        finally:
            for module, own in zip(_DRAWING_MODULES, saved):
                module.random = own


def breed(genome: Genome, parents: Array, fitness: Array, count: int, rng: np.random.Generator) -> Array:
    """Offspring that swap whole stack items between parents, or redraw an item or a few genes.

    Each item is one chromosome. Operators never edit one in place, so a shallow copy is a clone.
    """
    columns = [np.flatnonzero(genome.item == item) for item in np.unique(genome.item)]
    unordered = [genome.unordered[each].tolist() for each in columns]
    pool = [
        Individual([row[each].tolist() for each in columns], [value]) for row, value in zip(parents, fitness)
    ]
    rate = _MUTATED_GENES / len(genome)

    def mutate(child: Individual, generator: random.Random) -> tuple[Individual]:
        draw = generator.random
        if draw() < 0.3:
            position = generator.randrange(len(child))
            child[position] = [draw() for _ in child[position]]
        else:
            child[:] = [
                [
                    ((gene + 0.5) % 1 if flip else draw()) if draw() < rate else gene
                    for gene, flip in zip(genes, flips)
                ]
                for genes, flips in zip(child, unordered)
            ]
        return (child,)

    toolbox = base.Toolbox()
    toolbox.register("clone", Individual)
    toolbox.register("mate", tools.cxUniform, indpb=0.4)
    with seeded(rng) as generator:
        toolbox.register("mutate", mutate, generator=generator)
        chosen = tools.selTournament(pool, 8 * len(pool), tournsize=2)
        offspring = algorithms.varOr(chosen, toolbox, count, _CROSSOVER, _MUTATION)
    children = np.empty((count, len(genome)))
    children[:, np.concatenate(columns)] = [
        [gene for genes in child for gene in genes] for child in offspring
    ]
    if genome.swaps:  # the right slab often stands in the wrong place
        swapped = np.flatnonzero(rng.random(count) < _SWAPS)
        orders = np.array(genome.swaps)[rng.integers(len(genome.swaps), size=len(swapped))]
        children[swapped] = np.take_along_axis(children[swapped], orders, axis=1)
    return children


def nsga2(tally: Tally, rows: Array, rng: np.random.Generator) -> Array:
    """Evolve the designs in `rows` towards the Pareto front until the budget is spent."""
    genome = tally.genome

    def select(rows: Array, goals: Array) -> list[Individual]:
        distinct = np.unique(rows, return_index=True)[1]
        everyone = [
            Individual(tally.genomes[rows[i]].tolist(), goals[i].tolist(), int(rows[i])) for i in distinct
        ]
        return tools.selNSGA2(everyone, _NSGA_POPULATION, nd="log" if len(everyone) > 2 else "standard")

    with seeded(rng) as generator:
        population = select(rows, tally.goals(rows))
        while tally.left:
            mates = population * (4 if len(population) % 4 else 1)
            children = [
                Individual(each) for each in tools.selTournamentDCD(mates, min(len(mates), _NSGA_POPULATION))
            ]
            for first, second in zip(children[::2], children[1::2]):
                if generator.random() < 0.5:
                    tools.cxSimulatedBinaryBounded(first, second, eta=15, low=0.0, up=1.0)
            for child in children:
                tools.mutPolynomialBounded(
                    child, eta=generator.choice((1, 10, 100)), low=0.0, up=1.0, indpb=1.5 / len(genome)
                )
            new = tally(genome.snap(np.array(children)))
            rows = np.concatenate([[each.row for each in population], new[new >= 0]])
            population = select(rows, tally.goals(rows))
    return np.array([each.row for each in population])


def non_dominated(goals: Array) -> Array:
    beaten: Any = (goals[:, None] <= goals).all(axis=2) & (goals[:, None] < goals).any(axis=2)
    return beaten.sum(axis=1) == 0


def spread_along_front(goals: Array, count: int) -> Array:
    """NSGA-II's own choice of `count` designs: the front's ends first, then its least crowded parts."""
    everyone = [Individual((), each, row) for row, each in enumerate(goals.tolist())]
    return np.array([each.row for each in tools.selNSGA2(everyone, count)], int)
