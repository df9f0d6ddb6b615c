"""The inverse model: a target spectrum to starting designs.

Many unlike stacks share a spectrum, so a regression would average them into a stack with none of their
merits. The model therefore returns the training designs whose spectra are nearest.
"""

from dataclasses import replace

import numpy as np

from rmopt.base.hashing import content_hash
from rmopt.base.progress import Advance
from rmopt.base.units import Array
from rmopt.library.store import Library
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.scoring.library import FastScorer, Predictor

STARTS = 200
_CHUNK = 2000


def matched(problem: Problem) -> list[Objective]:
    return [
        each
        for each in problem.objectives
        if each.goal == "match" and not (each.is_resonance or each.is_phase)
    ]


def fingerprint(problem: Problem) -> str:
    """What the training spectra depend on. The targets are not in it, so one model serves them all."""
    watched = [
        (each.name, each.order, each.light, *each.states, *each.polarizations) for each in matched(problem)
    ]
    return content_hash(problem.space, watched)


def curves(problem: Problem, library: Library, predict: Predictor, genomes: Array, advance: Advance) -> Array:
    """The matched quantities side by side, [design, point]."""
    problem = replace(problem, objectives=tuple(matched(problem)), constraints=(), robust=Robust())
    scorer, parts = FastScorer(problem, library, predict), []
    for start in range(0, len(genomes), _CHUNK):
        chunk = genomes[start : start + _CHUNK]
        parts.append(np.hstack(problem.curves(scorer.responder(scorer.populations(chunk))), dtype=np.float32))
        advance(len(chunk))
    return np.concatenate(parts)


def nearest(known: Array, targets: Array, count: int) -> tuple[Array, Array]:
    """For each target, the RMS differences and the rows of its `count` nearest known curves."""
    from sklearn.neighbors import NearestNeighbors

    distances, rows = NearestNeighbors(n_neighbors=min(count, len(known))).fit(known).kneighbors(targets)
    return distances / np.sqrt(known.shape[1]), rows


def propose(problem: Problem, genomes: Array, known: Array) -> Array:
    target = np.concatenate([each.as_written.target_values for each in matched(problem)])
    return genomes[nearest(known, target[None].astype(known.dtype), STARTS)[1][0]]
