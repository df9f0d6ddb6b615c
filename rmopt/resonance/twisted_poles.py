"""The resonances of a twisted stack."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.moire.chain import MoireChain
from rmopt.fmm.solver import Surroundings
from rmopt.resonance.rational import Poles
from rmopt.resonance.search import thresholds
from rmopt.resonance.stack_poles import Resonator, Share
from rmopt.structure.stack import Stack

ChainMaker = Callable[[Stack, Basis, Array], MoireChain]
_FINER = 10  # times the stack's tolerance, since a narrow line feels orders that R and T elsewhere do not


def resonator_for(
    stack: Stack, basis: Basis, window: tuple[float, float], make: ChainMaker = MoireChain
) -> Resonator:
    """For the poles in `window`, or near it. `make` gives the chain of a twisted stack."""
    if not stack.is_twisted:
        return Resonator(stack, basis)
    finer = replace(stack, tolerance=stack.tolerance / _FINER)
    ports = make(finer, basis, np.array(window)).port_basis
    return TwistedResonator(finer, ports, light=basis, window=window, make=make)


@dataclass(frozen=True)
class TwistedResonator(Resonator):
    """Its `basis` holds the chain's ports, so a pole's vectors are in those."""

    light: Basis = field(kw_only=True)
    window: tuple[float, float] = field(kw_only=True)
    make: ChainMaker = field(kw_only=True)

    @cached_property
    def chain(self) -> MoireChain:
        light = replace(self.light, medium=self.basis.medium)  # which the search may have made analytic
        return self.make(self.stack, light, np.linspace(*self.window, 9))

    def _by_layer(self) -> "TwistedResonator":
        return self

    def default_depth(self, window: tuple[float, float]) -> float:
        return min(super().default_depth(window), self.chain.depth)

    def _resolvent(self, energy: Array) -> Array:
        """Between the outer ports: S = τ·G·τ − ρ, with ρ and τ of their junctions with the media."""
        chain, ports = self.chain, self.chain.into_ports
        parts = np.array_split(energy, -(-len(energy) // chain.energies_at_once))
        matrix = np.concatenate([ports.T @ chain.outgoing(chain.batch(part), ports) for part in parts])
        outer = Surroundings(self.basis, self.stack.media, energy)
        reflection, transmission = np.hstack(outer.reflections), np.hstack(outer.transmissions)
        matrix = (matrix + reflection[:, :, None] * np.eye(ports.shape[1])) / transmission[:, :, None]
        matrix = matrix / transmission[:, None, :]
        if (turn := self._from_xy(energy)) is None:
            return matrix
        both_faces = np.kron(np.eye(2), turn)
        return both_faces.mT @ matrix @ both_faces

    def _from_xy(self, energy: Array) -> Array | None:
        return self.basis.from_xy(energy)

    def _thresholds(self, window: tuple[float, float]) -> list[float]:
        """Of every order in the blocks that are solved. In a gap, those that it does not keep have theirs."""
        layout, media = self.chain.layout, self.stack.media
        lit = np.concatenate([self.chain.outlets[self.chain.ports], *self.chain.frozen_orders])
        is_solved = np.any([np.isin(block, block[lit]) for block in layout.orders.block], axis=0)
        touched = [media.above, media.below, *(gap.medium.medium for gap in layout.gaps)]
        orders = np.flatnonzero(is_solved & layout.may_open(touched, np.array(window)))
        return thresholds(layout.orders.basis(layout.light, orders), touched, window)

    def errors(self, poles: Poles, window: tuple[float, float]) -> Array:
        """How far the poles move with fewer orders in the gaps, and what the blocks' own error adds."""
        if not len(poles):
            return np.zeros(0)
        width, shifts = window[1] - window[0], np.zeros(len(poles))
        if self.chain.layout.gaps:
            coarse = replace(self, stack=replace(self.stack, tolerance=_FINER * self.stack.tolerance))
            depth = min(max(-1.1 * poles.values.imag.min(), width / 100), window[0] / 2)
            moved = coarse.poles((window[0] - width / 200, window[1] + width / 200), depth).values
            shifts = np.abs(poles.values[:, None] - moved).min(axis=1, initial=width)
        return shifts + 4 * self.chain.block_errors(poles.values) * np.maximum(poles.strength, width)

    def slab_poles(self, window: tuple[float, float], depth: float | None = None) -> list[Poles]:
        """None: a slab has other resonances in each of its blocks."""
        return []

    def shares(self, values: Array, slab_poles: list[Poles]) -> list[list[Share]]:
        return [[] for _ in values]

    def spurious(self, poles: Poles, window: tuple[float, float]) -> Array:
        """The ports hold no high order by which to know one."""
        return np.zeros(len(poles), bool)
