"""Whether an entry that was made for another job serves this one, and the model that it then gives."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.hashing import describe
from rmopt.fmm.bodies import needs_backings
from rmopt.library import entry, path_entry
from rmopt.library.entry import EntrySpec
from rmopt.library.index import Described, without_fits
from rmopt.library.path_entry import PathSpec, Spec
from rmopt.resonance.derived import in_one_direction, with_fewer_orders
from rmopt.resonance.model import SlabModel
from rmopt.resonance.path_model import PathModel, layout_of
from rmopt.resonance.paths import KPath, Span, Wavevector
from rmopt.resonance.scans import zero_order_k
from rmopt.structure.materials import AIR, Fitted, IndexPiece

_ON_PATH = 1e-9  # of a reciprocal vector
_IN_SPAN = 1e-5  # of the span; the fits of the medium above move its ends


class Offer(NamedTuple):
    key: str
    spec: Spec  # the entry's own ranges and channels, with the job's materials
    detuning: float  # see `SlabModel`


def _fit_pairs(value: Any, described: Any) -> Iterator[tuple[Fitted, Fitted]]:
    """Each fit in a frozen value, with the one in its place in a described value that is otherwise equal."""
    if isinstance(value, Fitted):
        pieces = (
            IndexPiece(each["low"], each["high"], tuple(each["n"]), tuple(each["k"]), each["k_is_root"])
            for each in described["pieces"]
        )
        yield value, Fitted(tuple(pieces))
    elif is_dataclass(value):
        for name in (each.name for each in fields(value) if each.name in described):
            yield from _fit_pairs(getattr(value, name), described[name])
    elif isinstance(value, tuple):
        for pair in zip(value, described):
            yield from _fit_pairs(*pair)


def _detuning(value: Any, described: Any, wanted: Spec) -> float:
    """The largest |Δn/n| between the materials of two values; infinite unless they are the same data.

    Two fits of one table differ by what each may miss: see `close_fit`.
    """
    if without_fits(describe(value)) != without_fits(described):
        return np.inf
    energy, worst = np.linspace(*wanted.window, 129), 0.0
    for own, other in _fit_pairs(value, described):
        index, other_index = (np.sqrt(each.eps(energy)) for each in (own, other))
        miss, loss = index - other_index, np.abs(index.imag)
        allowed = 6e-4 * loss + np.minimum(2e-6, 2e-5 * np.abs(1 - index)) + 1e-10
        allowed = min(wanted.slack, 10) * (allowed + 2 * own.error)
        is_loss_kept = np.abs(miss.imag) <= 2e-2 * loss + 2 * own.error + 1e-9
        if (np.abs(miss) > allowed).any() or not is_loss_kept.all():
            return np.inf
        worst = max(worst, float(np.abs(miss / index).max()))
    return worst


def _covers(span: Span, t: Any) -> bool:
    margin = _IN_SPAN * (span[1] - span[0]) + 1e-12 * max(map(abs, span))
    return bool(span[0] - margin <= np.min(t) and np.max(t) <= span[1] + margin)


def _over_energy(stored: Described, wanted: EntrySpec) -> tuple[Spec, float] | None:
    polarizations = tuple(map(int, stored["basis"]["polarizations"]))
    basis = replace(wanted.basis, polarizations=polarizations)
    detuning = _detuning((basis, wanted.spacer), [stored["basis"], stored["spacer"]], wanted)
    return replace(wanted, basis=basis, kept=int(stored.get("kept", 0))), detuning


def _over_k(stored: Described, wanted: Spec) -> tuple[Spec, float] | None:
    own = wanted.path.medium if isinstance(wanted, PathSpec) else wanted.basis.medium
    medium = AIR if stored["path"]["medium"] == describe(AIR) else own
    origin, arm = (
        Wavevector(tuple(stored["path"][name]["fixed"]), tuple(stored["path"][name]["sine"]))
        for name in ("origin", "arm")
    )
    path, span = KPath(stored["path"]["shape"], origin, arm, medium), tuple(stored["span"])
    if isinstance(wanted, PathSpec):
        is_on_path = path == wanted.path and _covers(span, wanted.span)
    else:
        energy = np.linspace(*wanted.window, 9)
        k = zero_order_k(wanted.basis, energy)
        t = path.position(energy, k, span)
        miss = np.abs(path.k(energy, t) - k).max() / np.abs(wanted.lattice.reciprocal).max()
        is_on_path = miss < _ON_PATH and _covers(span, t)
    orders, polarizations = (tuple(map(int, stored[name])) for name in ("orders", "polarizations"))
    is_usable = isinstance(wanted, PathSpec) or orders == tuple(range(len(orders)))
    # One polarisation is solved alone only where the path runs along x.
    is_usable &= len(wanted.basis.polarizations) == 2 or (path.direction or (0, 1))[1] == 0
    if not is_on_path or not is_usable or (orders and wanted.backings is None):
        return None
    spec = PathSpec(
        wanted.slab,
        wanted.lattice,
        path,
        wanted.window,
        span,
        wanted.accuracy,
        orders,
        wanted.backings,
        polarizations,
    )
    return spec, _detuning(medium, stored["path"]["medium"], wanted)


def _orders(spec: Spec) -> set[int]:
    named = spec.orders if isinstance(spec, PathSpec) else range(spec.kept)
    return set(named or range(len(spec.lattice.orders)))


def offer(key: str, stored: Described, wanted: Spec) -> Offer | None:
    """`stored` is the spec of an entry of the same family whose energies cover those `wanted`."""
    is_over_k = stored["type"] == "PathSpec"
    if stored["accuracy"] > 1.01 * wanted.accuracy * (max(wanted.slack, 1) if is_over_k else 1):
        return None
    if not wanted.slack and (
        stored["window"] != list(wanted.window) or stored["type"] != type(wanted).__name__
    ):
        return None
    found = _over_k(stored, wanted) if is_over_k else None
    if not is_over_k and isinstance(wanted, EntrySpec):
        found = _over_energy(stored, wanted)
    if found is None:
        return None
    spec, detuning = found
    if not set(spec.basis.polarizations) >= set(wanted.basis.polarizations) or not _orders(spec) >= _orders(
        wanted
    ):
        return None
    detuning = max(detuning, _detuning(wanted.slab, stored["slab"], wanted))
    if len(_orders(spec)) < len(spec.lattice.orders) or needs_backings(spec.slab, spec.lattice):
        detuning = max(detuning, _detuning(wanted.backings, stored.get("backings"), wanted))
    return (
        Offer(key, replace(spec, window=tuple(stored["window"])), detuning) if np.isfinite(detuning) else None
    )


def preference(offered: Offer, wanted: Spec) -> tuple[Any, ...]:
    """The entry that is least work to use comes first."""
    spec = offered.spec
    return type(spec) is not type(wanted), len(_orders(spec)), spec.window[1] - spec.window[0], offered.key


def served_model(data: bytes, offered: Offer, wanted: Spec) -> SlabModel | PathModel:
    """The model of `wanted`, from the verified file of an entry that serves it."""
    stored, polarizations = offered.spec, wanted.basis.polarizations
    if isinstance(stored, EntrySpec):
        assert isinstance(wanted, EntrySpec)
        whole, (low, high) = entry.decode(data, stored).on_polarizations(polarizations), wanted.window
        segments = tuple(each for each in whole.segments if each.high > low and each.low < high)
        model = replace(whole, segments=segments or whole.segments)
        if stored.kept != wanted.kept and wanted.backings:
            model = model.trimmed(wanted.kept_basis, wanted.backings)
        return replace(model, detuning=offered.detuning)
    over_k = path_entry.decode(data, stored).on_polarizations(polarizations)
    if isinstance(wanted, EntrySpec):
        needs = wanted.window, wanted.accuracy, wanted.kept, wanted.backings
        model = in_one_direction(over_k, wanted.slab, wanted.basis, wanted.spacer, *needs)
        return replace(model, detuning=offered.detuning)
    if _orders(stored) != _orders(wanted):
        layout = layout_of(wanted.slab, wanted.basis, wanted.orders)
        over_k = with_fewer_orders(
            over_k, layout, wanted.window, wanted.span, wanted.accuracy, wanted.backings
        )
    return replace(over_k, detuning=offered.detuning)
