"""Doubling against the eigenmode path, which shares only the layers' P and Q with it."""

import subprocess
import sys

import numpy as np
import pytest

from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import Surroundings, exact_chain, incoming_waves, scattering_matrix, solve
from tests.helpers import example, job, layer, shape

LIGHTS = [
    {"polarization": "s"},
    {"polarization": "p"},
    {"polarization": "p", "theta": 31},
    {"theta": 20, "phi": 50},
]


def by_modes(stack, basis, energy, incoming):
    return Surroundings(basis, stack.media, energy).illuminate(
        exact_chain(stack, basis, energy, True), incoming
    )[2]


def random_job(seed):
    rng = np.random.default_rng(seed)
    is_2d, is_symmetric, period = seed % 3 == 0, rng.random() < 0.5, rng.uniform(300, 1400)

    def pattern():
        center, size = 0 if is_symmetric else rng.uniform(0, period), rng.uniform(0.1, 0.9) * period
        if is_2d:
            return shape("ellipse", radii=[size / 2, period / 4], center=center)
        return shape("stripe", width=size, center=center)

    materials = ["Si", "clear", "gold", "glass"]
    slabs = [
        [
            layer(rng.uniform(5, 900), str(rng.choice(materials)), pattern()),
            layer(rng.uniform(0, 90), "glass"),
        ]
        for _ in range(rng.integers(1, 4))
    ]
    items = [
        {
            "gap": rng.choice([0, 70.0]),
            "shift": rng.choice([0, 0, period / 2, 55]),
            "flip": bool(rng.integers(2)),
        }
        for _ in slabs
    ]
    return job(
        *slabs,
        period=[period, period] if is_2d else period,
        harmonics=21 if is_2d else int(rng.choice([9, 23, 41])),
        items=items,
        media={"below": str(rng.choice(["air", "glass", "Si"]))},
        energy_mev={"from": 900, "to": 2100, "points": 11},
        **LIGHTS[seed % 4],
    )


@pytest.mark.parametrize("compiled", [True, False], ids=["lanes", "BLAS"])
@pytest.mark.parametrize("seed", range(24))
def test_random_stacks(seed, compiled):
    case = random_job(seed)
    stack, basis, energy = case.stack(), case.basis(), case.light.energies
    outlets, incident = Outlets.of(basis, stack.media, energy), basis.incident(case.light)
    (found,) = solve(stack, outlets, [incident], compiled=compiled)
    expected = by_modes(stack, basis, energy, incoming_waves(basis, [incident]))[..., 0]
    np.testing.assert_allclose(found.reflected, expected[:, outlets.above.channels], atol=1e-9, rtol=0)
    np.testing.assert_allclose(
        found.transmitted, expected[:, basis.size + outlets.below.channels], atol=1e-9, rtol=0
    )


@pytest.mark.parametrize("seed", range(6))
def test_whole_s_matrices_at_complex_energies(seed):
    case = random_job(seed)
    stack, basis, energy = case.stack(), case.basis(), case.light.energies - 15j
    expected = by_modes(stack, basis, energy, np.eye(2 * basis.size))
    np.testing.assert_allclose(scattering_matrix(stack, basis, energy), expected, atol=1e-9, rtol=1e-9)


@pytest.mark.parametrize(
    ("material", "thickness", "harmonics"),
    [("clear", 60, 61), ("clear", 1500, 61), ("Si", 60, 21), ("gold", 20, 21)],
    ids=["one slice", "by modes", "lossy", "metal"],
)
@pytest.mark.parametrize("medium", ["air", "glass"])
def test_a_membrane_between_equal_media(material, thickness, harmonics, medium):
    """It is solved with its media at once, and has no S-matrix between ports."""
    case = job(
        [layer(thickness, material, shape("ellipse", radii=[210, 130]))],
        period=[600, 600],
        harmonics=harmonics,
        items=[{"shift": [70, 25]}],
        media={"above": medium, "below": medium},
        energy_mev=[1100, 2300],
        theta=20,
        phi=50,
    )
    stack, basis = case.stack(), case.basis()
    for energy in (case.light.energies, case.light.energies - 15j):
        expected = by_modes(stack, basis, energy, np.eye(2 * basis.size))
        np.testing.assert_allclose(scattering_matrix(stack, basis, energy), expected, atol=1e-9, rtol=1e-9)


def test_a_first_small_spectrum_has_nothing_to_compile():
    script = (
        "import rmopt, sys; first = rmopt.spectrum(sys.argv[1]); print('numba' in sys.modules); "
        "second = rmopt.spectrum(sys.argv[1]); "
        "print('numba' in sys.modules, abs(first.R - second.R).max() < 1e-11)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, example("paper-stack").path], capture_output=True, text=True
    )
    assert done.stdout.split() == ["False", "True", "True"], done.stderr
