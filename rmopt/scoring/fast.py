"""The library route's scorer for a problem."""

from rmopt.library.store import Library
from rmopt.problem.problem import Problem
from rmopt.scoring.library import FastScorer
from rmopt.scoring.twisted import TwistedScorer


def fast_scorer(
    problem: Problem, library: Library, tolerance: float | None = None
) -> FastScorer | TwistedScorer:
    """`tolerance` stands in for the problem's in each evaluation, on the same entries."""
    if problem.space.is_twisted:
        return TwistedScorer(problem, library, tolerance)
    return FastScorer(problem, library, kernel_tolerance=tolerance)
