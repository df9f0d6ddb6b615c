"""A *scan*: directions of light that lie on one path of k, so that one entry a slab serves them all."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.response import Outlets, Response
from rmopt.resonance.model import outlets_within, rings_holding
from rmopt.resonance.paths import KPath, Span
from rmopt.structure.lattice import Vector
from rmopt.structure.stack import Media, Slab

_FEWEST_DIRECTIONS = 3  # for fewer, an entry each is much cheaper
_BURIED = 3.0  # nepers by which a mode decays towards either face


@dataclass(frozen=True)
class Scan:
    path: KPath
    span: Span
    basis: Basis  # the path's own, with the polarisations that the light needs
    stored: tuple[int, ...]  # the polarisations of its entries, which other scans may share

    def at(self, energy: Array, t: Array) -> Basis:
        """The basis with the wavevectors of these cases."""
        return with_wavevectors(self.basis, self.path.k(energy, t))


def with_wavevectors(basis: Basis, k: Array) -> Basis:
    """A path's basis, with the zero order at `k` [case, xy]."""
    return replace(basis, stretched=basis.lattice.wavevectors + k[:, None])


def zero_order_k(basis: Basis, energy: Array) -> Array:
    """[energy, xy] in rad/nm."""
    wavenumber = np.sqrt(basis.medium.eps(energy)).real * energy / HBAR_C
    return (basis.fixed_k + basis.sine * wavenumber)[:, None] * np.array(basis.direction)


def buries_modes(slab: Slab, window: Span) -> bool:
    """Whether a layer lies behind barriers on both sides. No port damps its modes, so a series fails."""
    energy = np.array(window[1:])
    eps = np.array([max(each.eps(energy)[0].real for each in layer.materials) for layer in slab.layers])
    depths = np.array([layer.thickness for layer in slab.layers]) * window[1] / HBAR_C
    barriers = np.sqrt(np.maximum(eps[:, None] - eps, 0)) * depths  # [core, barrier]
    return bool((np.minimum(np.tril(barriers).sum(axis=1), np.triu(barriers).sum(axis=1)) > _BURIED).any())


def forwards(direction: Vector) -> Vector:
    """This direction or the opposite one, whichever points to +x, or else to +y."""
    x, y = direction
    return (x, y) if (x, y) > (0, 0) else (-x + 0.0, -y + 0.0)


def _by_line(bases: Sequence[Basis]) -> list[list[Basis]]:
    """Normal incidence joins the first line that has its polarisations."""
    lines: dict[object, list[Basis]] = {}
    for basis in (each for each in bases if each.sine):
        lines.setdefault(tuple(np.round(forwards(basis.direction), 12) + 0.0), []).append(basis)
    for basis in (each for each in bases if each.is_normal):
        serving = (line for line in lines.values() if any(_holds(each, basis) for each in line))
        next(serving, []).append(basis)
    return list(lines.values())


def _holds(basis: Basis, other: Basis) -> bool:
    return set(basis.polarizations) >= set(other.polarizations)


def _by_arc(bases: Sequence[Basis]) -> list[list[Basis]]:
    arcs: dict[object, list[Basis]] = {}
    for basis in (each for each in bases if each.sine):
        arcs.setdefault((abs(basis.sine), basis.medium), []).append(basis)
    return list(arcs.values())


def _line_scans(bases: list[Basis], window: Span) -> dict[Basis, Scan]:
    """Where s and p decouple, each is a scan of its own on the same entries."""
    path, energy = KPath.of_theta(forwards(bases[0].direction)), np.linspace(*window, 33)
    t = np.concatenate([zero_order_k(each, energy) @ path.arm.sine * HBAR_C / energy for each in bases])
    span = round(float(t.min()), 12) + 0.0, round(float(t.max()), 12) + 0.0
    stored = tuple(sorted({each for basis in bases for each in basis.polarizations}))
    oblique = [each for each in bases if each.sine]
    solved = {
        each: each if each.sine else next(one for one in oblique if _holds(one, each)) for each in bases
    }
    return {
        each: Scan(path, span, path.basis(each.lattice, like.polarizations), stored)
        for each, like in solved.items()
    }


