"""The direct route: every candidate is solved exactly, with its gradient if asked."""

from collections.abc import Iterator, Sequence

import numpy as np

from rmopt.base.errors import Impossible, InputError
from rmopt.base.tracing import Traced, gradients, value_of
from rmopt.base.units import Array
from rmopt.problem.problem import Measured, Problem
from rmopt.problem.states import Device
from rmopt.scoring.exact import measure_exactly
from rmopt.scoring.fans import fans_of
from rmopt.scoring.scorer import Scorer
from rmopt.search.scores import Scores, Slopes
from rmopt.structure.stack import Stack

_BATCH_ELEMENTS = 2**17  # of one matrix, over all candidates and energies of a batch
_LANES = 8


class DirectScorer(Scorer):
    """With `harmonics`, designs are solved with that many in place of the job's."""

    def __init__(self, problem: Problem, harmonics: int | None = None) -> None:
        super().__init__(problem.with_harmonics(harmonics) if harmonics else problem)
        size = max(
            fan[0].outlets.basis.size ** 2 * len(fan[0].outlets.energy) * len(fan)
            for fan in fans_of(self.problem.views)
        )
        fitting = _BATCH_ELEMENTS // size
        self.batch = (
            1
            if problem.space.lattice.dimensions == 2 or problem.space.is_twisted
            else int(np.clip(fitting // _LANES, 1, 8)) * _LANES
        )

    @property
    def has_slopes(self) -> bool:
        return not any(each.function for each in self.problem.measures)

    def stacks(self, genomes: Array, recording: bool = False) -> Iterator[tuple[Array, Stack, list[object]]]:
        """As `devices`, with each as built."""
        return ((rows, device.as_built, drawn) for rows, device, drawn in self.devices(genomes, recording))

    def devices(
        self, genomes: Array, recording: bool = False
    ) -> Iterator[tuple[Array, Device, list[object]]]:
        """The possible genomes in batches: their rows, their varied device, and what each gene drew."""
        space = self.problem.space
        topologies = space.topologies(genomes)
        pending = [
            rows[start : start + self.batch]
            for rows in (np.flatnonzero(topologies == each) for each in np.unique(topologies))
            for start in range(0, len(rows), self.batch)
        ]
        while pending:
            rows = pending.pop(0)
            drawn = space.drawn(genomes[rows] if len(rows) > 1 else genomes[rows[0]], recording)
            try:
                device = self.problem.device_of(drawn)
            except Impossible as some:
                pending += [rows[some.possible]] if some.possible.any() else []
            except InputError:
                continue
            else:
                yield rows, device, drawn

    def _measured(self, device: Device, candidates: int) -> Measured:
        return measure_exactly(self.problem, device, candidates)

    def _measure(self, rows: Array, device: Device) -> tuple[Measured, Array]:
        """And which candidates have a solution."""
        with np.errstate(all="ignore"):
            measured = self._measured(device, len(rows))
        numbers = [value_of(each) for each in (*measured.values, *measured.bounded)]
        return measured, np.isfinite(np.sum(numbers, axis=0))

    def _scores(self, rows: Array, measured: Measured, is_sound: Array) -> tuple[Array, Scores]:
        with np.errstate(all="ignore"):
            return rows[is_sound], self.problem.scores(measured)[is_sound]

    def __call__(self, genomes: Array) -> Scores:
        parts = [
            self._scores(rows, *self._measure(rows, device)) for rows, device, _ in self.devices(genomes)
        ]
        return self._gathered(len(genomes), parts)

    def slopes(self, genomes: Array, weights: Sequence[float] | None = None) -> Slopes:
        genes, parts = self.problem.space.genes, []
        merit, gradient = np.full(len(genomes), -np.inf), np.zeros(genomes.shape)
        for rows, device, drawn in self.devices(genomes, recording=True):
            measured, is_sound = self._measure(rows, device)
            with np.errstate(all="ignore"):
                traced = self.problem.merit(measured, weights)
                found = gradients(traced)  # candidates are independent, so their sum gives each its own
            for index, value in enumerate(drawn):
                if isinstance(value, Traced) and value in found:
                    gradient[rows, index] = found[value] * genes[index].span
            merit[rows[is_sound]] = value_of(traced)[is_sound]
            parts.append(self._scores(rows, measured, is_sound))
        gradient[~np.isfinite(gradient).all(axis=1)] = 0
        return Slopes(self._gathered(len(genomes), parts), merit, gradient)
