"""2D lattices, shapes and general light: invariances, and other solvers."""

import meent
import numpy as np
import pytest

import rmopt
from rmopt.structure.lattice import Lattice, rotation
from tests.helpers import HC, example, film, grating, job, layer, shape, worst

HEXAGONAL = [[500, 0], [250, 433.01]]
OBLIQUE_LIGHT = {
    "theta": 25,
    "phi": 17,
    "polarization": {"s": 1, "p": "0.4+0.7j"},
    "energy_mev": [1300, 2100],
}


def patterned(*shapes, period=(500, 500), harmonics=45, host="Si", **light):
    return rmopt.spectrum(
        job([layer(150, host, *shapes)], period=period, harmonics=harmonics, **OBLIQUE_LIGHT | light)
    )


@pytest.mark.parametrize("harmonics", [1, 6, 7, 50, 121])
def test_the_truncation_keeps_a_hexagonal_lattices_symmetry(harmonics):
    lattice = Lattice.from_vectors(*map(tuple, HEXAGONAL), harmonics)
    assert 0.6 * harmonics - 5 < len(lattice.orders) <= harmonics
    assert sorted(lattice.order_images(rotation(60))) == list(range(len(lattice.orders)))


@pytest.mark.parametrize(
    "bar",
    [
        shape("stripe", "glass", width=130, center=40),
        shape("rectangle", "glass", size=[130, 20], center=[40, 3]),
    ],
)
def test_a_grating_entered_as_2d_gives_the_1d_result(bar):
    flat = patterned(shape("stripe", "glass", width=130, center=40), period=300, harmonics=15)
    assert worst(patterned(bar, period=[300, 20], harmonics=15), flat) < 1e-9


def test_conical_light_matches_meent():
    cell = np.full((1, 1, 30), 12**0.5)
    cell[..., :12] = 1.5
    for polarization in "sp":
        peer = meent.call_mee(
            backend=0,
            pol="sp".index(polarization),
            n_bot=1.5,
            theta=np.radians(40),
            phi=np.radians(30),
            fto=[7, 0],
            period=[600, 600],
            wavelength=633,
            thickness=[220],
            ucell=cell,
            fourier_type=1,
        ).conv_solve()
        bars = [layer(220, "clear", shape("stripe", "glass", width=240))]
        ours = rmopt.spectrum(
            job(
                bars,
                period=600,
                harmonics=15,
                media={"below": "glass"},
                wavelength_nm=633,
                theta=40,
                phi=30,
                polarization=polarization,
            )
        )
        assert (ours.R[0], ours.T[0]) == pytest.approx((peer.de_ri.sum(), peer.de_ti.sum()), abs=1e-8)
        assert sorted(order.T[0] for order in ours.orders.values()) == pytest.approx(
            sorted(peer.de_ti.ravel())[-len(ours.orders) :], abs=1e-8
        )


def test_a_metal_grid_matches_meent():
    """meent factorises by Li's rules for rectangles, and we by condensation; both are near their limit."""
    cell = np.full((1, 10, 10), np.sqrt(-60 - 40j))
    cell[0, 2:8, 2:8] = 1
    peer = meent.call_mee(
        backend=0,
        pol=0,
        fto=[8, 8],
        period=[500, 500],
        wavelength=800,
        thickness=[50],
        ucell=cell,
        fourier_type=1,
    ).conv_solve()
    grid = [layer(50, "metal", shape("rectangle", size=[300, 300]))]
    ours = rmopt.spectrum(
        job(
            grid, period=[500, 500], harmonics=450, materials={"metal": {"eps": "-60+40j"}}, wavelength_nm=800
        )
    )
    assert (ours.R[0], ours.T[0]) == pytest.approx((peer.de_ri.sum(), peer.de_ti.sum()), abs=0.02)


