"""A *fan*: views that differ only in theta, which the exact solver takes as one batch.

A call to the solver has a cost of its own, and a few energies leave most SIMD lanes empty.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rmopt.base.tracing import recomputed
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.batch import Batch
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.response import Outgoing, Outlets, Response
from rmopt.fmm.solver import cases_at_once, incoming_waves
from rmopt.fmm.survey import Survey
from rmopt.problem.problem import View
from rmopt.structure.materials import AIR

_RECORD_BYTES = 2**29  # of a gradient's record; beyond that, each piece is solved again on the way back


def fans_of(views: Sequence[View]) -> list[list[View]]:
    """Normal incidence has more symmetry than the other angles, so it stays by itself."""
    groups: dict[object, list[View]] = {}
    for view in views:
        basis = view.outlets.basis
        waves = np.array(view.incidents).tobytes(), view.outlets.energy.tobytes()
        key = replace(basis, sine=1.0), view.state, view.is_resonance, waves, view.probes
        groups.setdefault(key if basis.sine else view, []).append(view)
    return list(groups.values())


def fanned(view: View) -> View:
    """The view with a basis in which each case has its own wavevector in the plane of incidence."""
    basis = replace(view.outlets.basis, sine=0.0, medium=AIR, offsets_in="line")
    return replace(view, outlets=replace(view.outlets, basis=basis))


def solve_fan(chain: LayerChain, views: Sequence[View], compiled: bool) -> list[list[Response]]:
    """Each view's responses, as `solve_varied` gives them. The `chain` is that of a `fanned` view."""
    stack, incidents, energy = chain.stack, views[0].incidents, views[0].outlets.energy
    energies = np.tile(energy, len(views))
    sines = np.repeat([view.outlets.basis.sine for view in views], len(energy))
    incoming, probes = incoming_waves(chain.basis, incidents), views[0].probes
    survey = Survey(stack, probes, energy) if probes else None

    def batch_of(points: slice) -> Batch:
        """k∥ = n·k0·sin θ, with each candidate's own medium above."""
        plain = chain.batch(energies[points])
        index = np.sqrt(plain.material(stack.media.above).eps(plain.energy)).real
        k_parallel = index * (plain.energy / HBAR_C * np.tile(sines[points], chain.candidates))
        offsets = k_parallel[:, None] * np.array(chain.basis.direction)
        return Batch(chain.basis, energies[points], chain.candidates, stack.stretch, compiled, offsets)

    whole = batch_of(slice(None))
    with np.errstate(all="ignore"):
        outlets = Outlets.of(whole.basis, whole.media(stack.media), whole.energy)
    outlets = replace(outlets.changed(lambda values: values.reshape(*whole.shape, -1)), basis=chain.basis)
    rows = np.concatenate([outlets.above.channels, chain.basis.size + outlets.below.channels])

    def solved(points: slice) -> Array:
        """The outlets' waves, and then any readings."""
        batch = batch_of(points)
        if survey:
            waves, _, readings = survey.lit(chain, batch, incoming)
            return np.concatenate([waves[:, rows], readings], axis=1).reshape(
                *batch.shape, -1, len(incidents)
            )
        try:
            with np.errstate(all="ignore"):
                waves = chain.outgoing(batch, incoming)[:, rows]
        except np.linalg.LinAlgError:
            waves = np.full((len(batch), len(rows), len(incidents)), np.nan + 0j)
        return waves.reshape(*batch.shape, len(rows), len(incidents))

    # The record of one case holds some 30 matrices per layer.
    blocks = chain.lit_blocks(incoming)
    record = (
        30 * 16 * len(whole) * sum(len(each.channels) ** 2 * len(chain.layer_blocks(each)) for each in blocks)
    )
    allowed = _RECORD_BYTES / (survey.cost if survey else 1)
    size = max(1, cases_at_once(chain, incoming) // chain.candidates)
    pieces = [partial(solved, slice(start, start + size)) for start in range(0, len(energies), size)]
    waves = np.concatenate([recomputed(each) if record > allowed else each() for each in pieces], axis=1)

    def of_view(position: int) -> list[Response]:
        own = slice(position * len(energy), (position + 1) * len(energy))
        at_angle = replace(outlets.changed(lambda values: values[:, own]), energy=energy)
        no_error = np.zeros((chain.candidates, len(energy), len(incidents)))
        readings = waves[:, own, len(rows) :].real if probes else None
        return Outgoing(waves[:, own, : len(rows)], no_error, None, readings).responses(
            at_angle, incidents, probes
        )

    return [of_view(position) for position in range(len(views))]