def _arc_scans(bases: list[Basis]) -> dict[Basis, Scan]:
    """The arc leaves out the widest gap between the directions."""
    headings = np.array([np.sign(each.sine) * np.array(each.direction) for each in bases])
    phis = np.sort(np.round(np.degrees(np.arctan2(headings[:, 1], headings[:, 0])), 9) % 360)
    gaps = np.diff(phis, prepend=phis[-1] - 360)
    start = float(phis[gaps.argmax()])
    path = KPath.of_phi(abs(bases[0].sine), bases[0].medium)
    span = start, round(start + 360 - float(gaps.max()), 9)
    return dict.fromkeys(bases, Scan(path, span, path.basis(bases[0].lattice, (S, P)), (S, P)))


def scans_of(bases: Iterable[Basis], slabs: Iterable[Slab], window: Span) -> dict[Basis, Scan]:
    """The scan of each basis that is part of one. They share their lattice."""
    distinct = tuple(dict.fromkeys(bases))
    if len(distinct) < _FEWEST_DIRECTIONS or any(buries_modes(slab, window) for slab in slabs):
        return {}
    return _scans(distinct, window)


@lru_cache(maxsize=16)
def _scans(bases: tuple[Basis, ...], window: Span) -> dict[Basis, Scan]:
    """A grid of theta and phi is cut the way that gives the fewer paths."""
    scans: dict[Basis, Scan] = {}
    for grouped in sorted((_by_line, _by_arc), key=lambda grouped: len(grouped(bases))):
        for group in grouped([each for each in bases if each not in scans]):
            if len({(each.sine, each.direction) for each in group}) >= _FEWEST_DIRECTIONS:
                scans |= _line_scans(group, window) if grouped is _by_line else _arc_scans(group)
    return scans


def directions_of(wavevectors: Array, k: Array, basis: Basis) -> Array:
    """The u [case, order, xy] of orders with these G and the zero order at `k`, as `Basis.frames` has it."""
    # With the cases last in memory: NumPy is slow along a short axis.
    own = wavevectors.T[:, :, None] + np.ascontiguousarray(k.T)[:, None]
    length = np.sqrt(own[0] ** 2 + own[1] ** 2)
    is_normal = length < 1e-12 * np.abs(basis.lattice.reciprocal).max()
    own[:, is_normal], length[is_normal] = np.array(basis.direction)[:, None], 1
    return (own / length).T


class Aim:
    """One direction of a scan: where its energies lie among the scan's cases, and how its channels do.

    The two bases differ in the sign of an order's u, or in all of it at normal incidence, and the scan's may
    have a polarisation more.
    """

    def __init__(self, outlets: Outlets, solved: Basis, cases: slice, k: Array) -> None:
        self.outlets, self.cases, self._solved = outlets, cases, solved
        count = 1 + outlets.basis.order[max(outlets.above.channels[-1], outlets.below.channels[-1])]
        basis = outlets.basis
        if basis.sine and (count == 1 or (basis.lattice.dimensions == 1 and basis.direction[1] == 0)):
            own = np.array([[basis.direction]])  # as `frames` would say, which takes far longer
        else:
            own = rings_holding(basis, count).frames(outlets.energy)[0][:, :count].real
        other = directions_of(solved.lattice.wavevectors[:count], k, solved)
        self._cos = own[..., 0] * other[..., 0] + own[..., 1] * other[..., 1]
        self._sin = other[..., 0] * own[..., 1] - other[..., 1] * own[..., 0]
        self._gathers: dict[bytes, list[tuple[Array, Array]]] = {}

    def _terms(self, wanted: Array, given: Array) -> list[tuple[Array, Array]]:
        """Columns among the scan's channels `given`, with weights [energy, channel], that sum to `wanted`."""
        basis, solved = self.outlets.basis, self._solved.polarizations
        order, polarization = basis.order[wanted], basis.polarization[wanted]
        columns = np.searchsorted(given, len(solved) * order + np.searchsorted(solved, polarization))
        terms = [(columns, self._cos[:, order])]
        if len(solved) == 2 and np.abs(self._sin).max() > 1e-14:
            terms.append((columns ^ 1, np.where(polarization == S, -1, 1) * self._sin[:, order]))
        return terms

    def incident(self, own: Array) -> Array:
        """The zero order's amplitudes in the scan's basis."""
        found = np.zeros(len(self._solved.polarizations), complex)
        for columns, weights in self._terms(np.arange(len(own)), np.arange(len(found))):
            found[columns] += weights[0] * own
        return found

    def waves(self, waves: Array, given: Array, wanted: Array) -> Array:
        """From [..., energy, `given` channel of the scan's basis] to [..., energy, `wanted` channel]."""
        if (key := given.tobytes() + b"/" + wanted.tobytes()) not in self._gathers:
            self._gathers[key] = self._terms(wanted, given)
        first, *others = (waves[..., columns] * weights for columns, weights in self._gathers[key])
        return first + others[0] if others else first

    def response(self, whole: Response, incident: Array, factor: complex = 1.0) -> Response:
        """This direction's part of the scan's response, times a `factor`."""
        own, scanned = self.outlets, whole.outlets
        reflected = self.waves(
            whole.reflected[..., self.cases, :], scanned.above.channels, own.above.channels
        )
        transmitted = self.waves(
            whole.transmitted[..., self.cases, :], scanned.below.channels, own.below.channels
        )
        if factor != 1:
            reflected, transmitted = factor * reflected, factor * transmitted
        error, readings = whole.error[..., self.cases], whole.readings
        if readings is not None:
            readings = abs(factor) ** 2 * readings[..., self.cases, :]
        return Response(
            own, incident, reflected, transmitted, error, self._echoes(whole), whole.probes, readings
        )

    def _echoes(self, whole: Response) -> Array | None:
        """Each order's, shared evenly by its channels."""
        if whole.echoes is None:
            return None
        own, scanned = (
            np.append(each.basis.order[each.above.channels], -1 - each.basis.order[each.below.channels])
            for each in (self.outlets, whole.outlets)
        )
        return whole.echoes[..., self.cases, :] @ (
            (scanned[:, None] == own) / len(self.outlets.basis.polarizations)
        )