def test_metal_discs_never_give_gain():
    """False resonances make single counts stray, so it is their median that has a known value."""
    discs = [layer(50, "air", shape("circle", "gold", radius=100))]
    spectra = [
        rmopt.spectrum(job(discs, period=[500, 500], harmonics=harmonics, wavelength_nm=800))
        for harmonics in (81, 101, 121, 145, 177, 197, 221)
    ]
    assert all(each.A[0] > 0 for each in spectra)
    assert np.median([each.T[0] for each in spectra]) == pytest.approx(0.88, abs=0.01)


@pytest.mark.parametrize("host", ["Si", "gold"])
def test_oblique_light_on_a_hexagonal_lattice_matches_its_rectangular_supercell(host):
    height = 500 * 3**0.5
    primitive = patterned(shape("circle", radius=150), period=HEXAGONAL, harmonics=37, host=host)
    holes = [shape("circle", radius=150, center=at) for at in ([0, 0], [250, height / 2])]
    wide = Lattice(((500, 0), (0, height)), 200)
    same_reach = int((np.linalg.norm(wide.wavevectors, axis=1) <= 3.001 * 4 * np.pi / height).sum())
    assert worst(patterned(*holes, period=[500, height], harmonics=same_reach, host=host), primitive) < 1e-4


def test_the_choice_of_cell_and_of_origin_changes_nothing():
    triangle = {"vertices": [[0, 0], [220, 30], [60, 190]]}
    usual = patterned(shape("polygon", **triangle))
    assert worst(patterned(shape("polygon", **triangle), period=[[500, 0], [1500, 500]]), usual) < 1e-9
    assert worst(patterned(shape("polygon", center=[-410, 777], **triangle)), usual) < 1e-9


def test_later_shapes_cover_earlier_ones():
    cross = [
        [60, 60],
        [60, 150],
        [-60, 150],
        [-60, 60],
        [-150, 60],
        [-150, -60],
        [-60, -60],
        [-60, -150],
        [60, -150],
        [60, -60],
        [150, -60],
        [150, 60],
    ]
    bars = shape("rectangle", size=[300, 120]), shape("rectangle", size=[120, 300])
    assert worst(patterned(*bars), patterned(shape("polygon", vertices=cross))) < 1e-8
    disc, speck = shape("circle", radius=150), shape("circle", "glass", radius=60)
    assert worst(patterned(speck, disc), patterned(disc)) < 1e-6
    assert worst(patterned(disc, speck), patterned(disc)) > 1e-3


def test_overlapping_stripes_wrap_round_the_cell():
    parts = shape("stripe", width=100, center=280), shape("stripe", width=100, center=40)
    assert (
        worst(
            patterned(*parts, period=300, harmonics=15),
            patterned(shape("stripe", width=160, center=10), period=300, harmonics=15),
        )
        < 1e-10
    )


@pytest.mark.parametrize("suffix", ["npy", "csv"])
def test_a_pixel_map_equals_its_polygon(suffix):
    pixels = np.zeros((10, 20), int)
    pixels[5:8, 10:16], pixels[8, 10:12] = 1, 1
    np.save("map.npy", pixels)
    np.savetxt("map.csv", pixels, fmt="%d", delimiter=",")
    outline = patterned(
        shape("polygon", vertices=[[0, 0], [150, 0], [150, 150], [50, 150], [50, 200], [0, 200]])
    )
    assert worst(patterned(shape("pixels", file=f"map.{suffix}")), outline) < 1e-9
    listed = {"kind": "pixels", "file": f"map.{suffix}", "materials": ["Si", "air"]}
    assert worst(patterned(shape("circle", "glass", radius=40), listed), outline) < 1e-8


def test_symmetry_blocks_change_nothing():
    centred, moved = (
        patterned(shape("ellipse", radii=[150, 90], center=at), theta=0) for at in ([0, 0], [33, 71])
    )
    assert worst(centred, moved) < 1e-10


def test_a_shift_moves_the_slab_towards_positive_x():
    def diffracted(center, shift):
        bars = [[layer(120, "air", shape("stripe", "clear", width=200, center=at))] for at in (0, center)]
        return rmopt.spectrum(
            job(*bars, period=1000, items=[{}, {"gap": 50, "shift": shift}], wavelength_nm=700)
        ).orders

    assert diffracted(0, 170)[1, 0].t == pytest.approx(diffracted(170, 0)[1, 0].t)
    assert abs(diffracted(0, 170)[1, 0].T - diffracted(0, 170)[-1, 0].T) > 0.01


