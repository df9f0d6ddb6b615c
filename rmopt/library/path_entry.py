"""An entry over energy and in-plane wavevector: what identifies it, how it is computed, and its HDF5 form."""

import io
import json
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import h5py
import numpy as np

from rmopt.base.hashing import content_hash, describe
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.bodies import needs_backings
from rmopt.library.entry import EntrySpec, sealed_file, slab_summary, solver_revision
from rmopt.resonance.model import lowest_orders
from rmopt.resonance.patches import Patch, Patchwork
from rmopt.resonance.path_model import Orders, PathModel, cached_layout, fit_path
from rmopt.resonance.paths import KPath, Span
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Backings, Slab

FORMAT_VERSION = 2
_INTEGERS = (np.int64, np.int32, np.int16, np.int8)  # each term is stored in the last that holds it


@dataclass(frozen=True)
class PathSpec:
    """All that affects an entry along a `path`, for energies in the `window` and t in the `span`.

    The entry stores the named `orders`, or all. `backings` close the others; they may be None if there are
    none, unless the slab is a 1D metal grating. A window or a span of no width takes one node.
    """

    slab: Slab
    lattice: Lattice
    path: KPath
    window: Span
    span: Span
    accuracy: float
    orders: Orders = ()
    backings: Backings | None = None
    polarizations: tuple[int, ...] = (S, P)
    slack: float = field(default=1.0, compare=False)  # see `EntrySpec`

    def __post_init__(self) -> None:
        """A series needs an analytic slab, so measured materials give way to their fits."""
        for each in fields(self):
            object.__setattr__(self, each.name, analytic(getattr(self, each.name)))
        if self.backings is None and 0 < len(self.orders) < len(self.lattice.orders):
            raise ValueError("hidden orders need backings")
        if list(self.orders) != sorted(set(self.orders)):
            raise ValueError("the orders must rise")

    @cached_property
    def key(self) -> str:
        return content_hash(self, solver_revision(self.slab, self.lattice))

    @cached_property
    def basis(self) -> Basis:
        return self.path.basis(self.lattice, self.polarizations)

    @property
    def first_key(self) -> str:
        """Release 0.1.0 had no such entries."""
        return self.key

    @cached_property
    def kept_basis(self) -> Basis:
        """Where the `orders` are the lowest; otherwise it only has about as many channels."""
        return lowest_orders(self.basis, len(self.orders))

    @property
    def whole(self) -> Self:
        """The entry that keeps every order."""
        return replace(
            self, orders=(), backings=self.backings if needs_backings(self.slab, self.lattice) else None
        )


Spec = EntrySpec | PathSpec


def compute(spec: PathSpec) -> bytes:
    model = fit_path(
        spec.slab, spec.basis, spec.path, spec.window, spec.span, spec.accuracy, spec.orders, spec.backings
    )
    return encode(spec, model)


def _ranges(spec: PathSpec) -> dict[str, Any]:
    """The catalogue's columns for the path. Angles are those in air, where the path is one of any medium."""
    path, (first, last) = spec.path, spec.span
    energy, t = (each.ravel() for each in np.meshgrid(spec.window, np.linspace(first, last, 65)))
    size = np.linalg.norm(path.k(energy, t), axis=1)
    row = {"path": path.shape, "k_from": float(size.min()), "k_to": float(size.max())}
    if (direction := path.direction) and path == KPath.of_theta(direction):
        thetas = np.round(np.degrees(np.arcsin(np.clip(spec.span, -1, 1))), 9).tolist()
        phi = round(float(np.degrees(np.arctan2(*direction[::-1]))), 9)
        return row | {"theta": thetas[0], "theta_to": thetas[1], "phi": phi, "phi_to": phi}
    if path == KPath.of_phi(path.arm.sine[0], path.medium):
        theta = round(float(np.degrees(np.arcsin(path.arm.sine[0]))), 9)
        return row | {"theta": theta, "theta_to": theta, "phi": first, "phi_to": last}
    return row


def _write_patch(group: h5py.Group, patch: Patch, accuracy: float) -> float:
    """Coefficients are whole multiples of one step. Returns the patch's error with that of the rounding.

    The roundings are independent, so over n terms they add up to less than √n steps.
    """
    terms = len(patch.degrees)
    step = 2.0 ** np.floor(np.log2(accuracy / (8 * terms**0.5)))
    multiples = patch.coefficients.view(float) * (1 / step)
    np.rint(multiples, out=multiples)
    largest = np.maximum.accumulate(np.maximum(multiples.max(axis=1), -multiples.min(axis=1))[::-1])[::-1]
    ends = [int((largest > np.iinfo(each).max).sum()) for each in _INTEGERS[1:]]
    for kind, part in zip(_INTEGERS, np.split(multiples, ends)):
        group[np.dtype(kind).name] = part.astype(kind)
    error = patch.error + step * terms**0.5
    group["window_span_error_step"] = [*patch.window, *patch.span, error, step]
    group["degrees"] = patch.degrees
    return error


def encode(spec: PathSpec, model: PathModel) -> bytes:
    layout = model.layout

    def write(file: h5py.File) -> None:
        errors = [
            _write_patch(file.create_group(f"patch{number}"), patch, spec.accuracy)
            for number, patch in enumerate(model.series.patches)
        ]
        summary = slab_summary(spec.slab, spec.basis, spec.window, len(layout.orders), spec.backings)
        header = {
            "key": spec.key,
            "symmetry": layout.symmetry,
            "admittance": model.admittance,
            "summary": summary | _ranges(spec) | {"error": max(errors), "solves": model.series.samples},
            "spec": describe(spec),
        }
        file["header"] = json.dumps(header)
        file["resonances"] = np.zeros(0, complex)
        basis = layout.basis
        file["channels"] = np.column_stack([basis.lattice.orders[basis.order], basis.polarization])[
            layout.channels
        ]

    return sealed_file(write, FORMAT_VERSION)


def _read_patch(group: h5py.Group) -> Patch:
    low, high, first, last, error, step = group["window_span_error_step"][()].tolist()
    multiples: Array = np.concatenate([group[np.dtype(kind).name][()] for kind in _INTEGERS], dtype=float)
    multiples *= step
    return Patch((low, high), (first, last), group["degrees"][()], multiples.view(complex), error)


def decode(data: bytes, spec: PathSpec) -> PathModel:
    """A verified file's model."""
    with h5py.File(io.BytesIO(data), "r") as file:
        header = json.loads(file["header"][()])
        count = sum(name.startswith("patch") for name in file)
        patches = tuple(_read_patch(file[f"patch{number}"]) for number in range(count))
    orders = spec.orders or tuple(range(len(spec.lattice.orders)))
    layout = cached_layout(spec.basis, orders, tuple(header["symmetry"]))
    return PathModel(layout, spec.path, header["admittance"], Patchwork(patches, header["summary"]["solves"]))
