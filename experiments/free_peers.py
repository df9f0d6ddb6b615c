"""SciPy's global optimisers on meent: how the tasks of `free_tasks` are done without rmopt."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import optimize

import rmopt
from experiments.peers import rasters
from rmopt.base.units import HC, Array
from rmopt.problem.genes import genome_of
from rmopt.problem.objectives import Objective
from rmopt.structure.materials import Material
from rmopt.structure.regions import intervals
from rmopt.structure.stack import Stack

_PIXELS_2D = 64  # along each side of the cell
_STRIPES = (2, 6)  # the counts that a freeform layer is given in turn; the known optima lie among them


class _TimeIsUp(Exception):
    pass


def _index(material: Material, energy: float) -> complex:
    return complex(np.sqrt(material.eps(np.array([energy]))[0]).conj())  # meent's loss is n − ik


def _exact_walls(stack: Stack, energy: float) -> list[list[Array]]:
    """Each 1D layer in meent's vector form: indices, and where their cells end in x and y."""
    period, layers = stack.lattice.vectors[0][0], []
    for each in stack.placed_layers():
        moved = tuple(
            replace(shape, center=(shape.center[0] + each.shift[0], 0.0)) for shape in each.layer.shapes
        )
        materials, _, ends = zip(*intervals(replace(each.layer, shapes=moved), period))
        indices = [[_index(material, energy) for material in materials]]
        layers.append([np.array(indices), np.reshape(ends, (-1, 1)), np.array([[period]])])
    return layers


def _meent_curve(stack: Stack, objective: Objective) -> Array:
    """At normal incidence. 1D walls go in exactly, and 2D patterns as pixels."""
    import meent
    from meent.on_numpy.emsolver.convolution_matrix import to_conv_mat_vector

    lattice, count, values = stack.lattice, len(stack.lattice.orders), []
    is_1d, thicknesses = lattice.dimensions == 1, [each.layer.thickness for each in stack.placed_layers()]
    reach = [(count - 1) // 2, 0] if is_1d else [(round(count**0.5) - 1) // 2] * 2
    for energy in objective.light.energies:
        pixels = (
            np.ones((len(thicknesses), 1, 1))
            if is_1d
            else [eps for _, eps in rasters(stack, _PIXELS_2D, energy)]
        )
        solver = meent.call_mee(
            backend=0,
            pol=int(abs(objective.light.polarization[1])),
            n_top=_index(stack.media.above, energy).real,
            n_bot=_index(stack.media.below, energy).real,
            fto=reach,
            wavelength=HC / energy,
            period=[lattice.vectors[0][0]] * 2,
            thickness=thicknesses,
            ucell=np.sqrt(np.conj(pixels)),
            fourier_type=1,
        )
        if is_1d:
            result = solver.solve_for_conv(
                HC / energy, *to_conv_mat_vector(_exact_walls(stack, energy), *reach)
            )
        else:
            result = solver.conv_solve()
        efficiencies = np.atleast_2d(result.de_ri if objective.quantity == "R" else result.de_ti)
        values.append(
            efficiencies[reach[1], reach[0] + objective.order[0]] if objective.order else efficiencies.sum()
        )
    return np.real(values)


def meent_fitness(stack: Stack, objectives: list[Objective]) -> float:
    fitness = 0.0
    for each in objectives:
        curve = _meent_curve(stack, each)
        if each.goal == "match":
            fitness -= each.weight * np.sqrt(np.mean((curve - each.target_values) ** 2))
        else:
            fitness += each.weight * (np.min if each.reduce == "worst" else np.mean)(each.sign * curve)
    return float(fitness)


class _Loss:
    """Of the continuous values. It remembers the best design, and raises when the time is up."""

    def __init__(self, job: rmopt.Job, seconds: float) -> None:
        self._job, self._genome = job, genome_of(job.problem(), exact=True)
        self._deadline = time.perf_counter() + seconds
        self.best: tuple[float, Array | None] = (-np.inf, None)
        self.evaluations = 0

    def restart(self, rng: np.random.Generator) -> int:
        """Draws a freeform layer's count of stripes, and returns how many values are then free."""
        genome = self._genome
        self._start = genome.random(1, rng)[0]
        for place in np.flatnonzero(genome.logarithmic):
            self._start[place] = (rng.integers(_STRIPES[0], _STRIPES[1] + 1) - 0.5) / genome.levels[place]
        self._moving = genome.free & (genome.step == 0) & self._job.space.active(self._start[None])[0]
        return int(self._moving.sum())

    def __call__(self, values: Array) -> float:
        if time.perf_counter() > self._deadline:
            raise _TimeIsUp
        genome = self._start.copy()
        genome[self._moving] = values
        fitness = meent_fitness(self._job.space.stack(genome), self._job.objectives)
        self.best, self.evaluations = (
            max(self.best, (fitness, genome), key=lambda pair: pair[0]),
            self.evaluations + 1,
        )
        return -fitness


def differential_evolution(loss: _Loss, size: int, rng: np.random.Generator) -> None:
    optimize.differential_evolution(loss, [(0, 1)] * size, rng=rng)


def l_bfgs_b(loss: _Loss, size: int, rng: np.random.Generator) -> None:
    optimize.minimize(loss, rng.random(size), method="L-BFGS-B", bounds=[(0, 1)] * size)


def run_peer(
    peer: Callable[[_Loss, int, np.random.Generator], None],
    job: rmopt.Job,
    seconds: float,
    entropy: list[int],
) -> tuple[float, Array | None, int]:
    """SciPy's defaults, restarted until the time is up: the best fitness and genome, and the evaluations."""
    import meent  # noqa: F401 (before the clock starts)

    loss, rng = _Loss(job, seconds), np.random.default_rng(entropy)
    with suppress(_TimeIsUp):
        while True:
            peer(loss, loss.restart(rng), rng)
    return *loss.best, loss.evaluations
