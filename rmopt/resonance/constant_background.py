"""Resonant mode coupling as Gromyko, Dyakov, Tikhodeev and Gippius published it.

Each slab is its poles plus a background frozen at one energy. Two such models couple through an
effective Hamiltonian into a third of the same form, so the step repeats over any number of slabs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import SPACER_FLOOR, Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.smatrix import Quadrants, interface, rebase, star
from rmopt.fmm.solver import exact_chain
from rmopt.resonance.model import padded
from rmopt.resonance.rational import Poles
from rmopt.resonance.stack_poles import Resonator, Share, shares_of
from rmopt.structure.stack import Item, Stack


@dataclass(frozen=True)
class Resonant:
    """S(E) = background + poles(E). `mixing` [slab resonance, pole] is the product of all eigenvectors."""

    background: Array
    poles: Poles
    mixing: Array

    @classmethod
    def plain(cls, background: Array) -> "Resonant":
        return cls(background, Poles.none(len(background)), np.zeros((0, 0)))

    def __call__(self, energy: Array) -> Array:
        return self.background + self.poles(energy)

    def shifted(self, phases: Array) -> "Resonant":
        both = np.tile(phases, 2)
        poles = Poles(self.poles.values, both.conj()[:, None] * self.poles.outputs, self.poles.inputs * both)
        return Resonant(both.conj()[:, None] * self.background * both, poles, self.mixing)


def couple(a: Resonant, b: Resonant) -> Resonant:
    """`a` lying on `b`: the paper's effective Hamiltonian, vectors and background."""
    n = len(a.background) // 2
    upper, lower = Quadrants.of(a.background), Quadrants.of(b.background)
    # What leaves each slab into the junction, (down, up), and how the junction's waves come round again.
    fabry_perot = np.linalg.inv(np.block([[np.eye(n), -upper.bottom], [-lower.top, np.eye(n)]]))
    emitted = fabry_perot @ _diagonal(a.poles.outputs[n:], b.poles.outputs[:n])
    admitted = fabry_perot @ _diagonal(upper.down, lower.up)
    swap = np.roll(np.arange(2 * n), n)  # the upper slab receives the up wave
    received = _diagonal(a.poles.inputs[:, n:], b.poles.inputs[:, :n])[:, swap]
    passed = _diagonal(upper.up, lower.down)[:, swap]

    hamiltonian = np.diag(np.concatenate([a.poles.values, b.poles.values])) + received @ emitted
    values, vectors = np.linalg.eig(hamiltonian)
    outputs = (_diagonal(a.poles.outputs[:n], b.poles.outputs[n:]) + passed @ emitted) @ vectors
    inputs = np.linalg.solve(
        vectors, _diagonal(a.poles.inputs[:, :n], b.poles.inputs[:, n:]) + received @ admitted
    )
    background = _diagonal(upper.top, lower.bottom) + passed @ admitted
    return Resonant(background, Poles(values, outputs, inputs), _diagonal(a.mixing, b.mixing) @ vectors)


def _diagonal(first: Array, second: Array) -> Array:
    return np.block(
        [[first, np.zeros((len(first), second.shape[1]))], [np.zeros((len(second), first.shape[1])), second]]
    )


class Criteria(NamedTuple):
    """The paper's two conditions, at the window's ends against the background energy. Both should be ≪ 1."""

    background_variation: float  # ‖ΔB‖ / ‖B‖ of the worst slab
    fabry_perot_variation: float  # |Δ det(1 − BB)| / |det(1 − BB)| of the worst junction


class ConstantBackground:
    """Finds the slabs' poles and backgrounds once; `model` then takes any gaps and shifts."""

    def __init__(
        self, stack: Stack, basis: Basis, window: tuple[float, float], energy: float | None = None
    ) -> None:
        if stack.is_twisted:
            raise InputError('is for one lattice with no twist; use "exact" or "coupled"', "method")
        self.basis, self.window = basis, window
        low, high = padded(window)
        self.energy = np.array([(low + high) / 2 if energy is None else energy, low, high])
        self.slab_poles = Resonator(stack, basis).slab_poles(window, depth=high - low)
        self._spacer = basis.root_admittance(stack.media.spacer, self.energy, SPACER_FLOOR)
        self._backgrounds = []
        for item, poles in zip(stack.items, self.slab_poles):
            alone = Stack(stack.lattice, (Item(item.slab, orientation=item.orientation),))
            ports = exact_chain(alone, basis, self.energy)[0].matrix()
            roots = np.tile(self._spacer, 2)
            self._backgrounds.append(rebase(ports, np.ones(roots.shape), roots) - poles(self.energy))

    def _parts(self, stack: Stack, at: int = 0) -> list[Resonant]:
        """The interface above, each gap and slab, and the interface below, frozen at `energy[at]`."""
        energy, spacer = self.energy[at : at + 1], self._spacer[at : at + 1]
        kz = self.basis.kz(stack.media.spacer, energy, SPACER_FLOOR) * energy[:, None] / HBAR_C

        def face(upper: Array, lower: Array) -> Resonant:
            return Resonant.plain(interface(upper, lower, spacer.shape).matrix()[0])

        parts = [face(self.basis.root_admittance(stack.media.above, energy), spacer)]
        for item, background, poles in zip(stack.items, self._backgrounds, self.slab_poles):
            phase = np.exp(1j * kz * item.gap)
            parts.append(Resonant.plain(Quadrants(0 * phase, phase, phase, 0 * phase).matrix()[0]))
            parts.append(
                Resonant(background[at], poles, np.eye(len(poles))).shifted(
                    self.basis.shift_phases(item.shift)
                )
            )
        return [*parts, face(spacer, self.basis.root_admittance(stack.media.below, energy))]

    def model(self, stack: Stack) -> Resonant:
        """`stack` holds the same slabs as the one this was made from."""
        whole, *rest = self._parts(stack)
        for part in rest:
            whole = couple(whole, part)
        return whole

    def response(self, model: Resonant, outlets: Outlets, incident: Array) -> Response:
        lit, n = len(incident), self.basis.size
        driven = model.poles.inputs[:, :lit] @ incident / (outlets.energy[:, None] - model.poles.values)
        waves = model.background[:, :lit] @ incident + driven @ model.poles.outputs.T
        reflected, transmitted = waves[:, outlets.above.channels], waves[:, n + outlets.below.channels]
        return Response(outlets, incident, reflected, transmitted, np.zeros(len(waves)))

    def shares(self, model: Resonant) -> list[list[Share]]:
        return [shares_of(column, self.slab_poles) for column in model.mixing.T]

    def criteria(self, stack: Stack) -> Criteria:
        variations = [
            np.linalg.norm(b[1:] - b[0], axis=(1, 2)).max() / np.linalg.norm(b[0]) for b in self._backgrounds
        ]
        backgrounds = np.array([[part.background for part in self._parts(stack, at)] for at in range(3)])
        whole, *rest = map(Quadrants.of, backgrounds.swapaxes(0, 1))
        worst = 0.0
        for part in rest:
            determinant = np.linalg.det(np.eye(self.basis.size) - part.top @ whole.bottom)
            worst = max(worst, float(np.abs(determinant[1:] / determinant[0] - 1).max()))
            whole = star(whole, part)
        return Criteria(float(max(variations, default=0.0)), worst)
