"""Bands and their bound states."""

import numpy as np
import pytest

import rmopt
from tests.helpers import HC, grating, job, layer, shape

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")


def test_bands_from_entries_are_the_exact_ones_within_their_estimate():
    case = job(grating(), grating(130), harmonics=9, items=[{}, {"gap": 100, "shift": 40, "flip": True}])
    path = [(-0.01, 0), (0.02, 0)]
    fast, exact = (
        rmopt.bands(case, path, 4, method=each, depth_mev=15, workers=1) for each in ("coupled", "exact")
    )
    assert (fast.method, exact.method) == ("coupled", "exact")
    assert len(exact.band) > 4
    assert fast.band.tolist() == exact.band.tolist()
    assert (np.abs(fast.energy_mev - exact.energy_mev) < fast.error_mev + 1e-7).all()
    assert fast.error_mev.max() < 0.01
    assert rmopt.catalogue().to_frame()["path"].tolist() == ["line", "line"]


def test_bands_keep_their_numbers_through_a_crossing():
    """A film's mode, folded by the lattice, crosses itself at the zone's edge, since nothing couples it."""
    case = job([layer(100, "clear")], harmonics=3, energy_mev=[700, 1200])
    bands = rmopt.bands(case, [(0.44, 0), (0.56, 0)], 4, workers=1)
    assert bands.band.max() == 2
    for number, shift in ((1, 0), (2, 2 * np.pi / 300)):
        own = bands.band == number
        k0, k = 2 * np.pi * bands.energy_mev[own].real / HC, bands.k[own, 0] - shift
        inside, outside = np.sqrt(12 * k0**2 - k**2), np.sqrt(k**2 - k0**2)
        assert len(k) == 4
        np.testing.assert_allclose(np.tan(inside * 50), outside / inside, rtol=1e-6)
    assert not bands.bound_states  # they are guided


def test_bound_states_are_found_between_the_points_and_need_their_symmetry():
    bars = layer(700, "air", shape("stripe", "bar", width=600))
    case = job([bars], period=1000, harmonics=9, materials={"bar": {"eps": 4.9}}, energy_mev=[860, 990])
    protected, accidental = sorted(
        rmopt.bands(case, [(-0.03, 0), (0.26, 0)], 7, workers=1).bound_states, key=lambda each: each.kx
    )
    assert (protected.kind, accidental.kind) == ("symmetry-protected", "accidental")
    assert abs(protected.kx) < 1e-8

    def q_at(kx):
        window = [accidental.energy_mev - 10, accidental.energy_mev + 10]
        return rmopt.poles(
            case.replace({"light.k_parallel": [kx, 0], "light.energy_mev": window}), depth_mev=2
        ).q.max()

    assert q_at(accidental.kx) > 1e9
    assert q_at(accidental.kx + 2e-5) / q_at(accidental.kx + 4e-5) == pytest.approx(4, rel=0.1)  # Q ∝ 1/Δk²
    on_glass = rmopt.bands(
        case.replace({"stack.below": "film", "materials.film": {"eps": 1.05}}), [(0.1, 0), (0.22, 0)], 4
    )
    assert len(on_glass.band)
    assert not on_glass.bound_states