class Cases:
    """Every energy of some directions of a scan, one direction after another, on the lowest `kept` orders."""

    def __init__(self, scan: Scan, targets: Sequence[Outlets], kept: int) -> None:
        self.scan = scan
        self.energy = np.concatenate([each.energy for each in targets])
        self.k = np.concatenate([zero_order_k(each.basis, each.energy) for each in targets])
        ends = np.cumsum([len(each.energy) for each in targets]).tolist()
        parts = [slice(start, end) for start, end in pairwise([0, *ends])]
        self.aims = [
            Aim(outlets_within(each, kept), scan.basis, part, self.k[part])
            for each, part in zip(targets, parts)
        ]

    def outlets(self, media: Media) -> Outlets:
        return Outlets.of(with_wavevectors(self.scan.basis, self.k), media, self.energy)

    def responses(
        self, incidents: Sequence[Sequence[Array]], respond: Callable[[list[Array]], list[Response]]
    ) -> list[list[Response]]:
        """Of each direction to its `incidents`. `respond` gives those of all cases, to each of some waves."""
        waves, uses = self._distinct(tuple(np.array(each, complex).tobytes() for each in incidents))
        wholes = respond(waves)
        return [
            [aim.response(wholes[number], incident, phase) for incident, (number, phase) in zip(own, used)]
            for aim, own, used in zip(self.aims, incidents, uses)
        ]

    @lru_cache(maxsize=16)  # noqa: B019 (a search asks for the same waves in every call)
    def _distinct(self, incidents: tuple[bytes, ...]) -> tuple[list[Array], list[list[tuple[int, complex]]]]:
        """The waves that differ by more than a phase; and for each direction's own, which and what phase."""
        waves: dict[tuple[complex, ...], int] = {}
        uses: list[list[tuple[int, complex]]] = [[] for _ in incidents]
        for aim, own, used in zip(self.aims, incidents, uses):
            for incident in np.frombuffer(own, complex).reshape(-1, len(aim.outlets.basis.polarizations)):
                scanned = aim.incident(incident)
                largest = scanned[np.round(np.abs(scanned), 9).argmax()]
                phase = complex(largest / abs(largest))
                wave = tuple((np.round(scanned / phase, 14) + 0.0).tolist())
                used.append((waves.setdefault(wave, len(waves)), phase))
        return [np.array(wave) for wave in waves], uses
