"""The tables of a job file as typed objects, from which `rmopt.Job` is built.

Each has the keys of its table, in nm, meV and degrees. A key that is left out, or None, has the job file's
default. The values are checked when the job is made.
"""

from rmopt.parts.goals import Constraint, Jones, Light, Measure, Objective, Robust, Search, Target
from rmopt.parts.materials import Drude, Exciton, Graphene, Lorentz, Material, Oscillator, Sellmeier
from rmopt.parts.shapes import Circle, Ellipse, Freeform, Gds, Pixels, Polygon, Rectangle, Stripe
from rmopt.parts.structure import Cell, Item, Lattice, Layer, Plate, Slab, Stack
from rmopt.parts.values import Choices, Free, Grid

__all__ = [
    "Cell",
    "Choices",
    "Circle",
    "Constraint",
    "Drude",
    "Ellipse",
    "Exciton",
    "Free",
    "Freeform",
    "Gds",
    "Graphene",
    "Grid",
    "Item",
    "Jones",
    "Lattice",
    "Layer",
    "Light",
    "Lorentz",
    "Material",
    "Measure",
    "Objective",
    "Oscillator",
    "Pixels",
    "Plate",
    "Polygon",
    "Rectangle",
    "Robust",
    "Search",
    "Sellmeier",
    "Slab",
    "Stack",
    "Stripe",
    "Target",
]
