"""The 2D factorisation: converged values, its limits, and what it keeps at any truncation."""

import numpy as np
import pytest

import rmopt
from tests.helpers import job, layer, shape, worst

OBLIQUE = {"theta": 25, "phi": 17, "polarization": {"s": 1, "p": "0.4+0.7j"}, "wavelength_nm": [700, 950]}


def test_rectangular_holes_reach_their_converged_values():
    holes = job(
        [layer(250, "film", shape("rectangle", size=[360, 260]))],
        period=[600, 600],
        harmonics=225,
        materials={"film": {"eps": "4+0.04j"}},
        wavelength_nm=[700, 760, 820, 880],
    )
    assert rmopt.spectrum(holes).R.tolist() == pytest.approx([0.2255, 0.1057, 0.3854, 0.4670], abs=6e-4)


@pytest.mark.parametrize("count", [2, 3, 5, 9])
def test_stripes_of_any_count_of_materials_get_lis_rule(count):
    """One material is dispersive and the others absorb, so that every kind of profile is needed."""
    rng = np.random.default_rng(count)
    materials = {f"m{n}": {"eps": complex(rng.uniform(2, 12), rng.uniform(0, 2))} for n in range(count - 1)}
    materials["m0"] |= {"slope_per_mev": 1e-3, "at_mev": 1500}
    bars = [
        layer(
            150, "air", *(shape("stripe", name, width=30, center=35 * n) for n, name in enumerate(materials))
        )
    ]
    flat, crossed = (
        rmopt.spectrum(job(bars, period=period, harmonics=15, materials=materials, **OBLIQUE))
        for period in (400, [400, 20])
    )
    assert worst(crossed, flat) < 1e-7


def test_stripes_at_an_angle_to_the_axes_get_lis_rule():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    angle = np.degrees(np.arctan2(0.6, 0.8))
    bar = shape("rectangle", "Si", size=[170, 20], angle=angle)
    cell = (np.diag([400, 20]) @ turn).tolist()
    turned = job([layer(150, "air", bar)], period=cell, harmonics=15, **OBLIQUE | {"phi": 17 + angle})
    flat = job([layer(150, "air", shape("stripe", "Si", width=170))], period=400, harmonics=15, **OBLIQUE)
    assert worst(rmopt.spectrum(turned), rmopt.spectrum(flat)) < 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_no_incoming_wave_gains_power_at_any_truncation(seed):
    """Only one of up to seven materials absorbs, which leaves no slack for an error to hide in."""
    rng = np.random.default_rng(seed)
    materials = {f"m{n}": {"eps": rng.choice([-30, -4, 2, 6, 12]) + rng.random()} for n in range(1 + seed)}
    materials["m0"]["eps"] += 3j
    discs = [
        shape("circle", name, radius=rng.uniform(50, 150), center=rng.uniform(0, 500, 2))
        for name in materials
    ]
    case = job(
        [layer(rng.uniform(20, 200), "air", *discs)],
        period=[500, 560],
        harmonics=int(rng.integers(9, 40)),
        materials=materials,
        **OBLIQUE | {"wavelength_nm": 450},
    )
    basis, (matrix,) = case.basis(), rmopt.s_matrix(case).matrix
    is_open = np.tile(basis.is_open(case.space.media.above, case.light.energies)[0], 2)
    assert np.linalg.norm(matrix[np.ix_(is_open, is_open)], 2) < 1 + 1e-10


def test_a_material_that_is_split_in_two_changes_little():
    """The third material brings hidden fields of its own, which can only add accuracy."""
    disc = shape("circle", radius=170)
    plain, split = (
        rmopt.spectrum(
            job(
                [layer(150, "clear", *shapes)],
                period=[500, 500],
                harmonics=121,
                materials=twin,
                wavelength_nm=1400,
            )
        )
        for twin in [{"twin": {"eps": 1 + 1e-9}}]
        for shapes in ([disc], [disc, shape("circle", "twin", radius=80)])
    )
    assert worst(plain, split) < 2e-4
