"""The slab surrogate: a family's geometry to a slab's resonant model.

It learns the slab's *port* S-matrix. Ports absorb in every channel, so that matrix has no sharp
resonance and varies gently with the geometry, with no modes to track through crossings. Closing the
ports with the spacer then brings the resonances back, sharp and in their moved places.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from math import gcd

import numpy as np

from rmopt.base.units import Array
from rmopt.library.path_entry import Spec
from rmopt.library.store import Library
from rmopt.problem.problem import Problem
from rmopt.problem.space import Family
from rmopt.resonance.path_model import Model
from rmopt.scoring.members import obstacle
from rmopt.scoring.probed import probe_obstacle
from rmopt.scoring.sources import Member, Source, entries_per_group, smooth_inputs, sources_of, spec_of
from rmopt.scoring.twisted import twisted_obstacle
from rmopt.surrogates.samples import Form, Sample, in_one_form, sample_of

_NUGGET = 1e-11


def _levels(family: Family, codes: Iterable[int]) -> Array:
    return np.transpose(np.unravel_index(np.array(list(codes), np.int64), family.shape))


def coordinates(family: Family, codes: Iterable[int]) -> Array:
    """Geometry in the unit cube, [member, input]."""
    levels, columns = _levels(family, codes), []
    for index in smooth_inputs(family):
        each = family.parameters[index]
        values = np.array([each.at(level) for level in [0, each.levels - 1, *levels[:, index]]], float)
        columns.append((values[2:] - values[0]) / (values[1] - values[0]))
    return np.transpose(columns)


def group_of(family: Family, code: int) -> tuple[int, ...]:
    return tuple(np.delete(_levels(family, [code])[0], smooth_inputs(family)).tolist())


def starting_members(
    problem: Problem, entries: int | None = None, *, on_grids: bool = True, gridless: bool = True
) -> list[Member]:
    """Every possible member of a grid, and the first few of a gridless family."""
    space, members = problem.space, []
    for family in space.used_families:
        if family.gridless and gridless:
            members += _first_members(family, entries)
        elif not family.gridless and on_grids:
            members += [(family.name, code) for code in range(family.size)]
    return [(name, code) for name, code in members if space.slab(space.family(name), code)]


def model_obstacle(problem: Problem) -> str:
    """Why neither a library nor slab surrogates can serve, or nothing if they can."""
    space = problem.space
    if cause := obstacle(space) or probe_obstacle(problem):
        return cause
    if space.is_twisted:
        return twisted_obstacle(problem)
    if not all(state.only_places for state in problem.states):
        return "the `parameters` of an objective change more than gaps and shifts"
    for family in space.used_families:
        if family.gridless and not all(space.slab(family, code) for _, code in _first_members(family, None)):
            return f"the slab {family.name} is impossible in part of its range"
    return ""


def _first_members(family: Family, count: int | None) -> list[Member]:
    """Where to build the first entries, `count` for each choice of the values that are not sizes."""
    inputs, count = smooth_inputs(family), count or entries_per_group(family)
    levels = np.zeros((count, len(family.shape)), np.int64)
    levels[:, inputs] = np.rint(_design(count, len(inputs)) * (np.array(family.shape)[inputs] - 1))
    others, members = [index for index in range(len(family.shape)) if index not in inputs], []
    for group in product(*(range(family.shape[index]) for index in others)):
        levels[:, others] = group
        members += [
            (family.name, int(code)) for code in np.ravel(np.ravel_multi_index(tuple(levels.T), family.shape))
        ]
    return list(dict.fromkeys(members))


def _design(count: int, dimensions: int) -> Array:
    """A rank-1 lattice, so that no value of any size is used twice, drawn towards the edges as Chebyshev's
    are.
    """
    index = np.arange(count)[:, None]
    lattices = [
        index * np.array([pow(factor, power, count) for power in range(dimensions)]) % count
        for factor in range(1, count)
        if gcd(factor, count) == 1
    ]
    spacing = [(np.minimum(each, count - each)[1:] ** 2).sum(axis=1).min() for each in lattices]
    return (1 - np.cos(np.pi * (lattices[int(np.argmax(spacing))] + 0.5) / count)) / 2


class _Regression:
    """A Gaussian process, used for its interpolation weights, since all outputs share one kernel."""

    def __init__(self, x: Array, y: Array) -> None:
        from scipy.optimize import minimize
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import RBF

        centred = (y - y.mean(axis=0)).view(float)
        gram = centred @ centred.T

        def left_out_error(log_lengths: Array) -> float:
            inverse = np.linalg.inv(RBF(np.exp(log_lengths))(x) + _NUGGET * np.eye(len(x)))
            errors = np.einsum("ij,jk,ik->i", inverse, gram, inverse) / inverse.diagonal() ** 2
            return float(np.log(np.abs(errors) + 1e-30).mean())

        starts = [np.full(x.shape[1], np.log(length)) for length in (0.2, 0.35, 0.6, 1.0, 1.6)]
        bounds = [(np.log(0.05), np.log(2.5))] * x.shape[1]
        best = minimize(
            left_out_error,
            min(starts, key=left_out_error),
            method="Powell",
            bounds=bounds,
            options={"xtol": 0.05, "ftol": 1e-3},
        )
        self.process = GaussianProcessRegressor(RBF(np.exp(best.x)), alpha=_NUGGET, optimizer=None).fit(
            x, np.eye(len(x))
        )
        self.y = y

    def predict(self, x: Array) -> Array:
        weights = self.process.predict(x).reshape(-1)
        return ((weights + (1 - weights.sum()) / len(weights)) @ self.y.view(float)).view(complex)

    def doubt(self, x: Array) -> Array:
        with warnings.catch_warnings(action="ignore"):  # a variance of −1e-16 at a training point
            return self.process.predict(x, return_std=True)[1].reshape(len(x), -1)[:, 0]


@dataclass(frozen=True)
class _Trained:
    regression: _Regression
    form: Form

    def model(self, x: Array) -> Model:
        return self.form.model(self.regression.predict(x))


class SlabSurrogates:
    """The surrogates of a problem's gridless families, trained on `members` when first needed.

    `samples` holds training data by entry key; what it lacks is taken from the library and added to it.
    """

    def __init__(
        self, problem: Problem, library: Library, members: list[Member], samples: dict[str, Sample]
    ) -> None:
        self.problem, self.members, self.samples = problem, members, samples
        self._library = library
        self._trained: dict[tuple[object, ...], _Trained] = {}

    def __call__(self, source: Source) -> Model | None:
        family = self.problem.space.family(source.family)
        return self._for(source).model(coordinates(family, [source.code])) if family.gridless else None

    def doubt(self, member: Member) -> float:
        """From 0 at a training point to 1 far from all."""
        family = self.problem.space.family(member[0])
        source = sources_of(self.problem, family, member[1])[0]
        return float(self._for(source).regression.doubt(coordinates(family, [member[1]]))[0])

    def _for(self, source: Source) -> _Trained:
        family = self.problem.space.family(source.family)
        group = group_of(family, source.code)
        key = (source._replace(code=0), group)
        if key not in self._trained:
            codes = [
                code for name, code in self.members if name == family.name and group_of(family, code) == group
            ]
            specs = [spec_of(self.problem, source._replace(code=code)) for code in codes]
            self._trained[key] = _train(
                coordinates(family, codes), specs, [self.sample(spec) for spec in specs]
            )
        return self._trained[key]

    def sample(self, spec: Spec) -> Sample:
        if spec.key not in self.samples:
            self.samples[spec.key] = sample_of(spec, self._library.model(spec))
        return self.samples[spec.key]


def _train(x: Array, specs: list[Spec], samples: list[Sample]) -> _Trained:
    form, y = in_one_form(specs[0], samples)
    return _Trained(_Regression(x, y), form)
