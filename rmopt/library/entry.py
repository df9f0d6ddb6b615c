"""One library entry: what identifies it, how it is computed, and its HDF5 form."""

import hashlib
import io
import json
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from rmopt.base.errors import StorageError
from rmopt.base.files import check_version
from rmopt.base.hashing import ADDED, content_hash, describe
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.bodies import needs_backings
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.matrices import LARGEST_IN_LANES
from rmopt.fmm.symmetry import blocks_of
from rmopt.resonance.model import Segment, SlabModel, backing_materials, fit_slab, lowest_orders
from rmopt.resonance.rational import Poles
from rmopt.resonance.stack_poles import Resonator
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import Material, analytic
from rmopt.structure.shapes import Ellipse, Polygon, Shape, Stripe
from rmopt.structure.stack import Backings, Item, Media, Slab, Stack

FORMAT_VERSION = 1  # of an entry over energy alone
NEWEST_FORMAT = 2  # see `path_entry`
# Raise a revision when the solver's numbers change for its slabs, so that no stale entry is reused.
_SOLVER_REVISIONS = {"2D pattern": 2, "1D metal": 2, "other": 1}
_FEWEST_KEPT = 64  # channels
_WORTH_HIDING = 1.6  # times as many channels as an entry would keep
_USER_BLOCK = 512  # bytes before the HDF5 data, which hold its checksum
_COMPRESS_FROM = 2**20  # bytes; smaller arrays are not worth the time


def accuracy_for(tolerance: float) -> float:
    """Sharp resonances of a stack magnify an entry's error, so entries are far finer than the tolerance."""
    return 1e-8 if tolerance >= 1e-4 else 1e-10


def solver_revision(slab: Slab, lattice: Lattice) -> int:
    if lattice.dimensions == 1 and needs_backings(slab, lattice):
        return _SOLVER_REVISIONS["1D metal"]
    is_crossed = lattice.dimensions == 2 and any(layer.shapes for layer in slab.layers)
    return _SOLVER_REVISIONS["2D pattern" if is_crossed else "other"]


@dataclass(frozen=True)
class EntrySpec:
    """All that affects an entry. A flip, gap or shift is not here.

    The slab is solved in `basis`, and the entry stores its lowest `kept` orders, or all if that is zero.
    `backings` close the orders that it does not store, and are None if there are none.

    An entry of wider ranges may serve in its place; one over k, if it is at most `slack` times less
    accurate. With a `slack` of zero, only one that differs in nothing but more channels may.
    """

    slab: Slab
    basis: Basis
    spacer: Material
    window: tuple[float, float]
    accuracy: float
    kept: int = field(default=0, metadata=ADDED)
    backings: Backings | None = field(default=None, metadata=ADDED)
    slack: float = field(default=1.0, compare=False)

    def __post_init__(self) -> None:
        """A rational fit needs an analytic slab, so measured materials give way to their fits."""
        for each in fields(self):
            object.__setattr__(self, each.name, analytic(getattr(self, each.name)))

    @cached_property
    def key(self) -> str:
        return content_hash(self, solver_revision(self.slab, self.basis.lattice))

    @property
    def first_key(self) -> str:
        """The key that release 0.1.0 gave this slab, whether or not its numbers still hold."""
        return content_hash(replace(self, kept=0, backings=None), 1)

    @cached_property
    def kept_basis(self) -> Basis:
        return lowest_orders(self.basis, self.kept)

    @property
    def lattice(self) -> Lattice:
        return self.basis.lattice

    @property
    def whole(self) -> Self:
        """The entry that keeps every order."""
        return replace(
            self, kept=0, backings=self.backings if needs_backings(self.slab, self.lattice) else None
        )


