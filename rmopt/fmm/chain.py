"""A stack, fixed or varied, as a chain of layers between its outer media."""

from dataclasses import replace

import numpy as np

from rmopt.base.tracing import is_recording, vanishes
from rmopt.base.units import Array
from rmopt.fmm.adjoint import Element, Shifted, SplitLayer, chain_waves
from rmopt.fmm.any_layer import LayerSolver
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import Body, Interior, MixedBatchError, bodies_of, with_bodies
from rmopt.fmm.body_operators import excited_by
from rmopt.fmm.candidates import of_candidates
from rmopt.fmm.matrices import suits_lanes
from rmopt.fmm.pattern import Pattern, pattern_of
from rmopt.fmm.sheet_currents import sheet_backings
from rmopt.fmm.single_layer import PatternedBlock, uniform_layers
from rmopt.fmm.smatrix import Quadrants, junction, star
from rmopt.fmm.symmetry import Block, blocks_of, kept_operations, relative_vectors
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backing, Backings, Layer, Placed, Stack

SolvedLayers = dict[tuple[Layer, Backings | None], SplitLayer]


class LayerChain:
    """All that does not depend on energy: the layers' patterns, and the symmetries that split the work.

    Each layer is solved in the blocks of its own symmetry, and the chain in those of the symmetry that all
    its layers share. Blocks that the light does not reach are skipped.
    """

    def __init__(self, stack: Stack, basis: Basis, candidates: int = 1) -> None:
        self.stack, self.basis, self.candidates = stack, basis, candidates
        self.placed = stack.placed_layers()
        self.bodies: list[Body] = []
        self.groups: list[tuple[Array, LayerChain]] = []  # of the candidates, if they differ in their bodies
        try:
            self.bodies = bodies_of(stack)
        except MixedBatchError as mixed:
            for rows in (np.flatnonzero(mixed.kinds == kind) for kind in np.unique(mixed.kinds)):
                self.groups.append((rows, LayerChain(*of_candidates((stack, basis), rows), len(rows))))
        by_shapes: dict[Layer, Pattern] = {}
        self.patterns: dict[Layer, Pattern] = {}
        for layer in dict.fromkeys(each.layer for each in self.placed):
            if (flat := replace(layer, thickness=0.0)) not in by_shapes:
                by_shapes[flat] = pattern_of(flat, stack.lattice, stack.stretch)
            self.patterns[layer] = by_shapes[flat]
        operations = kept_operations(basis, stack.stretch)
        self._symmetries = {
            pattern: [name for name, operation in operations.items() if pattern.has_symmetry(operation)]
            for pattern in by_shapes.values()
            if not pattern.is_film
        }
        shifts = dict.fromkeys(each.shift for each in self.placed if not self.patterns[each.layer].is_uniform)
        shared = [
            name
            for name, operation in operations.items()
            if all(name in own for own in self._symmetries.values())
            and all(self._stays(shift, operation) for shift in shifts)
        ]
        self.blocks = blocks_of(basis, tuple(shared[:2]) if self._symmetries else ())
        self._parts = with_bodies(self.placed, self.bodies)
        self._in_orders = dict.fromkeys(  # the layers that the Fourier method solves
            each.layer for each in self._parts if isinstance(each, Placed) and not self.is_film(each)
        )

    def is_film(self, part: Placed | Body) -> bool:
        return isinstance(part, Placed) and self.patterns[part.layer].is_film

    def _stays(self, shift: tuple[float, float], operation: Array) -> bool:
        """Whether the operation takes the shift to itself, give or take a lattice vector."""
        if shift == (0, 0) or (self.basis.lattice.dimensions == 1 and operation[0, 0] > 0):
            return True
        phases = self.batch(np.ones(1)).shift_phases(shift)[:, :: len(self.basis.polarizations)]
        return vanishes(phases[:, self.basis.lattice.order_images(operation)] - phases, 1e-13)

    def batch(self, energy: Array, compiled: bool = True) -> Batch:
        return Batch(self.basis, energy, self.candidates, self.stack.stretch, compiled)

    def lit_blocks(self, incoming: Array) -> list[Block]:
        return [block for block in self.blocks if np.abs(block.gathered(incoming)).max() > 1e-14]

    def layer_blocks(self, block: Block) -> list[list[Block]]:
        """For each distinct patterned layer outside the bodies, its blocks within one of the chain's."""
        return [self.blocks_within(block, self.patterns[layer]) for layer in self._in_orders]

    def body_sizes(self, block: Block) -> list[int]:
        """The count of unknowns in each layer of each body."""
        if self.groups:
            return max((chain.body_sizes(block) for _, chain in self.groups), key=sum)
        return [body.size(excited_by(block, self.basis)) for body in self.bodies for _ in body.layers]

    def blocks_within(self, block: Block, pattern: Pattern) -> list[Block]:
        own = blocks_of(self.basis, tuple(self._symmetries[pattern][:2]))
        return [each for each in own if relative_vectors(block, each).any()]

    def outgoing(self, batch: Batch, incoming: Array) -> Array:
        """The outer media's waves [case, 2n, source], for `incoming` [2n, source] as in an S-matrix."""
        if self.groups:
            return self.ungrouped([chain.outgoing(own, incoming) for _, chain, own in self.grouped(batch)])
        solvers, films = self.solvers(batch), self._films(batch)
        parts = []
        for block in self.lit_blocks(incoming):
            top, *inner, bottom = (film and film.on_channels(block.channels) for film in films)
            assert top is not None
            assert bottom is not None
            from_above, from_below = np.split(block.gathered(incoming), 2)
            elements = self._elements(block, batch, solvers, inner)
            ends = top.bottom, bottom.top
            sources = top.down[..., None] * from_above, bottom.up[..., None] * from_below
            going_up, going_down = _leaving_lone_layer(elements, ends, sources) or chain_waves(
                elements, ends, sources, self.takes_lanes(batch, block), [(0, False), (len(elements), True)]
            )
            above = top.top[..., None] * from_above + top.up[..., None] * going_up
            below = bottom.bottom[..., None] * from_below + bottom.down[..., None] * going_down
            waves = np.concatenate([above, below], axis=1)
            parts.append(waves if len(self.blocks) == 1 else block.scattered(waves))
        return sum(parts[1:], parts[0])

    def solvers(self, batch: Batch) -> dict[Pattern, LayerSolver]:
        patterns = dict.fromkeys(self.patterns[layer] for layer in self._in_orders)
        return {pattern: LayerSolver(pattern, batch) for pattern in patterns}

    def takes_lanes(self, batch: Batch, block: Block) -> bool:
        size = max([len(block.channels), *self.body_sizes(block)])
        return batch.compiled and bool(self._symmetries) and suits_lanes(len(batch), size)

    def grouped(self, batch: Batch) -> list[tuple[Array, "LayerChain", Batch]]:
        """The `groups`, each with its own cases."""
        energy = batch.energy.reshape(batch.shape)
        return [(rows, chain, chain.batch(energy[rows], batch.compiled)) for rows, chain in self.groups]

    def ungrouped(self, parts: list[Array]) -> Array:
        """[case, ...], from that of each of the `groups`."""
        back = np.argsort(np.concatenate([rows for rows, _ in self.groups]))
        joined = np.concatenate(parts)
        return joined.reshape(len(back), -1)[back].reshape(*joined.shape)

    def outer_faces(self, batch: Batch) -> tuple[Quadrants, Quadrants]:
        """From the medium above to the ports, and from those to the medium below."""
        above, below = self.stack.media.above, self.stack.media.below
        junctions = {
            medium: junction(1.0, batch.basis.root_admittance(batch.material(medium), batch.energy))
            for medium in dict.fromkeys((above, below))
        }
        (r_above, t_above), (r_below, t_below) = junctions[above], junctions[below]
        return Quadrants(-r_above, t_above, t_above, r_above), Quadrants(r_below, t_below, t_below, -r_below)

    def as_film(self, part: Placed) -> tuple[Material, float]:
        return self.patterns[part.layer].materials[0], part.layer.thickness

    def backings_of(self, part: Placed) -> Backings | None:
        """Only a patterned sheet has any."""
        media = self.stack.media
        return sheet_backings(self.placed, part, (Backing(media.above), Backing(media.below)))

    def _films(self, batch: Batch) -> list[Quadrants | None]:
        """What lies above, between and below the patterned layers, each as one diagonal S-matrix.

        The first and the last take in the outer media. None stands between two layers that touch.
        """
        runs: list[list[tuple[Material, float]]] = [[]]
        for part in self._parts:
            if isinstance(part, Placed) and self.is_film(part):
                runs[-1].append(self.as_film(part))
            else:
                runs.append([])
        runs += [[]] * (len(runs) == 1)  # with no pattern, the chain is one face
        first, *inner, last = (uniform_layers(batch, run) if run else None for run in runs)
        top, bottom = self.outer_faces(batch)
        return [star(top, first) if first else top, *inner, star(last, bottom) if last else bottom]

    def _elements(
        self,
        block: Block,
        batch: Batch,
        solvers: dict[Pattern, LayerSolver],
        films: list[Quadrants | None],
    ) -> list[Element]:
        solved: SolvedLayers = {}
        elements: list[Element] = []
        patterned = [each for each in self._parts if not self.is_film(each)]
        for each, film_above in zip(patterned, [None, *films]):
            elements += [film_above] if film_above else []
            if isinstance(each, Body):
                elements += body_elements(each.interior(batch, excited_by(block, self.basis)), block)
            else:
                elements.append(self.element(each, block, batch, solvers, solved))
        return elements

    def element(
        self,
        part: Placed,
        block: Block,
        batch: Batch,
        solvers: dict[Pattern, LayerSolver],
        solved: SolvedLayers,
    ) -> Shifted:
        """Of a patterned layer outside the bodies. Equal layers share what is `solved`."""
        pattern, backings = self.patterns[part.layer], self.backings_of(part)
        if (key := (part.layer, backings)) not in solved:
            own, depth = self.blocks_within(block, pattern), batch.depth(part.layer.thickness)
            solved[key] = SplitLayer(
                [solvers[pattern].solved(each, depth, backings) for each in own],
                [relative_vectors(block, each) for each in own],
            )
        return Shifted(solved[key], batch.shift_phases(part.shift)[:, block.channels])


def _leaving_lone_layer(
    elements: list[Element], ends: tuple[Array, Array], sources: tuple[Array, Array]
) -> tuple[Array, Array] | None:
    """A membrane between equal media needs no S-matrix of its own. None for any other chain."""
    if len(elements) != 1 or not isinstance(lone := elements[0], Shifted):
        return None
    (block, *others), vectors = lone.layer.blocks, lone.layer.vectors[0]
    if others or not isinstance(block, PatternedBlock) or is_recording(lone.phases, *ends, *sources):
        return None
    if not (np.array_equal(*ends) and np.array_equal(vectors, np.eye(len(vectors)))):
        return None
    if (parities := block.parities()) is None:
        return None
    phases = lone.phases[..., None]
    going_up, going_down = parities.leaving(ends[0], phases * sources[0], phases * sources[1])
    return going_up * phases.conj(), going_down * phases.conj()


def body_elements(interior: Interior, block: Block) -> list[Element]:
    """Its layers need no phases, since the mesh has their shifts in it."""
    (top, bottom), size = interior.faces(block), interior.loads[0].shape[1]
    layers = (Shifted(SplitLayer([each], [np.eye(size)]), np.ones((1, size))) for each in interior.layers)
    return [top, *layers, bottom]
