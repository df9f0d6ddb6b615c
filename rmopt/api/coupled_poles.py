"""A stack's resonances from its library entries, which may keep fewer channels than the job has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from rmopt.api.coupled import built_models
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.library.path_entry import Spec
from rmopt.library.plan import EntryPlan, narrowest_gap_of
from rmopt.library.store import Library
from rmopt.resonance.model import SlabModel, lowest_orders
from rmopt.resonance.rational import Poles
from rmopt.resonance.stack_poles import Resonator, Share
from rmopt.structure.light import Light
from rmopt.structure.stack import Backings, Slab, Stack

_NEGLIGIBLE_DECAY = 1e-8
_MARGIN = 3.0

Builder = Callable[[list[Spec]], Mapping[Spec, Any]]  # to each one's `SlabModel`


@dataclass(frozen=True)
class _BackedSlab(Slab):
    """Tells apart the models of one slab against different backings."""

    backings: Backings | None = None


def on_kept_channels(stack: Stack, plan: EntryPlan, build: Builder, in_spacer: bool = False) -> Resonator:
    """With `in_spacer`, each slab's model is that of the slab alone."""
    items, specs = [], {}
    for index, item in enumerate(stack.items):
        spec, orientation = plan.placed(stack, index)
        spec = plan.spec(spec.slab) if in_spacer else spec
        slab: Slab = _BackedSlab(spec.slab.layers, spec.slab.name, spec.backings)
        items.append(replace(item, slab=slab, orientation=orientation))
        specs[slab] = spec
    models, basis = build(list(specs.values())), lowest_orders(plan.basis, plan.kept)
    kept_stack = replace(stack, lattice=basis.lattice, items=tuple(items))
    return Resonator(kept_stack, basis, {slab: models[spec] for slab, spec in specs.items()})


@dataclass(frozen=True)
class _CoupledResonator(Resonator):
    """Works on the kept channels, and answers in the job's own: a pole's vectors are zero in the hidden."""

    plan: EntryPlan = field(kw_only=True)
    build: Builder = field(kw_only=True)

    @cached_property
    def _kept(self) -> Resonator:
        return on_kept_channels(self.stack, self.plan, self.build)

    def default_depth(self, window: tuple[float, float]) -> float:
        return self._kept.default_depth(window)

    def poles(self, window: tuple[float, float], depth: float | None = None) -> Poles:
        found, size = self._kept.poles(window, depth), self.basis.size
        is_kept = np.tile(np.arange(size) < self._kept.basis.size, 2)
        outputs, inputs = np.zeros((2, 2 * size, len(found)), complex)
        outputs[is_kept], inputs[is_kept] = found.outputs, found.inputs.T
        return Poles(found.values, outputs, inputs.T)

    def errors(self, poles: Poles, window: tuple[float, float]) -> Array:
        detuning = max((model.detuning for model in (self._kept.models or {}).values()), default=0.0)
        own = self._kept.errors(poles, window) + detuning * np.abs(poles.values)
        return own + self._hidden_shifts(poles.values, window)

    def _hidden_shifts(self, values: Array, window: tuple[float, float]) -> Array:
        """How far the poles move if half of the kept orders are hidden too, scaled by the orders' decay."""
        kept, gap = self._kept, narrowest_gap_of([self.stack])
        if not self.plan.kept or not len(values) or np.isinf(gap):
            return np.zeros(len(values))
        half = lowest_orders(self.basis, self.plan.kept // 2)
        kz = self.basis.kz(self.plan.spacer, np.array(window)).imag * np.array(window)[:, None] / HBAR_C
        decay, half_decay = (np.exp(-gap * kz[:, each.size :].min()) for each in (kept.basis, half))
        if decay < _NEGLIGIBLE_DECAY:
            return np.zeros(len(values))
        models: dict[Slab, SlabModel] = {
            slab: model.trimmed(half, slab.backings)
            for slab, model in (kept.models or {}).items()
            if isinstance(slab, _BackedSlab) and slab.backings
        }
        coarse = Resonator(replace(kept.stack, lattice=half.lattice), half, models)
        width = window[1] - window[0]
        depth = min(max(-1.1 * values.imag.min(), width / 100), window[0] / 2)
        moved = coarse.poles((window[0] - width / 200, window[1] + width / 200), depth).values
        return _MARGIN * decay / half_decay * np.abs(values[:, None] - moved).min(axis=1, initial=width)

    def slab_poles(self, window: tuple[float, float], depth: float | None = None) -> list[Poles]:
        return on_kept_channels(self.stack, self.plan, self.build, in_spacer=True).slab_poles(window, depth)

    def shares(self, values: Array, slab_poles: list[Poles]) -> list[list[Share]]:
        return self._kept.shares(values, slab_poles)


def coupled_resonator(
    stack: Stack,
    basis: Basis,
    light: Light,
    tolerance: float,
    library: Library,
    workers: int | None,
    progress: bool,
) -> Resonator:
    """From the entries of the stack's fast spectrum, which the library gains if it lacks them."""
    plan = EntryPlan.for_stacks([stack], basis, light.window, tolerance)
    has_metal = any((each.eps(np.array(light.window)).real < 0).any() for each in stack.materials)
    if has_metal and basis.lattice.dimensions == 2:  # a false pole is known by its highest orders
        plan = replace(plan, kept=0)
    build = partial(built_models, library=library, workers=workers, progress=progress)
    return _CoupledResonator(stack, basis, plan=plan, build=build)
