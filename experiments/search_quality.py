"""rmopt's search against standard optimisers, on the same evaluator and budget."""

import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import optimize

import rmopt
from experiments.common import job, table
from rmopt.base.workers import Workers
from rmopt.design.checkpoint import State
from rmopt.design.rounds import search
from rmopt.design.run import Run
from rmopt.library.store import Library
from rmopt.scoring.library import FastScorer
from rmopt.surrogates.saved import Surrogates


class _Spent(Exception):
    pass


class _Budget:
    """A loss to minimise that remembers the best fitness, and raises when the budget or the goal is
    reached.
    """

    def __init__(self, scorer, evaluations, stop_at=np.inf):
        self.scorer, self.left, self.stop_at, self.best = scorer, evaluations, stop_at, -np.inf
        self.wraps = np.array([gene.period > 0 for gene in scorer.problem.space.genes])

    def __call__(self, genomes):
        fitness = self.scorer(genomes[: self.left]).fitness
        self.left, self.best = self.left - len(fitness), max(self.best, fitness.max())
        if not self.left or self.best >= self.stop_at:
            raise _Spent
        return -fitness


def random_search(scorer, evaluations, seed):
    loss, rng = _Budget(scorer, evaluations), np.random.default_rng(seed)
    with suppress(_Spent):
        while True:
            loss(rng.random((1000, len(loss.wraps))))
    return loss.best, evaluations


def differential_evolution(scorer, evaluations, seed, stop_at=np.inf):
    """SciPy's defaults, restarted if the population collapses before the budget ends."""
    loss, rng = _Budget(scorer, evaluations, stop_at), np.random.default_rng(seed)
    with suppress(_Spent):
        while True:
            bounds = [(0, 1)] * len(loss.wraps)
            optimize.differential_evolution(
                lambda x: loss(x.T),
                bounds,
                vectorized=True,
                updating="deferred",
                polish=False,
                tol=1e-6,
                rng=rng,
            )
    return loss.best, evaluations - loss.left


def cma_es(scorer, evaluations, seed):
    """Restarts with a doubled population (IPOP). Shifts wrap, and other genes are clipped with a penalty."""
    import cma

    loss, rng, size = _Budget(scorer, evaluations), np.random.default_rng(seed), 24
    with suppress(_Spent):
        while True:
            options = {
                "popsize": size,
                "verbose": -9,
                "seed": int(rng.integers(1, 2**31)),
                "tolfun": 1e-5,
                "tolx": 1e-4,
            }
            strategy = cma.CMAEvolutionStrategy(rng.random(len(loss.wraps)), 0.3, options)
            while not strategy.stop():
                asked = np.array(points := strategy.ask())
                inside = np.where(loss.wraps, asked % 1, asked.clip(0, 1))
                strategy.tell(
                    points, list(loss(inside) + (((asked - inside) * ~loss.wraps) ** 2).sum(axis=1))
                )
            size *= 2
    return loss.best, evaluations


def searches(case, library, seeds, surrogates=None):
    """rmopt's search alone, once per seed, on shared tables. Yields the finished runs."""
    problem, token = case.problem(), uuid.uuid4().hex
    for seed in seeds:
        run = Run(problem, case.settings, State("", seed, []), library, Workers(1), token=token)
        search(run, surrogates or Surrogates())
        yield run


def hidden_stack_job(folder, seed):
    """Match T of a random design from the absorber's space."""
    case = job("absorber").replace({"light.energy_mev": {"from": 1300, "to": 1350, "points": 48}})
    hidden = rmopt.dataset(case, 1, seed=1000 + seed, library=folder)
    np.savetxt(
        target := Path(folder) / f"hidden{seed}.csv",
        np.c_[hidden.energy_mev, hidden.T[0]],
        delimiter=",",
        header="energy_mev,T",
        comments="",
    )
    return case.replace({"objectives": [{"quantity": "T", "goal": "match", "target": target}]})


def tasks(folder):
    absorber = job("absorber")
    yield "`absorber`", absorber
    yield (
        "Absorber, 1280 to 1305 meV",
        absorber.replace({"light.energy_mev.from": 1280, "light.energy_mev.to": 1305}),
    )
    yield (
        "Absorber, p, 1490 to 1520 meV",
        absorber.replace(
            {"light.energy_mev.from": 1490, "light.energy_mev.to": 1520, "light.polarization": "p"}
        ),
    )
    yield "`filter`", job("filter")
    yield "`high-q`", job("high-q")
    yield (
        "`dichroism`, 45 harmonics",
        job("dichroism").replace({"lattice.harmonics": 45, "search.evaluations": 8000}),
    )
    for seed in range(5):
        yield f"Hidden stack {seed + 1}, −RMS", hidden_stack_job(folder, seed)


def compare(name, case, folder):
    library = Library(folder)
    ours = [run.state.elite.scores.fitness.max() for run in searches(case, library, range(10))]
    scorer = FastScorer(case.problem(), library)
    peers = [
        [peer(scorer, case.settings.evaluations, seed)[0] for seed in range(5)]
        for peer in (random_search, differential_evolution, cma_es)
    ]
    # A difference below a tenth of the evaluator's tolerance is no difference.
    margin = np.median(ours) - np.max(peers)
    verdict = "won" if margin > 1e-4 else "tied" if margin >= -1e-4 else "lost"
    cells = [f"{np.median(values):.4f} / {max(values):.4f}" for values in peers]
    return [
        name,
        f"{case.settings.evaluations:,}",
        f"**{np.median(ours):.4f}** / {min(ours):.4f}",
        *cells,
        verdict,
    ]


def run():
    folder = Path(tempfile.mkdtemp())
    cases = [(name, case, folder) for name, case in tasks(folder)]
    with Workers() as workers:  # nothing is timed here
        rows = workers.map(compare, cases, np.inf)
    header = [
        "Task",
        "Budget",
        "rmopt: median / worst of 10",
        "Random: median / best of 5",
        "Differential evolution",
        "CMA-ES",
        "Our median against the best",
    ]
    table("Search quality (fitness; higher is better)", header, rows)
