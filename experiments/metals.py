"""Spectral elements beside the Fourier method on 1D metal gratings: the error and time of each."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import rmopt
from experiments.common import duration, seconds, table
from rmopt.base.units import Array
from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import solve

_ELEMENT_COUNTS = (11, 15, 21, 25, 31, 41, 61, 81)
_FOURIER_COUNTS = (21, 41, 61, 81, 101, 121, 141, 161, 201, 241, 321, 481, 641)
_SHOWN, _SHOWN_FOURIER = (11, 21, 31, 41, 61), (81, 641)
_CONVERGED = 161  # harmonics, where no reference value is known


class Grating(NamedTuple):
    """Ridges of the material "metal" in air, on a `film` of alumina if it has a thickness."""

    name: str
    metal: dict[str, Any]
    period: float
    depth: float
    widths: tuple[float, ...]
    wavelength: float
    theta: float = 0.0
    below: str = "metal"
    film: float = 0.0
    reference: tuple[float, ...] = ()  # R of the zero order, for each width

    def job(self, width: float, harmonics: int) -> rmopt.Job:
        ridge = {"kind": "stripe", "material": "metal", "width": width}
        layers = [
            {"thickness": self.depth, "material": "air", "shapes": [ridge]},
            {"thickness": self.film, "material": "alumina"},
        ]
        return rmopt.Job(
            {
                "lattice": {"period": self.period, "harmonics": harmonics},
                "light": {"wavelength_nm": [self.wavelength], "theta": self.theta, "polarization": "p"},
                "materials": {"metal": self.metal, "alumina": {"n": 1.6}},
                "slabs": {"grating": {"layers": layers}},
                "stack": {"below": self.below, "items": [{"slab": "grating"}]},
            }
        )


GRATINGS = (
    Grating("Gold ridges", {"n": "0.22+6.71j"}, 1000, 1000, (500,), 1000, 30, reference=(0.848482,)),
    Grating(
        "Ridges of ε = −100, four fills",
        {"eps": -100},
        500,
        500,
        (150, 151, 152, 153),
        632.8,
        30,
        reference=(0.17454, 0.17822, 0.18189, 0.18556),
    ),
    Grating("Gold emitter", {"database": "main/Au/Olmon-ev"}, 2000, 50, (950,), 4260, film=60),
    Grating("Wires of ε = −9 + 1.2i", {"eps": "-9+1.2j"}, 400, 50, (160,), 600, below="alumina"),
    Grating("THz wire grid, ε = −10¹⁰", {"eps": -1e10}, 1e5, 300, (5e4,), 299792.458, below="air"),
)


def fourier_method() -> AbstractContextManager[object]:
    return patch("rmopt.fmm.bodies._spans", return_value=[])


def specular(job: rmopt.Job, energies: int = 1) -> Array:
    stack, basis = job.stack(), job.basis()
    outlets = Outlets.of(basis, stack.media, np.repeat(job.light.energies, energies))
    return solve(stack, outlets, [basis.incident(job.light)])[0].efficiency("R", (0, 0))


def values(grating: Grating, harmonics: int) -> Array:
    return np.concatenate([specular(grating.job(width, harmonics)) for width in grating.widths])


def errors(grating: Grating, counts: tuple[int, ...], reference: Array) -> dict[int, float]:
    return {count: float(np.abs(values(grating, count) - reference).max()) for count in counts}


class Reached(NamedTuple):
    text: str
    seconds: float  # per energy
    is_within: bool


def reached(grating: Grating, by_count: dict[int, float], target: float) -> Reached:
    """The least count from which all are within the target, or else the last."""
    good = [count for count in by_count if all(e <= target for n, e in by_count.items() if n >= count)]
    count = good[0] if good else max(by_count)
    job, energies = grating.job(grating.widths[0], count), 32 if count <= 101 else 1
    each = seconds(lambda: specular(job, energies), 3 if count < 300 else 1) / energies
    return Reached(f"{count}: {by_count[count]:.0e}, {duration(each)}", each, bool(good))


def run() -> None:
    convergence, times = [], []
    for grating in GRATINGS:
        reference = np.array(grating.reference or values(grating, _CONVERGED))
        by_elements = errors(grating, _ELEMENT_COUNTS, reference)
        coarse, fine = (reached(grating, by_elements, target) for target in (1e-3, 1e-4))
        with fourier_method():
            by_orders = errors(grating, _FOURIER_COUNTS, reference)
            fourier = reached(grating, by_orders, 1e-3)
        shown = [by_elements[count] for count in _SHOWN] + [by_orders[count] for count in _SHOWN_FOURIER]
        convergence.append([grating.name, *(f"{error:.0e}" for error in shown)])
        ratio = f"{'' if fourier.is_within else '> '}{fourier.seconds / fine.seconds:.0f}×"
        times.append([grating.name, coarse.text, fine.text, fourier.text, ratio])
    table(
        "1D metal gratings under p light: the error in R₀ by harmonics",
        ["Grating", *map(str, _SHOWN), *(f"Fourier, {count}" for count in _SHOWN_FOURIER)],
        convergence,
    )
    table(
        "The harmonics that an accuracy takes, their error, and the time per energy",
        ["Grating", "Elements to 1e-3", "Elements to 1e-4", "Fourier to 1e-3", "Ratio of the last two"],
        times,
    )
