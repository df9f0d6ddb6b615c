"""Results in the job's unit, as xarray, in a notebook and in a user's axes."""

import base64
import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rmopt
from tests.helpers import HC, goal, grating, job, layer, run, run_json, shape, write

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
PERIOD = "lattice.period"


def guide(low=770, high=810, points=7, **light):
    """A waveguide under a shallow grating, with one bright line and one bound state."""
    layers = [layer(40, "air", shape("stripe", "nitride", width=240)), layer(150, "nitride")]
    light = light or {"wavelength_nm": {"from": low, "to": high, "points": points}}
    materials, media = {"nitride": {"n": 2}}, {"below": "glass"}
    return job(layers, period=480, harmonics=5, materials=materials, media=media, **light)


def test_a_pole_in_nm_has_the_place_and_the_width_of_its_line():
    poles = rmopt.poles(guide())
    place, width = (each[poles.q.argmin()] for each in (poles.wavelength_nm, poles.linewidth_nm))
    # Across a lossless line, det S turns once: its phase has the slope 4 / width at the centre.
    nm = place + width * np.array([-1e-3, 1e-3])
    before, after = (np.linalg.det(each[::5, ::5]) for each in rmopt.s_matrix(guide(), HC / nm).matrix)
    assert abs(np.angle(after / before)) / np.ptp(nm) == pytest.approx(4 / width, rel=0.03)
    moved = HC / (poles.energy_mev.real - poles.truncation_error_mev) - poles.wavelength_nm
    assert poles.truncation_error_nm == pytest.approx(moved, rel=0.01)


def test_a_job_in_nm_prints_nm_and_keeps_the_fields_in_mev():
    in_nm, in_mev = guide(), guide(energy_mev=[HC / 810, HC / 770])
    old, new = (run_json("poles", write(each))["poles"] for each in (in_mev, in_nm))
    assert len(new) == len(old) == 2
    for ours, theirs in zip(new, old):
        assert ours["re_mev"] == pytest.approx(theirs["re_mev"]) == HC / ours["wavelength_nm"]
    old_columns, new_columns = (list(rmopt.poles(each).to_frame()) for each in (in_mev, in_nm))
    assert new_columns == [*old_columns, "wavelength_nm", "linewidth_nm", "truncation_error_nm"]
    for command in (["poles"], ["fields", "--mode", 1, "--points", 3, 3]):
        printed = run(*command, write(in_nm)).stdout
        assert f"{new[0]['wavelength_nm']:.8g}"[:5] in printed
        assert "mev" not in printed.lower()
    assert "re_mev" in run("poles", write(in_mev)).stdout


def test_bands_and_their_bound_states_are_in_nm():
    printed = run("bands", write(guide()), "--k", "0,0", "--k", "0.01,0", "--points", 3).stdout
    assert printed.count("wavelength_nm") == 2
    assert "mev" not in printed
    bands, poles = rmopt.bands(guide(), [(0, 0), (0.01, 0)], 3), rmopt.poles(guide())
    dark = pytest.approx(poles.wavelength_nm[poles.q.argmax()])
    assert bands.bound_states[0].wavelength_nm == dark == bands.to_dict()["bound_states"][0]["wavelength_nm"]
    assert "Bound states" in bands._repr_html_()


def test_the_catalogue_is_searched_and_shown_in_nm():
    membrane = guide().replace({"stack.below": "air", "light.wavelength_nm": [690, 800]})
    rmopt.build_library(membrane, workers=1)
    poles = rmopt.poles(membrane)
    bright = poles.wavelength_nm[poles.q.argmin()]
    found = rmopt.catalogue(wavelength_nm=(bright - 0.01, bright + 0.01), q=(None, 1e4))
    assert found.to_frame()["linewidth_nm"].tolist() == pytest.approx([poles.linewidth_nm.max()], rel=1e-3)
    assert found.to_dict()["resonances"][0]["re_mev"] == pytest.approx(HC / bright, abs=0.03)
    for options in (["--job", write(membrane)], ["--unit", "nm"], ["--where", "wavelength_nm=600:"]):
        printed = run("library", "list", *options).stdout
        assert "from_nm 690, to_nm 800" in printed
        assert "mev" not in printed
    assert {"re_mev", "wavelength_nm"} <= set(run("library", "list").stdout.split())