def test_positive_theta_opens_the_minus_first_order():
    assert set(rmopt.spectrum(job(grating(), period=600, theta=40)).orders) == {(0, 0), (-1, 0)}


def test_polarisations_at_normal_incidence_follow_phi():
    along_y, along_x = (rmopt.spectrum(job(grating(), polarization=each)) for each in "sp")
    assert worst(rmopt.spectrum(job(grating(), polarization="s", phi=90)), along_x) < 1e-12
    for light in ({"polarization": "lcp"}, {"phi": 45}):
        np.testing.assert_allclose(
            rmopt.spectrum(job(grating(), **light)).T, (along_x.T + along_y.T) / 2, atol=1e-12
        )


def test_lcp_is_x_plus_iy():
    fields = rmopt.fields(job(polarization="lcp"), points=(2, 2))
    assert fields.E[1] == pytest.approx(1j * fields.E[0])
    assert np.abs(fields.E[0]) == pytest.approx(0.5**0.5)


def test_the_jones_matrix_gives_any_polarisations_amplitudes():
    spectrum = patterned(shape("ellipse", radii=[170, 80], angle=30))
    incident = np.array([1, 0.4 + 0.7j]) / np.hypot(1, abs(0.4 + 0.7j))
    np.testing.assert_allclose(
        [spectrum.jones_r @ incident, spectrum.jones_t @ incident],
        [spectrum.orders[0, 0].r, spectrum.orders[0, 0].t],
        atol=1e-12,
    )
    plate = rmopt.spectrum(job([layer(210, "glass")], theta=50, phi=33, wavelength_nm=800))
    np.testing.assert_allclose(
        plate.jones_t[0], np.diag([film([1, 2.25, 1], 210, 800, 50, each)[1] for each in "sp"]), atol=1e-12
    )


def test_a_mirror_image_swaps_the_hands():
    def transmitted(hand, mirror):
        slots = [layer(250, "clear", shape("ellipse", radii=[300, 120], angle=25))]
        items = [
            {"mirror": mirror},
            {"gap": 100, "mirror": mirror, "rotate": 90, "shift": [-150 if mirror else 150, 60]},
        ]
        return rmopt.spectrum(
            job(
                slots,
                slots,
                period=[800, 800],
                harmonics=25,
                items=items,
                polarization=hand,
                wavelength_nm=1400,
            )
        ).T[0]

    assert transmitted("lcp", False) == pytest.approx(transmitted("rcp", True), abs=1e-10)
    assert abs(transmitted("lcp", False) - transmitted("rcp", False)) > 1e-3


def test_a_fixed_wavevector_equals_the_angle_that_gives_it():
    k = 2 * np.pi * 1320 / HC * 1.5 * np.sin(np.radians(20)) * np.array([np.cos(0.5), np.sin(0.5)])
    by_angle, by_k = (
        job(grating(), media={"above": "glass"}, energy_mev=1320, **light)
        for light in ({"theta": 20, "phi": np.degrees(0.5)}, {"k_parallel": k})
    )
    assert worst(rmopt.spectrum(by_angle), rmopt.spectrum(by_k)) < 1e-10
    with pytest.raises(rmopt.InputError, match=r"k_parallel.*does not propagate"):
        rmopt.spectrum(by_k.replace({"light.k_parallel": 0.02}))


def test_converge_recommends_a_count_that_holds():
    case = example("three-slabs-p").replace({"light.energy_mev": [1450, 1600]})
    result = rmopt.converge(case, most=101)
    assert result.converged
    recommended, finest = (
        rmopt.spectrum(case.replace({"lattice.harmonics": count})) for count in (result.recommended, 201)
    )
    assert 5 < result.recommended < 101
    assert worst(recommended, finest) < 1.5e-3
