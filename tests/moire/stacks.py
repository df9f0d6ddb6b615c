"""Small twisted stacks, and the supercells of commensurate ones."""

import numpy as np

from tests.helpers import job, layer, shape

PERIOD = 1000
SQUARE = [[PERIOD, 0], [0, PERIOD]]
HEXAGONAL = [[PERIOD, 0], [PERIOD / 2, PERIOD * 3**0.5 / 2]]


def bars(material="clear", width=500, thickness=250):
    return [layer(thickness, "air", shape("stripe", material, width=width))]


def holes(material="nitride", radius=250, thickness=200):
    return [layer(thickness, material, shape("circle", radius=radius))]


def stack(*slabs, items, lattices=None, period=PERIOD, harmonics=9, f=0.62, materials=None, **keys):
    """`f` is period / wavelength. `lattices` gives some slabs, by number, one of their own."""
    made = job(
        *slabs,
        period=period,
        harmonics=harmonics,
        items=items,
        materials={"nitride": {"eps": 4}, "lossy": {"eps": "4+0.3j"}} | (materials or {}),
        wavelength_nm=(PERIOD / np.atleast_1d(f)).tolist(),
        **keys,
    )
    return made.replace({f"slabs.slab{n}.lattice": own for n, own in (lattices or {}).items()})


def bilayer(slab, twist=40, gap=300, **keys):
    return stack(slab, slab, items=[{}, {"twist": twist, "gap": gap} | keys.pop("item", {})], **keys)


def turned(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


def supercell(cell, indices, twist, gap=300, shift=(0, 0), **keys):
    """Two `holes` on the lattice of the points `indices` of the first, written with no twist at all."""
    vectors = np.array(indices) @ cell
    grid = np.mgrid[-6:7, -6:7].reshape(2, -1).T @ cell

    def membrane(points):
        inside = np.round(points @ np.linalg.inv(vectors), 6)
        centers = points[((inside >= -0.5) & (inside < 0.5)).all(axis=1)]
        return [
            layer(200, "nitride", *(shape("circle", radius=250, center=each.tolist()) for each in centers))
        ]

    items = [{}, {"gap": gap, "shift": list(shift)}]
    return stack(membrane(grid), membrane(grid @ turned(twist)), items=items, period=vectors.tolist(), **keys)
