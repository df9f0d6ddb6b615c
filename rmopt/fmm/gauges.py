"""*Gauges* read the light inside a `LayerChain`. Every probe is a sum of some.

A reading is a Hermitian *form* [case, source, source]: amplitudes a in the sources give a†·form·a. So it
serves light that is only partly coherent too. Layers are numbered as in `Stack.placed_layers`, and face j is
the top of layer j.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.tracing import number
from rmopt.base.units import Array
from rmopt.fmm.adjoint import Element, chain_waves
from rmopt.fmm.any_layer import LayerSolver
from rmopt.fmm.basis import Basis, P
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import Body
from rmopt.fmm.body_operators import excited_by
from rmopt.fmm.candidates import of_candidates
from rmopt.fmm.chain import LayerChain, SolvedLayers, body_elements
from rmopt.fmm.dense_layer import general_layer
from rmopt.fmm.faces import in_backing
from rmopt.fmm.layer_loss import absorption_matrix
from rmopt.fmm.matrices import dagger, times, traced_solve
from rmopt.fmm.pattern import Pattern
from rmopt.fmm.sheet_currents import sheet_loss
from rmopt.fmm.single_layer import uniform_layers
from rmopt.fmm.smatrix import Quadrants
from rmopt.fmm.symmetry import Block, relative_vectors
from rmopt.fmm.tensor_operators import UniformTensor
from rmopt.fmm.tensors import total
from rmopt.structure.materials import Material
from rmopt.structure.probes import COMPONENTS
from rmopt.structure.stack import Backing


class Flux(NamedTuple):
    """The power that flows down through a face."""

    face: int


class Share(NamedTuple):
    """The power that the material with this `tag` absorbs in a layer, which holds another absorber too."""

    layer: int
    tag: str


class Intensity(NamedTuple):
    """The mean |E|² in the spacer, `depth` nm below a face. With None, the gap there has no width."""

    face: int
    depth: Any
    component: str


Gauge = Flux | Share | Intensity
Fields = tuple[Array, Array]  # tangential E and h, or the waves down and up; each [case, row, source]


def flux_form(e: Array, h: Array) -> Array:
    product = dagger(e) @ h
    return (product + dagger(product)) / 2


def intensity_form(e: Array, vertical: Array, component: str) -> Array:
    in_plane, along_z = COMPONENTS[component]
    return in_plane * (dagger(e) @ e) + along_z * (dagger(vertical) @ vertical)


def vertical_ratio(basis: Basis, energy: Array, medium: Material) -> Array:
    """−E_z/h in an isotropic medium, [case, channel]: k/(k0·ε) for p waves, and zero for s."""
    return basis.frames(energy)[1][:, basis.order] * (basis.polarization == P) / medium.eps(energy)[:, None]


def _fields_at_cut(upper: Quadrants, lower: Quadrants, from_above: Array, from_below: Array) -> Fields:
    """Between two parts of a layer, from the waves that enter it."""
    passed = times(lower.up, from_below)
    launched = times(upper.down, from_above) + times(upper.bottom, passed)
    loop = times(upper.bottom, lower.top)
    if loop.ndim == 2:
        down = launched / (1 - loop[..., None])
    else:
        down = traced_solve(np.eye(loop.shape[1]) - loop, launched)
    up = times(lower.top, down) + passed
    return down + up, down - up


class _LitBlock:
    """The waves at the faces that some gauges need, in one symmetry block of a chain."""

    def __init__(
        self,
        chain: LayerChain,
        batch: Batch,
        block: Block,
        faces: set[int],
        incoming: Array,
        solvers: dict[Pattern, LayerSolver],
    ) -> None:
        self._chain, self._batch, self._block, self._solvers = chain, batch, block, solvers
        self._interiors = {
            body: body.interior(batch, excited_by(block, chain.basis)) for body in chain.bodies
        }
        elements, self._places = self._elements(faces)
        # A body's own faces stand for those of the stack, since their flux holds that of its near field.
        self._in_bodies = {
            (body, body.span.start + count): self._places[body.span.start] + 1 + count
            for body in chain.bodies
            for count in range(len(body.layers) + 1)
        }
        wanted = sorted({*self._places.values(), *self._in_bodies.values()})
        top, bottom = (each.on_channels(block.channels) for each in chain.outer_faces(batch))
        from_above, from_below = incoming[:, : len(block.channels)], incoming[:, len(block.channels) :]
        found = chain_waves(
            elements,
            (top.bottom, bottom.top),
            (times(top.down, from_above), times(bottom.up, from_below)),
            chain.takes_lanes(batch, block),
            [(place, is_down) for place in wanted for is_down in (True, False)],
        )
        self._waves = dict(zip(wanted, zip(found[::2], found[1::2])))
        above = times(top.top, from_above) + times(top.up, self._waves[0][1])
        below = times(bottom.bottom, from_below) + times(bottom.down, self._waves[len(elements)][0])
        self.outgoing = np.concatenate([above, below], axis=1)

    def _elements(self, faces: set[int]) -> tuple[list[Element], dict[int, int]]:
        """And for each face that no element hides, how many lie above it. Films between those are joined."""
        chain, batch, block = self._chain, self._batch, self._block
        bodies = {body.span.start: body for body in chain.bodies}
        patterned = [index for index, each in enumerate(chain.placed) if not chain.is_film(each)]
        cuts = {0, len(chain.placed), *faces, *patterned, *(index + 1 for index in patterned)}
        cuts |= {end for body in chain.bodies for end in (body.span.start, body.span.stop)}
        cuts -= {face for body in chain.bodies for face in body.span[1:]}
        elements: list[Element] = []
        solved: SolvedLayers = {}
        places = {0: 0}
        for start, stop in pairwise(sorted(cuts)):
            if start in bodies:
                elements += body_elements(self._interiors[bodies[start]], block)
            elif chain.is_film(chain.placed[start]):
                films = uniform_layers(batch, list(map(chain.as_film, chain.placed[start:stop])))
                elements.append(films.on_channels(block.channels))
            else:
                elements.append(chain.element(chain.placed[start], block, batch, self._solvers, solved))
            places[stop] = len(elements)
        return elements, places

    def _body_at(self, face: int, last: int) -> Body | None:
        """The one that holds all the faces from `face` to `last`."""
        spans = ((body, body.span) for body in self._chain.bodies)
        return next((body for body, span in spans if span.start <= face and last <= span.stop), None)

    def _at(self, face: int, body: Body | None) -> Fields:
        return self._waves[self._in_bodies[body, face] if body else self._places[face]]

    def _fields(self, face: int, body: Body | None) -> Fields:
        down, up = self._at(face, body)
        return down + up, down - up

    def _entering(self, layer: int, body: Body | None) -> Fields:
        return self._at(layer, body)[0], self._at(layer + 1, body)[1]

    def form(self, gauge: Gauge) -> Array:
        if isinstance(gauge, Share):
            body = self._body_at(gauge.layer, gauge.layer + 1)
            return self._share_in_body(gauge, body) if body else self._share(gauge)
        if isinstance(gauge, Intensity):
            return self._intensity(gauge)
        body = self._body_at(gauge.face, gauge.face)
        near = () if body else self._near_fields(gauge.face, None)
        return total([flux_form(*self._fields(gauge.face, body)), *(flux_form(e, h) for _, e, h in near)])

    def _intensity(self, gauge: Intensity) -> Array:
        (face, depth, component), batch, channels = gauge, self._batch, self._block.channels
        spacer, body = self._chain.stack.media.spacer, self._body_at(face, face + (depth is not None))
        medium = batch.material(spacer)
        if depth is None:
            e, h = self._fields(face, body)
        else:
            layer = self._chain.placed[face].layer
            widths = depth, number(layer.thickness - depth)
            if body:
                system = self._interiors[body].operators.system(face - body.span.start, layer)
                upper, lower = (general_layer(system, batch.depth(each), batch.compiled) for each in widths)
            else:
                upper, lower = (
                    uniform_layers(batch, [(spacer, each)]).on_channels(channels) for each in widths
                )
            e, h = _fields_at_cut(upper, lower, *self._entering(face, body))
        if body:
            vertical = (
                self._interiors[body].operators.gradient[1] @ h / medium.eps(batch.energy)[:, None, None]
            )
            return intensity_form(e, vertical, component)
        parts = [(vertical_ratio(batch.basis, batch.energy, medium)[:, channels], e, h)]
        parts += [
            (vertical_ratio(wide.basis, batch.energy, medium), near_e, near_h)
            for wide, near_e, near_h in self._near_fields(face, depth)
        ]
        return total(intensity_form(e, times(ratio, h), component) for ratio, e, h in parts)

    def _near_fields(self, face: int, depth: Any) -> Iterator[tuple[Batch, Array, Array]]:
        """E and h in each body's orders beyond the channels, on a face or `depth` below it."""
        for body, interior in self._interiors.items():
            is_above = face < body.span.start
            backing = body.backings[0 if is_above else 1]
            crossed = body.span.start - face - (depth is not None) if is_above else face - body.span.stop
            if crossed > len(backing.films):  # beyond another pattern
                continue
            passed, rest = list(backing.films[:crossed]), list(backing.films[crossed:])
            if depth is not None:
                layer = self._chain.placed[face].layer
                near, far = (depth, number(layer.thickness - depth))[:: -1 if is_above else 1]
                passed.append((layer.material, near))
                rest[:1] = [(layer.material, far)] * bool(rest)
            at_face = self._fields(body.span.start if is_above else body.span.stop, body)[0]
            wide = interior.operators.wide
            e, h = in_backing(backing, passed, Backing(backing.medium, tuple(rest)), wide)
            hidden = interior.operators.beyond_channels(at_face)
            yield wide, times(e, hidden), times(-h if is_above else h, hidden)

    def _share(self, gauge: Share) -> Array:
        chain, batch, block = self._chain, self._batch, self._block
        placed = chain.placed[gauge.layer]
        pattern, phases = chain.patterns[placed.layer], batch.shift_phases(placed.shift)[:, block.channels]
        counted = np.array([each.tag == gauge.tag for each in pattern.materials], float)
        waves = self._fields(gauge.layer, None)[:1] if pattern.is_sheet else self._entering(gauge.layer, None)
        forms = []
        for part in chain.blocks_within(block, pattern):
            own = np.concatenate(
                [relative_vectors(block, part).T @ times(phases, each) for each in waves], axis=1
            )
            if pattern.is_sheet:
                matrix = sheet_loss(pattern, batch, part, chain.backings_of(placed), counted)
            else:
                operators, depth = self._solvers[pattern].operators, batch.depth(placed.layer.thickness)
                assert not isinstance(operators, UniformTensor)  # which has one material, and so no shares
                matrix = absorption_matrix(
                    operators.system(part), operators.loss(part, counted), depth, batch.compiled
                )
            forms.append(dagger(own) @ (matrix @ own))
        return total(forms)

    def _share_in_body(self, gauge: Share, body: Body) -> Array:
        operators, place = self._interiors[body].operators, gauge.layer - body.span.start
        layer, batch = body.layers[place].layer, self._batch
        matrix = operators.loss(
            place, layer, np.array([each.tag == gauge.tag for each in body.materials], float)
        )
        if layer.is_sheet:
            own = self._fields(gauge.layer, body)[0]
        else:
            own, system = (
                np.concatenate(self._entering(gauge.layer, body), axis=1),
                operators.system(place, layer),
            )
            matrix = absorption_matrix(system, matrix, batch.depth(layer.thickness), batch.compiled)
        return dagger(own) @ (matrix @ own)


