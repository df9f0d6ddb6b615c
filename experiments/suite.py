"""Structures with converged references, for the truncation estimate and for the race to a given accuracy."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import rmopt
from experiments.common import OUT, job
from rmopt.base.hashing import content_hash
from rmopt.base.units import Array

Table = dict[str, Any]
_HEXAGONAL = [[1000, 0], [500, 866.03]]
_RATE_2D = 0.85  # the error of a 2D dielectric falls about as the count to this power


class Case(NamedTuple):
    name: str
    job: rmopt.Job
    counts: tuple[int, ...]  # at which it is tried
    converged: int  # the count of its reference


class Reference(NamedTuple):
    values: Array  # [R or T, energy]
    doubt: Array  # [energy]: how far they may be off


def shape(kind: str, material: str = "b", **sizes: Any) -> Table:
    return {"kind": kind, "material": material, **sizes}


def slab(
    period: Any,
    thickness: float,
    shapes: list[Table],
    eps: tuple[Any, Any],
    nm: Any,
    below: Any = 1,
    **light: Any,
) -> rmopt.Job:
    """One layer of eps[0] with shapes of eps[1], under air."""
    return rmopt.Job(
        {
            "lattice": {"vectors" if np.ndim(period) == 2 else "period": period, "harmonics": 9},
            "light": {"wavelength_nm": nm, **light},
            "materials": {name: {"eps": each} for name, each in zip("abc", (*eps, below))},
            "slabs": {"s": {"layers": [{"thickness": thickness, "material": "a", "shapes": shapes}]}},
            "stack": {"below": "c", "items": [{"slab": "s"}]},
        }
    )


def _grid(start: float, to: float, points: int) -> Table:
    return {"from": start, "to": to, "points": points}


def gratings() -> Iterator[Case]:
    def bars(period: float, thickness: float, fill: float, eps: Any, nm: Table, **more: Any) -> rmopt.Job:
        return slab(period, thickness, [shape("stripe", width=fill * period)], (1, eps), nm, **more)

    p, usual, many = {"polarization": "p"}, (11, 15, 21, 31, 41), (41, 61, 81)
    few = {"light.energy_mev.points": 24}
    yield Case("`paper-stack`", job("paper-stack").replace(few), usual, 161)
    yield Case("`three-slabs-p`", job("three-slabs-p").replace(few), usual, 321)
    yield Case("Silicon bars, s", bars(1000, 500, 0.5, 12, _grid(900, 3000, 24)), usual, 161)
    yield Case("Silicon bars, p", bars(400, 300, 0.5, 12.25, _grid(500, 1000, 24), **p), usual, 321)
    conical = {"theta": 40, "phi": 30, "polarization": "lcp", "below": 2.25}
    yield Case("Conical light", bars(600, 220, 0.37, 6, _grid(500, 900, 16), **conical), usual, 201)
    yield Case("Narrow slits, p", bars(800, 250, 0.93, 12, _grid(1300, 1700, 24), **p), usual, 321)
    yield Case("A slit of 1%, p", bars(1000, 300, 0.99, 9, _grid(1200, 2400, 12), **p), usual, 641)
    yield Case("A long period, p", bars(5000, 800, 0.45, 2.1, _grid(600, 700, 12), below=2.1, **p), many, 321)
    weak = bars(900, 300, 0.9, 4, _grid(1330, 1400, 40), below=2.1, theta=3, **p)
    yield Case("A narrow line, p", weak, usual, 321)
    pair = [shape("stripe", width=200, center=-200), shape("stripe", width=215, center=200)]
    yield Case("A quasi-bound state, s", slab(800, 200, pair, (1, 12), _grid(1380, 1480, 40)), usual, 161)
    gold = "-44.98+2.95j"
    ridges = bars(1000, 1000, 0.5, gold, _grid(900, 1100, 12), below=gold, theta=30, **p)
    yield Case("Gold ridges, p", ridges, usual, 101)
    yield Case(
        "Silver wires, p", bars(400, 40, 0.4, "-18+0.5j", _grid(450, 800, 16), below=2.25, **p), usual, 101
    )
    yield Case("A deep gold slit, p", bars(1000, 600, 0.99, gold, _grid(1500, 3000, 12), **p), usual, 101)
    yield Case("Gold wires, s", bars(700, 60, 0.3, gold, _grid(750, 1100, 16)), usual, 161)


def crossed() -> Iterator[Case]:
    square, usual, few = [1000, 1000], (25, 49, 97, 149, 225), (25, 49, 97)
    hole = [shape("rectangle", size=[360, 260])]
    yield Case(
        "Rectangular holes", slab([600, 600], 250, hole, ("4+0.04j", 1), [700, 760, 820, 880]), usual, 1400
    )
    pillar = [shape("rectangle", size=[600, 450])]
    yield Case("Silicon blocks", slab(square, 400, pillar, (1, 12), [1550, 1820, 2220, 3000]), usual, 1400)
    circle = [shape("circle", radius=300)]
    yield Case(
        "Round holes in silicon", slab(square, 500, circle, (12, 1), [1820, 2220, 2500, 3030]), usual, 1400
    )
    yield Case("Silicon discs", slab(square, 400, circle, (1, 12), [1540, 1820, 2000, 2220]), usual, 1400)
    yield Case("Nitride membrane", slab(square, 200, circle, (4, 1), [1100, 1200, 1250, 1500]), usual, 1400)
    small = slab(square, 250, [shape("circle", radius=150)], (4, 1), [1390, 1410, 1430, 1450])
    yield Case("Small holes, a narrow line", small, usual, 1400)
    hexagonal = slab(_HEXAGONAL, 600, circle, (1, 6), [800, 1000, 1300, 1600], below=2.1)
    yield Case("Hexagonal pillars on glass", hexagonal, usual, 1400)
    triangle = [shape("polygon", vertices=[[-350, -250], [350, -250], [0, 380]])]
    yield Case("Triangular holes", slab(square, 300, triangle, (6, 1), [1300, 1630, 2200]), usual, 800)
    corners = [[-330, -240], [260, -350], [370, 120], [-40, 330], [-150, 40]]
    pentagon = slab(square, 300, [shape("polygon", vertices=corners)], (1, 6), [1200, 1400, 2000])
    yield Case("A pentagon with no symmetry", pentagon, few, 500)
    pixels = np.zeros((10, 10), int)
    pixels[2:8, 2:4] = pixels[2:4, 2:8] = pixels[5:8, 6:8] = 1
    OUT.mkdir(exist_ok=True)
    np.save(OUT / "pixels.npy", pixels)
    mapped = slab(square, 300, [shape("pixels", file=OUT / "pixels.npy")], (1, 6), [1100, 1280, 2000])
    yield Case("A pixel map with no symmetry", mapped, few, 500)
    centred = job("bilayer-2d").replace({"stack.items[1].shift": [0, 0], "light.wavelength_nm.points": 6})
    yield Case("`bilayer-2d`, unshifted", centred, usual, 1400)
    thin = slab(square, 25, circle, (1, "-800+150j"), [1110, 1430, 2000, 3000])
    yield Case("Gold discs, infrared", thin, usual, 1400)
    grid = slab([500, 500], 50, [shape("rectangle", size=[300, 300])], ("-60+40j", 1), [600, 800, 1200])
    yield Case("An aluminium grid", grid, usual, 1400)


def at(case: rmopt.Job, harmonics: int) -> rmopt.Spectrum:
    return rmopt.spectrum(case.replace({"lattice.harmonics": harmonics}), workers=1)


def reference(case: Case) -> Reference:
    """At the case's `converged` count. In 2D it is extrapolated from that count and half of it.

    References take minutes, so they are kept in `experiments/out`.
    """
    path = OUT / "references" / f"{content_hash(case.job.stack(), case.job.light, case.converged)}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        spectra = (at(case.job, count) for count in (case.converged // 2, case.converged))
        np.save(path, [[each.R, each.T] for each in spectra])
    half, whole = np.load(path)
    if case.job.space.lattice.dimensions == 1:
        return Reference(whole, np.abs(whole - half).max(axis=0))
    rest = (whole - half) / (2**_RATE_2D - 1)
    return Reference(whole + rest, np.abs(rest).max(axis=0) / 2)


def random_cases(seed: int, gratings: int, crossed: int) -> Iterator[Case]:
    """One grating in four is of metal. The 2D shapes keep two mirrors, so that references are cheap."""
    rng = np.random.default_rng(seed)

    def dielectric() -> complex:
        return complex(rng.uniform(2, 13), rng.choice([0, 0, 0.3]))

    for number in range(gratings):
        is_metal = number % 4 == 3
        eps = complex(-rng.uniform(8, 200)) * (1 - 0.08j) if is_metal else dielectric()
        light = {"theta": rng.choice([0, 0, 15, 40]), "polarization": "spp"[number % 3]}
        bars, nm = [shape("stripe", width=rng.uniform(100, 900))], np.sort(rng.uniform(700, 2600, 8))
        case = slab(1000, rng.uniform(50, 700), bars, (1, eps), nm, rng.choice([1, 2.1]), **light)
        yield Case(f"Random grating {number}", case, (11, 15, 21, 31, 41), 101 if is_metal else 241)
    for number in range(crossed):
        sizes = rng.uniform(300, 800, 2)
        drawn = shape("ellipse", radii=sizes / 2) if number % 2 else shape("rectangle", size=sizes)
        eps, nm = (1, dielectric())[:: rng.choice([1, -1])], np.sort(rng.uniform(1100, 2600, 4))
        case = slab([1000, 1000], rng.uniform(100, 700), [drawn], eps, nm, rng.choice([1, 2.1]))
        yield Case(f"Random 2D slab {number}", case, (25, 49, 97, 149), 800)
