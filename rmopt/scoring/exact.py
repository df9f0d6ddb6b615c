"""Scores from the exact solver, for one design's geometry."""

from dataclasses import replace
from functools import partial

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.response import Response
from rmopt.fmm.solver import solve
from rmopt.problem.problem import Problem, View
from rmopt.search.scores import Scores
from rmopt.structure.stack import Stack


def exact_responses(stacks: list[Stack], view: View) -> list[Response]:
    """One batch per incident wave, from geometry alone."""
    return [
        replace(
            each[0],
            reflected=np.array([one.reflected for one in each]),
            transmitted=np.array([one.transmitted for one in each]),
            error=np.array([one.error for one in each]),
        )
        for each in zip(*(solve(stack, view.outlets, view.incidents) for stack in stacks))
    ]


def exact_scores(problem: Problem, stack: Stack, weights: list[Array] | None = None) -> Scores:
    return problem.score(
        partial(exact_responses, problem.robust.stacks(stack)), lambda: np.array([stack.thickness]), weights
    )