def _faces_of(gauge: Gauge) -> tuple[int, ...]:
    is_on_face = isinstance(gauge, Flux) or (isinstance(gauge, Intensity) and gauge.depth is None)
    return (gauge[0],) if is_on_face else (gauge[0], gauge[0] + 1)


def _of_rows(gauge: Gauge, rows: Array) -> Gauge:
    return gauge._replace(depth=of_candidates(gauge.depth, rows)) if isinstance(gauge, Intensity) else gauge


def gauged(chain: LayerChain, batch: Batch, incoming: Array, gauges: Sequence[Gauge]) -> tuple[Array, Array]:
    """`LayerChain.outgoing`, and the gauges' forms [case, gauge, source, source].

    In a chain with no symmetry, `incoming` may have an axis of cases before its own.
    """
    if chain.groups:
        parts = [
            gauged(own, cases, incoming, [_of_rows(gauge, rows) for gauge in gauges])
            for rows, own, cases in chain.grouped(batch)
        ]
        return chain.ungrouped([each[0] for each in parts]), chain.ungrouped([each[1] for each in parts])
    faces, solvers = {face for gauge in gauges for face in _faces_of(gauge)}, chain.solvers(batch)
    waves, forms = [], []
    for block in chain.blocks if incoming.ndim == 3 else chain.lit_blocks(incoming):
        own = incoming if incoming.ndim == 3 else block.gathered(incoming)[None]
        lit = _LitBlock(chain, batch, block, faces, own, solvers)
        waves.append(block.scattered(lit.outgoing))
        forms.append(np.stack([lit.form(gauge) for gauge in gauges], axis=1))
    return total(waves), total(forms)
