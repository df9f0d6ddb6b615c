import numpy as np
import pytest

import rmopt
from rmopt.resonance.rational import find_poles, interval_nodes
from tests.helpers import HC, example, grating, job, layer, shape

COMPUTED = {
    ("paper-stack-dispersive", "A"): [1309.4344 - 1.4693j, 1326.7034 - 6.7754j],
    ("paper-stack-dispersive", "B"): [1316.0144 - 1.4899j, 1326.9296 - 6.8850j],
    ("paper-stack-dispersive", None): [
        1308.2366 - 1.8810j,
        1315.1877 - 1.9752j,
        1325.4544 - 8.0848j,
        1329.4505 - 9.1799j,
    ],
    ("paper-stack", "A"): [1307.7725 - 1.6267j, 1326.7122 - 7.4088j],
    ("paper-stack", "B"): [1314.9809 - 1.6351j, 1326.9604 - 7.5286j],
    ("paper-stack", None): [
        1306.4656 - 2.0790j,
        1314.0774 - 2.1673j,
        1325.3453 - 8.8444j,
        1329.7254 - 10.0443j,
    ],
}
PRINTED = {"A": [1309.43 - 1.47j, 1326.70 - 6.78j], "B": [1316.02 - 1.49j, 1326.93 - 6.88j]}


@pytest.mark.parametrize("method", ["exact", "coupled"])
@pytest.mark.parametrize(("name", "slab"), COMPUTED)
def test_reference_poles(name, slab, method):
    assert rmopt.poles(example(name), method, slab=slab).energy_mev == pytest.approx(
        COMPUTED[name, slab], abs=1e-3
    )


@pytest.mark.parametrize("slab", PRINTED)
def test_the_papers_printed_poles(slab):
    """The dispersive ε was fitted to these; the paper does not state it."""
    assert rmopt.poles(example("paper-stack-dispersive"), slab=slab).energy_mev == pytest.approx(
        PRINTED[slab], abs=0.01
    )


def test_a_uniform_slabs_poles_follow_the_closed_form():
    n, thickness = 12**0.5, 900
    expected = HC / thickness * (np.arange(3, 11) * np.pi - 1j * np.log((n + 1) / (n - 1))) / (2 * np.pi * n)
    found = rmopt.poles(
        job([layer(thickness, "clear")], period=50, harmonics=3, energy_mev=[500, 2050])
    ).energy_mev
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:not converged")
@pytest.mark.filterwarnings("error:(?!not converged):rmopt.RmoptWarning")
@pytest.mark.parametrize(
    "case",
    [example("three-slabs-p"), job(grating(), period=1500, theta=38, phi=1, energy_mev=[1300, 1400])],
    ids=["planar", "conical, with order −1 along the normal"],
)
def test_the_vectors_give_the_residue_of_the_s_matrix(case):
    poles = rmopt.poles(case)
    for value, output, taken in zip(poles.energy_mev, poles.outputs.T, poles.inputs):
        ring = 1e-2 * np.exp(2j * np.pi * np.arange(8) / 8)
        residue = np.tensordot(ring, rmopt.s_matrix(case, value + ring).matrix, 1) / 8
        np.testing.assert_allclose(np.outer(output, taken), residue, atol=1e-5 * np.abs(residue).max())
    assert len(poles.energy_mev) >= 5


def test_two_identical_slabs_far_apart_give_both_poles_of_a_pair():
    found = rmopt.poles(
        job(
            grating(), grating(), harmonics=23, items=[{}, {"gap": 3000}], materials={"glass": {"eps": 2.106}}
        )
    )
    assert (np.abs(found.energy_mev - (1307.7725 - 1.6267j)) < 1e-3).sum() == 2


def test_a_fast_pole_lies_within_its_error_estimate():
    case = job(grating(), grating(), items=[{}, {"gap": 3000}])
    fast = rmopt.poles(case, "coupled")
    miss = np.abs(fast.energy_mev - rmopt.poles(case, depth_mev=fast.depth_mev).energy_mev)
    assert (miss <= fast.error_mev).all()
    assert fast.error_mev.max() < 0.05


def test_a_very_long_cavity_has_evenly_spaced_poles():
    mirror = [layer(70, "clear")]
    found = rmopt.poles(job(mirror, mirror, harmonics=1, items=[{}, {"gap": 1e6}], energy_mev=[1300, 1310]))
    assert np.diff(found.energy_mev.real) == pytest.approx([HC / 2e6] * 15, rel=1e-3)


def test_a_dark_mode_under_thick_cladding_is_found():
    bare, buried = (
        rmopt.poles(job(layers)).energy_mev
        for layers in (grating(), [layer(3000, "air"), *grating(), layer(3000, "air")])
    )
    assert buried == pytest.approx(bare, abs=1e-5)


@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_a_lossless_membrane_has_degenerate_and_real_poles(method):
    found = rmopt.poles(
        example("bilayer-2d").replace({"lattice.harmonics": 45}), method, slab="membrane"
    ).energy_mev
    radiating = found[found.imag < -1]
    assert len(radiating) == 2
    assert radiating[0] == pytest.approx(radiating[1], abs=1e-5)
    assert (np.abs(found.imag) < 1e-6).sum() >= 2


