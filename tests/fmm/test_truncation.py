"""The estimate of the truncation error, and `harmonics = "auto"`."""

import warnings

import numpy as np
import pytest

import rmopt
from tests.helpers import example, film, job, layer, run_json, shape, worst, write

HOLES = [0.2255, 0.1057, 0.3854, 0.4670]  # R of `membrane`, converged to 4e-4


def membrane(harmonics):
    return job(
        [layer(250, "film", shape("rectangle", size=[360, 260]))],
        period=[600, 600],
        harmonics=harmonics,
        materials={"film": {"eps": "4+0.04j"}},
        wavelength_nm=[700, 760, 820, 880],
    )


def bars(harmonics, **light):
    light = {"wavelength_nm": {"from": 500, "to": 1000, "points": 12}, "polarization": "p"} | light
    return job(
        [layer(300, "air", shape("stripe", "clear", width=200))], period=400, harmonics=harmonics, **light
    )


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=rmopt.RmoptWarning):
        return function(*arguments, **options)


def at(case, harmonics):
    return quietly(rmopt.spectrum, case.replace({"lattice.harmonics": harmonics}))


@pytest.mark.parametrize("polarization", ["s", "p"])
def test_the_estimate_covers_the_true_error_of_random_gratings_and_is_near_it(polarization):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(12):
        case = job(
            [layer(rng.uniform(80, 500), "air", shape("stripe", "bar", width=rng.uniform(100, 600)))],
            period=700,
            materials={"bar": {"eps": complex(rng.uniform(2, 13), rng.choice([0, 0.3]))}},
            media={"below": "glass"},
            wavelength_nm=np.sort(rng.uniform(600, 1800, 6)),
            theta=rng.choice([0, 20]),
            polarization=polarization,
        )
        ours, true = at(case, int(rng.choice([15, 21, 27]))), at(case, 141)
        ratios += list(ours.truncation_error / np.maximum(abs(ours.R - true.R), abs(ours.T - true.T)))
    assert np.mean(np.array(ratios) >= 1) >= 0.95
    assert np.median(ratios) < 10


@pytest.mark.parametrize("harmonics", [9, 25, 49, 97])
@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_the_estimate_covers_the_distance_from_a_published_2d_value(harmonics, method):
    found = quietly(rmopt.spectrum, membrane(harmonics), method, library=None)
    assert found.harmonics == harmonics
    assert (np.abs(found.R - HOLES) < found.truncation_error + 4e-4).all()


def test_a_large_estimate_warns_and_accuracy_moves_the_bar():
    with pytest.warns(rmopt.RmoptWarning, match=r"not converged to 0\.01: at 9 harmonics R or T may be off"):
        rmopt.spectrum(bars(9, wavelength_nm=[520, 700]))
    with warnings.catch_warnings(action="error"):
        rmopt.spectrum(bars(61, wavelength_nm=[520, 700]))
    with pytest.warns(rmopt.RmoptWarning, match="not converged to 1e-07"):
        rmopt.spectrum(bars(61, wavelength_nm=[520, 700]).replace({"lattice.accuracy": 1e-7}))


def test_films_have_no_truncation_error():
    found = rmopt.spectrum(job([layer(120, "clear")], harmonics="auto", wavelength_nm=[600, 800]))
    assert found.truncation_error.tolist() == [0, 0]
    assert found.T.tolist() == pytest.approx(film([1, 12, 1], 120, [600, 800])[2], abs=1e-12)


@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_auto_reaches_each_accuracy_with_more_harmonics_for_a_finer_one(method):
    true, counts = at(bars(1), 321), []
    for accuracy in (3e-2, 1e-3):
        case = bars("auto").replace({"lattice.accuracy": accuracy})
        found = quietly(rmopt.spectrum, case, method, library=None)
        assert worst(found, true) < found.truncation_error.max() <= accuracy
        counts.append(found.harmonics)
    assert counts[0] < counts[1] < 161


def test_auto_in_2d_from_the_command_line():
    found = run_json("spectrum", write(membrane("auto").replace({"lattice.accuracy": 0.005})))
    assert max(found["truncation_error"]) <= 0.005
    assert found["R"] == pytest.approx(HOLES, abs=0.005)
    assert found["R"] == pytest.approx(at(membrane(1), found["harmonics"]).R.tolist(), abs=1e-9)


