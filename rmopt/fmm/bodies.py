"""The *bodies* of a 1D stack: runs of layers that are solved on one mesh, since they hold a metal."""

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.structure.lattice import Lattice
from rmopt.structure.stack import Layer, Slab

_LEAST_COUPLING = 3e-3  # what is left, beyond a film, of the lowest order that is no channel


def holds_metal(layer: Layer) -> bool:
    """Whether a metal is part of a pattern."""
    return bool(layer.shapes) and any(
        np.any(value_of(getattr(each, "metallic", 0))) for each in layer.materials
    )


def needs_backings(slab: Slab, lattice: Lattice) -> bool:
    """Whether the slab holds a body, so that its S-matrix depends on what lies against it."""
    return lattice.dimensions == 1 and any(map(holds_metal, slab.layers))


def joining_distance(lattice: Lattice) -> float:
    """Orders beyond the channels cross a thinner film, so a pattern this near a body becomes part of it."""
    return -np.log(_LEAST_COUPLING) * lattice.vectors[0][0] / (np.pi * (len(lattice.orders) + 1))