@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_poles_on_both_sides_of_a_threshold(method):
    case = job(grating(), theta=30, polarization="p", energy_mev=[2500, 3000])  # order −1 opens at 2755 meV
    found = rmopt.poles(case, method, depth_mev=60).energy_mev
    halves = [
        rmopt.poles(case.replace({"light.energy_mev": window}), depth_mev=60).energy_mev
        for window in ([2500, 2750], [2760, 3000])
    ]
    assert all(map(len, halves))
    assert found == pytest.approx(np.concatenate(halves), abs=1e-3)
    assert (np.abs(rmopt.s_matrix(case, found + 1e-5).matrix).max(axis=(1, 2)) > 1e4).all()


def test_shares_name_the_slab_that_a_mode_lives_in():
    exact = rmopt.poles(example("paper-stack"))
    with pytest.warns(rmopt.RmoptWarning, match="constant background"):
        paper = rmopt.poles(example("paper-stack"), "constant-background")
    weights = [[[share.weight for share in pole] for pole in each.shares] for each in (exact, paper)]
    np.testing.assert_allclose(*weights, atol=0.02)
    np.testing.assert_allclose(np.sum(weights, axis=2), 1)
    assert max(exact.shares[0], key=lambda share: share.weight)[:2] == (
        0,
        pytest.approx(1307.7725 - 1.6267j, abs=1e-3),
    )


SILVER = {"Ag": {"drude": {"eps_inf": 3.7, "plasma_mev": 9100, "damping_mev": 18}}}


def silver_slits(harmonics, energy_mev=(1200, 2300)):
    return job(
        [layer(200, "Ag", shape("stripe", width=90))],
        period=500,
        harmonics=harmonics,
        materials=SILVER,
        polarization="p",
        energy_mev=list(energy_mev),
    )


def test_a_metal_grating_has_only_poles_that_stay_put():
    found, finer = (rmopt.poles(silver_slits(count), depth_mev=150) for count in (13, 21))
    assert len(found.energy_mev) == 1  # the slit's own resonance
    assert not found.spurious.any()
    assert found.energy_mev == pytest.approx(finer.energy_mev, abs=2)


def test_poles_of_resonant_corners_are_flagged():
    """Below −ε = 5.5 a gold corner on glass holds plasmons of every size. The wire's own plasmon is true."""
    gold = {"Au": {"drude": {"eps_inf": 9, "plasma_mev": 9000, "damping_mev": 70}}}
    wire = [layer(30, "air", shape("stripe", "Au", width=100))]
    case = job(wire, materials=gold, media={"below": "glass"}, energy_mev=[1900, 2600], polarization="p")
    with pytest.warns(rmopt.RmoptWarning):
        found, finer = (rmopt.poles(case.replace({"lattice.harmonics": count})) for count in (15, 25))
    assert found.spurious.sum() > 2
    assert found.energy_mev[~found.spurious] == pytest.approx(finer.energy_mev[~finer.spurious], abs=5)
    assert (~found.spurious).sum() == 1


def test_the_fourier_methods_spurious_poles_are_flagged(monkeypatch):
    true = rmopt.poles(silver_slits(13), depth_mev=150)
    monkeypatch.setattr("rmopt.fmm.bodies._spans", lambda *_: [])
    with pytest.warns(rmopt.RmoptWarning):
        found = rmopt.poles(silver_slits(21), depth_mev=150)
    assert found.spurious.sum() > 10
    assert found.energy_mev[~found.spurious] == pytest.approx(true.energy_mev, abs=10)


def test_bands_follow_a_waveguides_dispersion():
    """Beyond the light line a film's TE mode obeys tan(κh/2) = γ/κ."""
    bands = rmopt.bands(
        job([layer(100, "clear")], harmonics=1, energy_mev=[600, 1700]), [(0.45, 0), (0.6, 0)], 4
    )
    k0, k = 2 * np.pi * bands.energy_mev.real / HC, bands.k[:, 0]
    inside, outside = np.sqrt(12 * k0**2 - k**2), np.sqrt(k**2 - k0**2)
    assert len(k) == 4
    np.testing.assert_allclose(np.tan(inside * 50), outside / inside, rtol=1e-6)
    assert (bands.q > 1e9).all()


def test_the_pencil_recovers_planted_poles_from_real_samples():
    rng = np.random.default_rng(0)
    planted = np.array([-0.5 - 1e-9j, 0.2 - 0.05j, 0.2 - 0.05j, 0.7 - 0.3j])
    outputs, inputs, smooth = rng.normal(size=(30, 4)), rng.normal(size=(4, 30)), rng.normal(size=(30, 30))
    nodes = interval_nodes(18)
    samples = (outputs / (nodes[:, None, None] - planted)) @ inputs + np.cos(nodes)[:, None, None] * smooth
    assert np.sort_complex(find_poles(nodes, samples, 1e-8).values) == pytest.approx(planted, abs=1e-7)