@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_a_sweep_keeps_the_orders_of_each_of_its_spectra(method):
    """The first orders open part of the way along the periods, and the shifts make a batch."""
    light = {"wavelength_nm": [1010, 1000], "theta": [0, 20], "phi": 30, "polarization": "lcp"}
    case = job(*[[layer(100, "glass", shape("stripe", width=200))]] * 2, harmonics=5, **light)
    vary = {PERIOD: [500, 1100], "stack.items[1].shift": [0, 70, 140]}
    swept = rmopt.sweep(case, vary, method, library=None, workers=1)
    labelled = swept.to_xarray()
    assert labelled.t.dims == ("order", "light.theta", *vary, "wavelength_nm", "polarization")
    assert np.allclose(labelled.R_order.sum("order"), labelled.R)
    assert not labelled.T_order.sel({PERIOD: 500, "order": "-1,0"}).any()
    point = {PERIOD: 1100, "stack.items[1].shift": 70}
    alone = rmopt.spectrum(case.replace(point))
    assert alone.orders[-1, 0].T.min() > 1e-3
    for order, expected in alone.orders.items():
        found = labelled.sel(point | {"order": "{},{}".format(*order)})
        for name, values in zip(("R_order", "T_order", "r", "t"), expected):
            assert np.allclose(found[name], values, atol=1e-3)
    assert np.array_equal(swept.to_frame()["T(-1,0)"], swept.orders[-1, 0].T.ravel())
    assert [each["order"] for each in swept.to_dict()["orders"]] == list(map(list, swept.orders))


def test_a_map_has_its_coordinates_and_units():
    case = job(grating(), period=900, harmonics=5, wavelength_nm=[1000, 950], theta=[10, 0, 30])
    spectrum = rmopt.spectrum(case, jones=True)
    labelled = spectrum.to_xarray()
    assert labelled.R.dims == ("theta", "wavelength_nm")
    assert labelled.wavelength_nm.values.tolist() == [1000, 950]
    units = {name: labelled[name].units for name in ("theta", "wavelength_nm", "energy_mev", "T")}
    assert units == {"theta": "degree", "wavelength_nm": "nm", "energy_mev": "meV", "T": "1"}
    point = labelled.sel(theta=30, wavelength_nm=950)
    assert point.theta_R.sel(order="-1,0") == pytest.approx(np.degrees(np.arcsin(950 / 900 - 0.5)))
    assert point.jones_r.sel(polarization_in="s", polarization_out="s") == spectrum.orders[0, 0].r[2, 1, 0]


def test_a_sweep_over_any_values_has_labels():
    vary = {"light.polarization": ["s", "unpolarized"], "stack.items[0].shift": [[0, 0], [9, 0]]}
    labelled = rmopt.sweep(guide(), vary, "exact").to_xarray()
    assert labelled["stack.items[0].shift"].values.tolist() == ["[0, 0]", "[9, 0]"]
    assert "r" not in labelled
    assert np.allclose(labelled.R.sel({"light.polarization": "s"}), rmopt.spectrum(guide()).R)


def test_a_sweep_takes_a_grid_and_the_axis_of_another_sweep():
    first = rmopt.sweep(guide(), {PERIOD: rmopt.parts.Grid(470, 490, 3)}, "exact").to_xarray()
    assert first[PERIOD].values.tolist() == [470, 480, 490]
    assert rmopt.sweep(guide(), {PERIOD: first[PERIOD]}, "exact").to_xarray().identical(first)
    with pytest.raises(rmopt.InputError, match=r"vary\.lattice\.period: must be a list"):
        rmopt.sweep(guide(), {PERIOD: 480})


