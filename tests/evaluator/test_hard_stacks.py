"""Lossless stacks near contact, on which sweeps can seem to have settled long before they have."""

import numpy as np
import pytest

import rmopt
from tests.helpers import grating, job, worst

# Polarisation, the ends of eight energies, and each slab's base, stripe width, flip, gap and shift.
# The first four have a resonance that only every other two-pass sweep moves; the last two converge slowly.
WORST_CASES = [
    (
        "p",
        (1459.395973, 1473.489933),
        [
            (120, 140, False, 0.0, 7.3165),
            (140, 190, False, 75.503, 266.8473),
            (140, 110, False, 16.7097, 143.7611),
        ],
    ),
    ("s", (1411.073826, 1425.167785), [(130, 120, False, 0.0, 191.6925), (180, 100, False, 0.0, 187.9055)]),
    (
        "s",
        (1348.322148, 1350.671141),
        [
            (170, 140, True, 0.0, 59.1007),
            (170, 190, False, 51.1973, 268.14),
            (180, 160, False, 2.753, 99.3809),
            (120, 200, False, 0.9762, 100.5253),
            (150, 170, True, 61.7799, 295.5813),
            (130, 130, True, 0.0, 119.5611),
        ],
    ),
    (
        "s",
        (1300.0, 1302.348993),
        [
            (130, 150, False, 0.0, 140.7904),
            (170, 100, True, 86.1465, 137.0207),
            (160, 170, False, 93.9061, 23.4114),
            (160, 140, False, 11.5465, 93.5473),
            (160, 140, True, 13.4197, 12.5007),
            (120, 190, True, 17.4718, 63.2751),
        ],
    ),
    (
        "p",
        (1443.288591, 1457.38255),
        [
            (150, 100, True, 0.0, 178.9399),
            (120, 200, True, 0.624, 292.8788),
            (120, 200, False, 14.0651, 169.0867),
            (120, 160, True, 0.0, 284.5146),
        ],
    ),
    ("p", (1314.42953, 1328.52349), [(140, 180, False, 0.0, 19.8748), (140, 190, True, 0.0, 116.3573)]),
]


def lossless(items, **light):
    return job(
        *(grating(width, "clear", base) for base, width, *_ in items),
        harmonics=23,
        items=[{"flip": flip, "gap": gap, "shift": shift} for _, _, flip, gap, shift in items],
        materials={"clear": {"eps": 13.03}, "glass": {"eps": 2.106}},
        **light,
    )


@pytest.mark.parametrize(("polarization", "ends", "items"), WORST_CASES)
def test_a_narrow_line_near_contact_is_within_the_tolerance(polarization, ends, items):
    case = lossless(items, polarization=polarization, energy_mev=np.linspace(*ends, 8).tolist())
    fast = rmopt.spectrum(case, "coupled", library=None)
    assert not fast.flagged
    assert worst(fast, rmopt.spectrum(case)) < 1e-3