def test_auto_says_what_it_reached_if_it_cannot_reach_the_accuracy(monkeypatch):
    monkeypatch.setattr("rmopt.base.limits.memory_bytes", lambda: 2e7)
    with pytest.warns(rmopt.RmoptWarning, match=r"accuracy of 1e-08 cannot be reached.*at \d+ harmonics"):
        found = rmopt.spectrum(bars("auto", wavelength_nm=700).replace({"lattice.accuracy": 1e-8}))
    assert found.harmonics > 40
    assert 1e-8 < found.truncation_error[0] < 1e-3


def test_auto_holds_every_open_order_of_a_long_period():
    wide = job(
        [layer(600, "air", shape("stripe", "glass", width=5000))],
        period=12000,
        harmonics="auto",
        wavelength_nm=633,
    )
    with warnings.catch_warnings(action="error"):
        found = rmopt.spectrum(
            wide.replace({"objectives": [{"quantity": "T", "goal": "maximize", "order": 18}]})
        )
    assert len(found.orders) == 37
    assert worst(found, at(wide, 301)) < 0.01


@pytest.mark.parametrize("method", ["exact", "coupled", "constant-background"])
def test_a_poles_estimate_covers_its_shift(method):
    case = example("paper-stack").replace({"lattice.harmonics": 13, "light.energy_mev.points": 20})
    exact, true = (quietly(rmopt.poles, case.replace({"lattice.harmonics": each})) for each in (13, 61))
    estimate = quietly(rmopt.poles, case, method, library=None).truncation_error_mev
    shifts = np.abs(exact.energy_mev - true.energy_mev)
    assert (shifts < estimate).all()
    assert (estimate < 10 * shifts).all()


def test_poles_and_bands_warn_of_lines_that_have_not_settled():
    case = bars(9, wavelength_nm={"from": 600, "to": 800, "points": 100}, theta=5)
    with pytest.warns(rmopt.RmoptWarning, match="the pole at .* in units of the light's step"):
        rmopt.poles(case)
    with pytest.warns(rmopt.RmoptWarning, match="the pole at"):
        assert (rmopt.bands(case, points=2, workers=1).truncation_error_mev > 0).all()


@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_a_sweep_has_the_estimates_of_its_spectra(method):
    key, widths = "slabs.slab0.layers[0].shapes[0].width", [120, 260]
    found = quietly(rmopt.sweep, bars(15), {key: widths}, method, library=None)
    for width, error in zip(widths, found.truncation_error):
        alone = at(bars(1).replace({key: width}), 15).truncation_error
        assert (error > alone - 1e-5).all()  # a batch is judged by its slowest pattern
        assert (error < 2 * alone).all()
    assert found.harmonics.tolist() == [15, 15]


def test_every_other_command_takes_auto():
    case = bars("auto", wavelength_nm=[680, 700]).replace(
        {
            "parameters": {"h": 300},
            "slabs.slab0.layers[0].thickness": "h",
            "objectives": [{"quantity": "R", "goal": "maximize"}],
        }
    )
    checked, true = rmopt.check(case), at(case, 201)
    assert checked.harmonics_are_chosen
    assert checked.truncation_error < 0.01
    assert len(rmopt.s_matrix(case).channels) == checked.harmonics
    assert rmopt.gradient(case).values[0] == pytest.approx(true.R.mean(), abs=0.01)
    assert rmopt.build_library(case, library="entries").built == 1
    assert rmopt.fields(case, 700, points=(5, 5)).absorption[0]["A"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lattice.harmonics": "automatic"}, r"lattice\.harmonics: .*\"auto\""),
        ({"lattice.accuracy": 0}, r"lattice\.accuracy: must be at least 1e-09"),
        ({"lattice.accuracy": "1%"}, r"lattice\.accuracy: must be a number"),
        ({"lattice.accuracy": {"min": 0.01, "max": 0.1}}, r"lattice\.accuracy: cannot be left free"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(rmopt.InputError, match=message):
        bars("auto").replace(changes)


@pytest.mark.parametrize(
    ("stripes", "polarization"),
    [([(200, -200), (215, 200)], "s"), ([(790, 0)], "p")],
    ids=["a cell that nearly repeats", "a narrow slit"],
)
def test_the_estimate_sees_what_neither_count_resolves(stripes, polarization):
    shapes = [shape("stripe", "clear", width=width, center=center) for width, center in stripes]
    light = {"wavelength_nm": np.linspace(1380, 1480, 6), "polarization": polarization}
    case = job([layer(200, "air", *shapes)], period=800, **light)
    true = at(case, 301)
    for found in (at(case, count) for count in (11, 15, 21)):
        assert (np.abs(found.R - true.R) < found.truncation_error).all()