def test_fields_convergence_datasets_and_tables_have_named_axes():
    fields = rmopt.fields(guide(), 780, points=(3, 4))
    along_y = fields.to_xarray().E.sel(component="y")
    assert along_y.sel(x=fields.x[1, 2], z=fields.z[1, 2]) == fields.E[1, 1, 2]
    assert rmopt.converge(guide(), most=9).to_xarray().R.dims == ("harmonics", "wavelength_nm")
    assert rmopt.poles(guide()).to_xarray().linewidth_nm.units == "nm"
    free = guide().replace({"parameters.T": {"min": 470, "max": 490}, PERIOD: "T"})
    rmopt.dataset(free, 3, out="designs.npz", workers=1)
    design = rmopt.Dataset.load("designs.npz").to_xarray().isel(design=2)
    alone = rmopt.spectrum(free.replace({"parameters.T": float(design["parameters.T"])}))
    assert design.T.dims == ("wavelength_nm",)
    assert np.allclose(design.T, alone.T)


def test_without_xarray_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(rmopt.RmoptError, match="pip install xarray"):
        rmopt.spectrum(guide()).to_xarray()


def test_jobs_and_results_show_a_picture_and_keep_names_as_text():
    name = "<script>"
    case = guide().replace(
        {"parameters.d": 40, "slabs.slab0.layers[0].thickness": "d", "objectives": [goal("R")]}
    )
    case = case.replace({f"materials.{name}": {"n": 2}, "slabs.slab0.layers[1].material": name})
    for shown in (case, rmopt.check(case, workers=1), rmopt.poles(guide(820, 830)), rmopt.gradient(case)):
        html = shown._repr_html_()
        assert base64.b64decode(re.search('base64,(.*?)"', html)[1]).startswith(b"\x89PNG")
        assert name not in html
    assert "&lt;script&gt;" in case._repr_html_()


def test_a_plot_goes_into_the_given_axes():
    figure, (left, right) = plt.subplots(1, 2)
    poles, open_figures = rmopt.poles(guide()), plt.get_fignums()
    assert poles.plot(ax=left) is figure is guide().plot(ax=right)
    assert plt.get_fignums() == open_figures
    assert "nm" in left.get_xlabel()
    assert 770 < np.mean(left.get_xlim()) < 810
    assert right.has_data()
    for call in (lambda: poles.plot(left), lambda: poles.plot("poles.png", ax=left)):
        with pytest.raises(rmopt.InputError, match="axes"):
            call()
    plt.close(figure)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(rmopt.RmoptWarning, match=r"the pole at [\d.]+ nm") as caught:
        rmopt.poles(guide().replace({"lattice.accuracy": 1e-6}))
    assert {each.filename for each in caught} == {__file__}


def test_a_check_and_a_design_show_what_their_commands_print():
    task = guide().replace(
        {
            "slabs.slab0.layers[0].shapes[0].width": {"choices": [200, 240]},
            "lattice.accuracy": 1e-6,
            "objectives": [goal("R")],
            "search": {"route": "direct", "verify": 1},
        }
    )
    assert "Route: direct" in rmopt.check(task, workers=1)._repr_html_()
    text = repr(result := rmopt.run_design(task, workers=1))
    (slab,) = result.job().tables["slabs"].values()
    assert f"width = {slab['layers'][0]['shapes'][0]['width']:g}" in text
    assert result.warnings[0] in text


def test_a_gradient_shows_its_value():
    task = guide().replace({"parameters": {"a": 480}, PERIOD: "a", "objectives": [goal("R")]})
    found = rmopt.gradient(task)
    assert f"maximize R: {found.values[0]:.8g}" in repr(found)


def test_an_s_matrix_takes_wavelengths():
    case = guide().replace({"materials.nitride": {"database": "main/Si3N4/Luke"}})
    ends = rmopt.s_matrix(case, wavelength_nm=[770, 810]).matrix
    assert np.allclose(ends, rmopt.s_matrix(case).matrix[[0, -1]])
    with pytest.raises(rmopt.InputError, match="wavelength_nm: must be from 770 to 810"):
        rmopt.s_matrix(case, wavelength_nm=760)
