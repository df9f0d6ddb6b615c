"""Sloped layers as a job writes them, and staircases that are built without the product's slicing."""

import numpy as np

import rmopt
from tests.helpers import job, layer


def sloped(angle, thickness, material, *shapes):
    return layer(thickness, material, *shapes) | {"wall_angle": angle}


def staircase(angle, thickness, material, shapes_at, steps):
    """`shapes_at` gives the shapes whose walls lie so many nm further out than at mid-height."""
    depths = thickness * ((np.arange(steps) + 0.5) / steps - 0.5)
    return [layer(thickness / steps, material, *shapes_at(z * np.tan(np.radians(angle)))) for z in depths]


def exact(*slabs, accuracy=0.01, **keys):
    return rmopt.spectrum(job(*slabs, **keys).replace({"lattice.accuracy": accuracy}), "exact")