@lru_cache(maxsize=64)
def kept_steps(basis: Basis) -> tuple[int, ...]:
    """The counts of orders that an entry may keep short of all. They double, so that jobs share entries."""
    steps, channels = [], _FEWEST_KEPT
    while _WORTH_HIDING * channels <= basis.size:
        steps.append(len(lowest_orders(basis, channels // len(basis.polarizations)).lattice.orders))
        channels *= 2
    return tuple(steps)


def compute(specs: list[EntrySpec]) -> list[bytes]:
    """The files of entries that share a basis."""
    basis = specs[0].basis
    # Thicknesses of one pattern share its modes, which pays where the matrices are large.
    solver = SlabSolver(basis, by_modes=len(specs) > 2 and basis.size > LARGEST_IN_LANES)
    models = (
        fit_slab(spec.slab, solver, spec.spacer, spec.window, spec.accuracy, spec.kept, spec.backings)
        for spec in specs
    )
    return list(map(encode, specs, models))


def resonances(spec: EntrySpec, model: SlabModel) -> Array:
    """The slab's poles in the spacer, with Re E in the window."""
    if any(segment.ported.any() for segment in model.segments):
        alone = Stack(model.basis.lattice, (Item(spec.slab),), Media(spec.spacer, spec.spacer, spec.spacer))
        return Resonator(alone, model.basis, {spec.slab: model}).poles(spec.window).values
    found = [
        value
        for segment in model.segments
        for poles in segment.poles
        for value in poles.values[poles.strength > 1e-5 * (segment.high - segment.low)]
        if segment.low <= value.real < segment.high and -segment.depth < value.imag < 1e-6 * value.real
    ]
    values = np.sort_complex(np.array(found, complex))
    return np.where(np.abs(values.imag) < 1e-9 * values.real, values.real + 0j, values)


def _sizes(shape: Shape) -> dict[str, Any]:
    if isinstance(shape, Stripe):
        return {"width": shape.width}
    if isinstance(shape, Ellipse):
        first, second = shape.radii
        return (
            {"radius": first}
            if first == second
            else {"radius_1": first, "radius_2": second, "angle": shape.angle}
        )
    if isinstance(shape, Polygon):
        return dict(zip(("extent_x", "extent_y"), np.ptp(shape.vertices, axis=0).tolist()))
    return {}


def _summary(spec: EntrySpec, model: SlabModel) -> dict[str, Any]:
    """The catalogue's row."""
    basis = spec.basis
    return slab_summary(spec.slab, basis, spec.window, len(spec.kept_basis.lattice.orders), spec.backings) | {
        "theta": round(float(np.degrees(np.arcsin(basis.sine))), 9),
        "phi": round(float(np.degrees(np.arctan2(*basis.direction[::-1]))), 9),
        "k_parallel": basis.fixed_k,
        "spacer": spec.spacer.name,
        "error": model.error,
        "solves": model.solves,
    }


def slab_summary(
    slab: Slab, basis: Basis, window: tuple[float, float], kept: int, backings: Backings | None
) -> dict[str, Any]:
    """The catalogue's columns that every kind of entry has."""
    row = {
        "slab": slab.name,
        "from_mev": window[0],
        "to_mev": window[1],
        "period": float(np.hypot(*basis.lattice.vectors[0])),
        "dimensions": basis.lattice.dimensions,
        "harmonics": len(basis.lattice.orders),
        "kept_harmonics": kept,
        "polarization": "".join("sp"[each] for each in basis.polarizations),
        "thickness": slab.thickness,
    }
    for face, backing in zip(("top", "bottom"), backings or ()):
        row[f"{face}_backing"] = ", ".join(each.name for each in backing_materials(backing))
    for number, layer in enumerate(slab.layers, start=1):
        row |= {f"layer{number}_thickness": layer.thickness, f"layer{number}_material": layer.material.name}
        row |= {f"layer{number}_wall_angle": layer.wall_angle} if layer.is_sloped else {}
        for count, shape in enumerate(layer.shapes, start=1):
            prefix = f"layer{number}_" + (f"shape{count}_" if count > 1 else "")
            row |= {prefix + name: value for name, value in _sizes(shape).items()}
    return row


def _seal(payload: bytes | memoryview, version: int) -> bytes:
    text = f"rmopt library entry, format {version}, sha256 {hashlib.sha256(payload).hexdigest()}\n"
    return text.encode().ljust(_USER_BLOCK, b"\0")


def sealed_file(write: Callable[[h5py.File], None], version: int) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as file:
        file.attrs["format_version"] = version
        write(file)
    payload = buffer.getvalue()[_USER_BLOCK:]
    return _seal(payload, version) + payload


def encode(spec: EntrySpec, model: SlabModel) -> bytes:
    basis = spec.kept_basis

    def write(file: h5py.File) -> None:
        header = {
            "key": spec.key,
            "symmetry": model.symmetry,
            "summary": _summary(spec, model),
            "spec": describe(spec),
        }
        file["header"] = json.dumps(header)
        file["resonances"] = resonances(spec, model)
        file["channels"] = np.column_stack([basis.lattice.orders[basis.order], basis.polarization])
        _write(
            file, "block_vectors", np.hstack([block.vectors for block in blocks_of(basis, model.symmetry)])
        )
        for number, segment in enumerate(model.segments):
            group = file.create_group(f"segment{number}")
            group["low_high_error"] = [segment.low, segment.high, segment.error]
            group["ported"] = segment.ported.astype(np.int8)
            for block, (poles, background) in enumerate(zip(segment.poles, segment.backgrounds)):
                for name, values in zip(_PARTS, (poles.values, poles.outputs, poles.inputs, background)):
                    _write(group, f"{name}{block}", values)

    return sealed_file(write, FORMAT_VERSION)


_PARTS = ("poles", "outputs", "inputs", "background")


def _write(group: h5py.Group, name: str, values: Array) -> None:
    packing = (
        {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        if values.nbytes > _COMPRESS_FROM
        else {}
    )
    group.create_dataset(name, data=values, **packing)


def verify(data: bytes, path: Path) -> None:
    """Raises `StorageError` for a damaged file and `InputError` for a newer one."""
    version = NEWEST_FORMAT if f"format {NEWEST_FORMAT},".encode() in data[:_USER_BLOCK] else FORMAT_VERSION
    if data[:_USER_BLOCK] == _seal(memoryview(data)[_USER_BLOCK:], version):
        return
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            version = int(file.attrs["format_version"])
    except Exception:  # damaged bytes surface as almost any exception of h5py
        version = FORMAT_VERSION
    check_version(path, "library entry", version, NEWEST_FORMAT)
    raise StorageError(f"{path}: is damaged (truncated, or its checksum does not match)")


def read_header(data: bytes) -> tuple[dict[str, Any], Array]:
    """A verified file's header and resonances."""
    with h5py.File(io.BytesIO(data), "r") as file:
        return json.loads(file["header"][()]), file["resonances"][()]


def decode(data: bytes, spec: EntrySpec) -> SlabModel:
    """A verified file's model."""
    with h5py.File(io.BytesIO(data), "r") as file:
        header = json.loads(file["header"][()])
        symmetry, segments = tuple(header["symmetry"]), []
        for number in range(sum(name.startswith("segment") for name in file)):
            group = file[f"segment{number}"]
            parts = [
                [group[f"{name}{block}"][()] for name in _PARTS]
                for block in range(len(blocks_of(spec.kept_basis, symmetry)))
            ]
            low, high, error = group["low_high_error"][()].tolist()
            poles, backgrounds = tuple(Poles(*part[:3]) for part in parts), tuple(part[3] for part in parts)
            segments.append(Segment(low, high, group["ported"][()].astype(bool), poles, backgrounds, error))
    return SlabModel(spec.kept_basis, spec.spacer, symmetry, tuple(segments), header["summary"]["solves"])
