"""What the plots of fixed stacks show."""

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from matplotlib.figure import Figure

import rmopt
from rmopt.report.cross_section import drawn_heights
from rmopt.report.palette import colours_of
from tests.helpers import grating, job, layer, run, shape, write

pytestmark = pytest.mark.filterwarnings("ignore:not converged")
BARS = [layer(400, "clear", shape("stripe", width=900), shape("stripe", width=300, center=1000))]
HOLES = [layer(220, "clear", shape("circle", radius=150))]


def drawn(result):
    result._draw(figure := Figure())
    return figure.axes


def bars_of(axes):
    axes.figure.draw_without_rendering()
    return {label.get_text(): bar.get_width() for label, bar in zip(axes.get_yticklabels(), axes.patches)}


def test_one_wavelength_is_a_bar_for_each_share():
    found = rmopt.spectrum(job(grating(), wavelength_nm=950))
    (axes,) = drawn(found)
    assert bars_of(axes) == pytest.approx({name: getattr(found, name)[0] for name in "RTA"}, abs=1e-7)


def test_a_sweep_at_one_wavelength_is_a_curve():
    case = job(grating(), grating(), wavelength_nm=950)
    found = rmopt.sweep(case, {"stack.items[1].gap": [90, 0, 30]}, "exact")
    (axes,) = drawn(found)
    np.testing.assert_array_equal(axes.lines[0].get_data(), [[0, 30, 90], found.R[[1, 2, 0], 0]])


def test_orders_are_drawn_where_the_grating_equation_sends_them():
    wavelengths = np.array([1400.0, 1500, 1600])
    found = rmopt.spectrum(job(BARS, period=2500, wavelength_nm=wavelengths.tolist(), theta=10))
    _, powers, directions = drawn(found)
    curve = next(each for each in powers.lines if each.get_label() == "T(-1,0)")
    np.testing.assert_array_equal(curve.get_ydata(), found.orders[-1, 0].T)
    (angle,) = (each.get_ydata() for each in directions.lines if each.get_color() == curve.get_color())
    np.testing.assert_allclose(np.sin(np.radians(angle)), np.sin(np.radians(10)) - wavelengths / 2500)


def test_of_many_orders_the_strongest_are_shown_and_the_rest_summed():
    case = job(BARS, period=9000, harmonics=15, wavelength_nm=1550)
    found = rmopt.spectrum(case)
    powers = sorted((power[0] for each in found.orders.values() for power in each[:2]), reverse=True)
    assert list(bars_of(drawn(found)[0]).values())[3:] == pytest.approx([*powers[:8], sum(powers[8:])])
    printed = run("spectrum", write(case)).stdout
    header, row = (line.split() for line in printed.splitlines()[:2])
    assert sum("(" in name for name in header) == 8
    assert float(row[header.index("other_orders")]) == pytest.approx(sum(powers[8:]))
    assert "14 weaker ones" in printed
    assert sum("(" in name for name in found.to_frame()) == 22


def test_plots_with_nothing_to_draw_say_why():
    film = job([layer(10, "glass")], wavelength_nm=[1400, 1600])
    assert "are the same" in drawn(rmopt.converge(film, most=9))[0].texts[0].get_text()
    assert "no resonance" in drawn(rmopt.poles(film))[0].texts[0].get_text()


def test_materials_get_colours_that_suit_them():
    materials = {"Au_film": {"eps": "-90+9j"}, "Al_oxide": {"n": 1.7}, "alloy": {"eps": "-9+20j"}}
    layers = [layer(10, name) for name in ("gold", "Si", "glass", "clear", *materials)]
    colours = colours_of(job(layers, materials=materials).stack().materials)
    hsv = {each.name: rgb_to_hsv(to_rgb(colour)) for each, colour in colours.items()}
    assert len(set(colours.values())) == len(colours)
    golden = [name for name, (hue, tint, _) in hsv.items() if 0.08 < hue < 0.17 and tint > 0.4]
    assert golden == ["gold", "Au_film"]
    assert hsv["alloy"][1] < 0.15
    assert hsv["Si"][2] < 0.7 < hsv["Al_oxide"][2]


def test_thin_layers_are_enlarged_and_thick_ones_keep_their_sizes():
    stack = job([layer(1, "gold"), layer(3000, "glass"), layer(700, "Si")]).stack()
    heights = drawn_heights(stack.written_layers())
    assert heights[0] > 0.02 * heights.sum()
    assert heights[1:].tolist() == [3000, 700]


def test_a_plan_shows_the_slab_twisted_and_shifted():
    items = [{}, {"gap": 300, "twist": 20, "shift": [100, -60]}]
    _, _, plan, _ = drawn(rmopt.check(job(HOLES, HOLES, period=[600, 600], items=items, wavelength_nm=1500)))
    is_hole = np.array(plan.images[0].get_array())[..., :3].min(axis=-1) == 1
    x, y = np.meshgrid(*[np.linspace(-600, 600, len(is_hole))] * 2)
    along = (x - 100 + 1j * (y + 60)) * np.exp(-1j * np.radians(20))
    distance = np.abs(along - 600 * np.round(along / 600))
    assert is_hole[distance < 145].all()
    assert not is_hole[distance > 155].any()
    assert "twist 20°" in plan.get_title()


def test_a_flipped_crystal_is_drawn_as_one_material():
    holes, crystal = [layer(200, "lc", shape("circle", radius=150))], {"n": [1.5, 1.5, 1.7], "tilt": 30}
    case = job(holes, holes, period=[600, 600], items=[{}, {"flip": True}], materials={"lc": crystal})
    assert sorted(each.get_text() for each in case.plot().axes[0].get_legend().texts) == [" air", " lc"]


def test_fields_mark_a_sheet():
    layers = [layer(50, "glass"), layer(0, "air", shape("stripe", "s", width=100)), layer(60, "glass")]
    case = job(layers, materials={"s": {"sheet_siemens": 1e-3}}, wavelength_nm=900)
    ((x, z),) = (line.get_data() for line in drawn(rmopt.fields(case, points=(20, 9)))[0].lines)
    np.testing.assert_array_equal(np.where(np.abs((x + 150) % 300 - 150) < 50, 50, np.nan), z)


@pytest.mark.parametrize("radius", [100, 280])
def test_the_cut_goes_through_the_holes_however_wide_they_are(radius):
    holes = job([layer(220, "clear", shape("circle", radius=radius))], period=[600, 600])
    assert holes.plot().axes[0].get_xlabel() == "x (nm), at y = 0 nm"


@pytest.mark.parametrize(
    ("light", "tilts", "label"),
    [
        ({}, [0], []),
        ({"theta": 30}, [30], ["θ = 30°"]),
        ({"theta": 45, "phi": 120}, [-26.565], ["θ = 45°, φ = 120°"]),
        ({"theta": [-10, 0, 60]}, [-10, 60], ["θ = -10° to 60°"]),
        ({"k_parallel": np.pi / 1000, "wavelength_nm": [1000, 2100]}, [30], ["θ = 30°"]),
    ],
)
def test_the_arrow_follows_the_light(light, tilts, label):
    case = job(grating(), **light)
    case._draw(figure := Figure())
    arrows = [each.xyann for each in figure.axes[0].texts if not each.get_text()]
    assert [np.degrees(np.arctan2(-x, y)) for x, y in arrows] == pytest.approx(tilts, abs=1e-3)
    assert [each.get_text() for each in figure.axes[0].texts if "θ" in each.get_text()] == label
