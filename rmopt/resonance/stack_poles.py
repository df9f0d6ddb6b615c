"""The resonances of a stack, from the exact solver or from its slabs' models."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmopt.base import limits
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis, P
from rmopt.fmm.bodies import bodies_of
from rmopt.fmm.smatrix import Quadrants, junction, solve_chain
from rmopt.fmm.solver import Surroundings, chain_of, energy_chunks, exact_chain, solve_bytes
from rmopt.resonance.false_poles import corners_resonate, has_metal_in_orders
from rmopt.resonance.model import SlabModel, modelled_as, oriented, padded, port_matrix
from rmopt.resonance.rational import Poles, probes
from rmopt.resonance.search import search_poles, thresholds
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Slab, Stack

_TILES = 400
_PLASMONIC_TILES = 16  # spurious poles crowd without end, so more tiles would only find more of them
_LARGEST_GROWTH = 20  # below the real axis waves grow along the stack; by at most e to this power
_INNER_PROBES = 6  # sources and detectors inside the stack, for modes that its faces do not show


class Share(NamedTuple):
    item: int
    resonance: complex  # of that item's slab alone
    weight: float


@dataclass(frozen=True)
class Resonator:
    """A stack whose slabs are solved exactly or, given `models`, taken from those."""

    stack: Stack
    basis: Basis
    models: Mapping[Slab, SlabModel] | None = None

    def _chain(self, energy: Array) -> list[Quadrants]:
        if self.models is None:
            return exact_chain(self.stack, self.basis, energy)
        sources = [modelled_as(item.slab, item.orientation, self.basis) for item in self.stack.items]
        ports = {slab: port_matrix(self.models[slab], energy) for slab in {slab for slab, _ in sources}}
        slabs = [Quadrants.of(oriented(ports[slab], self.basis, turn)) for slab, turn in sources]
        return chain_of(self.stack, self.basis, energy, slabs)

    def _from_xy(self, energy: Array) -> Array | None:
        """The exact response is sought in x and y: s and p have a branch point where an order is near
        normal.
        """
        return self.basis.from_xy(energy) if self.models is None else None

    def _resolvent(self, energy: Array) -> Array:
        """The response of the outer ports, bordered by that of the inner probes."""
        elements, n = self._chain(energy), self.basis.size
        faces = len(elements) + 1
        inner = probes(2 * faces * n + _INNER_PROBES, _INNER_PROBES)[: 2 * faces * n].reshape(2, faces, n, -1)
        sources = np.zeros((2, faces, 1, n, 2 * n + _INNER_PROBES), complex)
        sources[:, :, 0, :, 2 * n :] = inner
        sources[0, 0, 0, :, :n] = sources[1, -1, 0, :, n : 2 * n] = np.eye(n)
        ends = Surroundings(self.basis, self.stack.media, energy).reflections
        turn = self._from_xy(energy)
        down, up = solve_chain(
            elements, ends, *(list(each if turn is None else turn @ each) for each in sources)
        )
        if turn is not None:
            down, up = ([turn.mT @ wave for wave in waves] for waves in (down, up))
        detected = sum(probe.T @ wave for probe, wave in zip([*inner[0], *inner[1]], [*up, *down]))
        return np.concatenate([up[0], down[-1], detected], axis=1)

    def _joints(self) -> list[float]:
        joints = [joint for material in self.stack.materials for joint in material.joints]
        return joints + [joint for model in (self.models or {}).values() for joint in model.joints]

    def _is_plasmonic(self, window: tuple[float, float]) -> bool:
        """Whether false poles may crowd somewhere in the window."""
        return P in self.basis.polarizations and bool(
            has_metal_in_orders(self.stack, window)
            or corners_resonate(self.stack, np.linspace(*window, 33)).any()
        )

    def default_depth(self, window: tuple[float, float]) -> float:
        """Down to Q ≈ 2.5 or by the window's width, but no further than fits to real energies hold."""
        low, high = padded(window)
        reaches = [material.smoothed().reach for material in self.stack.materials]
        reaches += [segment.depth for model in (self.models or {}).values() for segment in model.segments]
        index = [np.sqrt(max(each.eps(np.array([high]))[0].real, 1)) for each in self.stack.materials]
        overflowing = _LARGEST_GROWTH * HBAR_C / (max(index) * self.stack.thickness + 1e-9)
        return min(max(high - low, high / 5), low / 2, overflowing, *reaches)

    def _thresholds(self, window: tuple[float, float]) -> list[float]:
        return thresholds(self.basis, (self.stack.media.above, self.stack.media.below), window)

    def _by_layer(self) -> "Resonator":
        """With faces between the layers too, where modes show that a slab's own faces hide."""
        return self if self.models is not None else replace(self, stack=self.stack.by_layer())

    def _search(self, window: tuple[float, float], depths: tuple[float, float]) -> Poles:
        low, high = window
        margin = min((high - low) / 2, low / 2)
        return search_poles(
            lambda energy: np.concatenate(
                [self._resolvent(part) for part in energy_chunks(energy, self.basis)]
            ),
            window,
            depths,
            self._thresholds((low - margin, high + margin)),
            self._joints(),
            _PLASMONIC_TILES if self._is_plasmonic(window) else _TILES,
        )

    def poles(self, window: tuple[float, float], depth: float | None = None) -> Poles:
        """Poles by rising Re E, with their vectors in the waves of the outer media."""
        n, depth, window = self.basis.size, depth or self.default_depth(window), padded(window)
        finest = self._by_layer()
        limits.check_memory(solve_bytes(self.basis, 2 * len(finest.stack.items) + 60), "the pole search")
        # The close fits of measured materials hold near the real axis only; below, smoother ones take over.
        parts, top = [], 0.0
        while top < depth:
            if self.models is None:
                level = replace(finest, stack=analytic(finest.stack, top), basis=analytic(self.basis, top))
                bottom = min([depth, *(each.reach for each in level.stack.materials if each.reach > top)])
            else:  # the slabs are the models' keys
                stack = replace(self.stack, media=analytic(self.stack.media))
                level, bottom = replace(self, stack=stack, basis=analytic(self.basis)), depth
            parts.append(level._search(window, (top, bottom)))
            top = bottom
        found = Poles.join(parts)
        if not len(found):
            return Poles.none(2 * n)
        found = found[np.lexsort((found.values.imag, found.values.real))]
        outward = np.concatenate(
            Surroundings(self.basis, self.stack.media, found.values).transmissions, axis=1
        )
        # Below the search's own precision, a lossless mode is on the real axis.
        values = np.where(np.abs(found.values.imag) < 1e-11 * window[1], found.values.real + 0j, found.values)
        outputs, inputs = (each[:, : 2 * n].reshape(-1, 2, n) for each in (found.outputs.T, found.inputs))
        if (turn := self._from_xy(found.values)) is not None:
            outputs, inputs = outputs @ turn.mT, inputs @ turn.mT
        return Poles(
            values, (outputs.reshape(-1, 2 * n) * outward).T, inputs.reshape(-1, 2 * n) * outward
        ).balanced()

    def errors(self, poles: Poles, window: tuple[float, float]) -> Array:
        """An estimate of each pole's error, in meV: the models' error there times the pole's residue."""
        total = np.zeros(len(poles))
        for model in (self.models or {}).values():
            for index, number in enumerate(np.searchsorted(model.joints, poles.values.real)):
                total[index] += model.segments[number].error_at(poles.values[index])
        return 4 * total * np.maximum(poles.strength, window[1] - window[0])

    def lines(self, window: tuple[float, float], depth: float) -> Array:
        """The true poles down to `depth` at most: where a spectrum has sharp features."""
        found = self.poles(window, min(depth, self.default_depth(window)))
        return found.values[~self.spurious(found, window)]

    def slab_poles(self, window: tuple[float, float], depth: float | None = None) -> list[Poles]:
        """Each item's own poles in the spacer, oriented but not shifted."""
        alone = [replace(item, gap=0.0, shift=(0.0, 0.0)) for item in self.stack.items]
        found = {
            item: replace(self, stack=replace(self.stack.alone(item.slab), items=(item,))).poles(
                window, depth
            )
            for item in dict.fromkeys(alone)
        }
        return [found[item] for item in alone]

    def shares(self, values: Array, slab_poles: list[Poles]) -> list[list[Share]]:
        """For each of the stack's poles, |α|² of the slab resonances: the Hamiltonian's eigenvector there."""
        if any(body.layers[0].item != body.layers[-1].item for body in bodies_of(self.stack)):
            return [[] for _ in values]  # metal slabs so close have no resonances of their own
        tops = np.cumsum([1 + (item.gap > 0) for item in self.stack.items]) - 1
        result = []
        for index, value in enumerate(values):
            energy = np.array([beside(value)])
            down, up = Surroundings(self.basis, self.stack.media, energy).ring(self._chain(energy), index)
            root = self.basis.root_admittance(self.stack.media.spacer, energy)
            reflection, transmission = (part[0] for part in junction(1.0, root))
            amplitudes = []
            for item, top, poles in zip(self.stack.items, tops, slab_poles):
                ports = ((down[top], up[top]), (up[top + 1], down[top + 1]))
                incoming = [(a[0, :, 0] - reflection * b[0, :, 0]) / transmission for a, b in ports]
                local = np.concatenate(incoming) * np.tile(self.basis.shift_phases(item.shift), 2)
                amplitudes.append(poles.inputs @ local / (energy - poles.values))
            result.append(shares_of(np.concatenate([[], *amplitudes]), slab_poles))
        return result

    def spurious(self, poles: Poles, window: tuple[float, float]) -> Array:
        """The poles that move with the harmonic count, which a metal gives under p light.

        Those of the Fourier method live on the highest harmonics: over half of their output lies in the
        outer half of the orders, against a few per cent for a true pole.
        """
        if P not in self.basis.polarizations or not len(poles):
            return np.zeros(len(poles), bool)
        is_outer = np.tile(self.basis.order > len(self.stack.lattice.orders) / 2, 2)
        weights = np.abs(poles.outputs) ** 2
        is_high = weights[is_outer].sum(axis=0) > 0.3 * weights.sum(axis=0)
        at_corners = corners_resonate(self.stack, poles.values, at_poles=True)
        return at_corners | (is_high & has_metal_in_orders(self.stack, window))


def beside(pole: complex) -> complex:
    """Near enough for a pole's mode to drown all else, and far enough for a finite solution."""
    return complex(pole.real, pole.imag + 1e-9 * pole.real)


def across_lines(poles: Array, half_widths: Array) -> Array:
    """Real energies at so many half-widths from each pole that has a width."""
    return (poles.real[:, None] + poles.imag[:, None] * half_widths)[poles.imag < 0].ravel()


def shares_of(amplitudes: Array, slab_poles: list[Poles]) -> list[Share]:
    labels = [(item, complex(value)) for item, poles in enumerate(slab_poles) for value in poles.values]
    weights = np.abs(amplitudes) ** 2
    return [Share(*label, float(weight / weights.sum())) for label, weight in zip(labels, weights)]
