"""Bands are intervals, in the search and in the recheck. The truth is a dense quadrature of the spectrum."""

import numpy as np
import pytest

import rmopt
from rmopt.design.fine_grid import on_fine_grid
from rmopt.scoring.exact import exact_scores
from tests.helpers import HC, film, goal, job, layer, shape

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
FILM = [layer(900, "clear")]


def values(case, *objectives, **tables):
    """Of a fixed job: the scores that the search sees, and those of the recheck."""
    problem = case.replace({"objectives": list(objectives), **tables}).problem()
    exact = exact_scores(problem, case.stack())
    return exact, on_fine_grid(problem, case.stack(), exact)


def film_r(wavelengths, thickness=900):
    return np.array([abs(film([1, 12, 1], thickness, each)[0]) ** 2 for each in wavelengths])


def middles(low, high, count=2000):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def guided_mode(depth, **light):
    """A waveguide with a shallow grating: one line of total reflection, as narrow as the grating is weak."""
    layers = [layer(depth, "air", shape("stripe", "core", width=300)), layer(200, "core")]
    return job(layers, period=600, harmonics=7, materials={"core": {"eps": 4}}, **light)


def line_of(depth):
    poles = rmopt.poles(guided_mode(depth, energy_mev=[1150, 1350]), depth_mev=10).energy_mev
    return min(poles[poles.imag < 0], key=lambda pole: -pole.imag)


@pytest.mark.parametrize(
    "bands",
    [
        [[1040, 1060]],  # one of the light's points
        [[1012, 1038]],  # none
        [[1000, 1050]],  # two, on its edges
        [[1000, 1100]],  # three, from edge to edge
        [[1030, 1370]],  # many, but not its edges
        [[1000, 1010], [1200, 1300]],  # by their widths
        [[1010, 1090], [1050, 1120]],  # the overlap counts once
    ],
)
def test_a_mean_is_the_integral_over_the_bands(bands):
    case = job(
        FILM,
        harmonics=1,
        wavelength_nm={"from": 1000, "to": 1400, "points": 9 if bands[0][0] != 1030 else 41},
    )
    nm = middles(1000, 1400, 8000)
    true = film_r(nm[np.any([(nm > low) & (nm < high) for low, high in bands], axis=0)]).mean()
    search, fine = values(case, goal("R", band=bands))
    assert search.values[0, 0] == pytest.approx(true, abs=0.02)
    assert fine.values[0, 0] == pytest.approx(true, abs=5e-4)


def test_a_mean_runs_over_the_lights_unit():
    by_wavelength, by_energy = (
        values(job([layer(90, "clear")], harmonics=1, **{unit: ends}), goal("R", band=ends))[1].values[0, 0]
        for unit, ends in (("wavelength_nm", [500, 1500]), ("energy_mev", [HC / 1500, HC / 500]))
    )
    assert by_wavelength == pytest.approx(film_r(middles(500, 1500), 90).mean(), abs=5e-4)
    assert by_energy == pytest.approx(film_r(HC / middles(HC / 1500, HC / 500), 90).mean(), abs=5e-4)
    assert abs(by_wavelength - by_energy) > 0.02


def test_an_uneven_list_is_separate_lines_unless_a_band_is_given():
    nm = [*np.linspace(1000, 1020, 21), *np.linspace(1030, 1200, 18)]
    case = job(FILM, harmonics=1, wavelength_nm=nm)
    search, fine = values(
        case, goal("R"), goal("R", band=[1000, 1200]), goal("R", band=[[1005, 1005], [1033, 1033]])
    )
    lines, integral = film_r(nm).mean(), film_r(middles(1000, 1200)).mean()
    assert abs(lines - integral) > 0.02
    for scores, error in ((search, 5e-3), (fine, 5e-4)):
        assert scores.values[0, [0, 2]] == pytest.approx([lines, film_r([1005, 1033]).mean()])
        assert scores.values[0, 1] == pytest.approx(integral, abs=error)


def test_a_grid_that_spans_its_bands_is_used_as_it_is():
    case = job(FILM, harmonics=1, wavelength_nm={"from": 1000, "to": 1400, "points": 41})
    search, _ = values(case, goal("R"), goal("R", band=[[1000, 1100], [1250, 1400]]))
    own = rmopt.spectrum(case).R
    assert search.values[0] == pytest.approx([own.mean(), own[np.r_[:11, 25:41]].mean()])


def test_a_match_and_a_constraint_run_across_their_bands():
    case = job(FILM, harmonics=1, wavelength_nm={"from": 1000, "to": 1400, "points": 5})
    constraints = [{"quantity": "R", "min": 0.3, "reduce": "worst", "band": [1020, 1130]}]
    search, fine = values(case, goal("R", "match", target=0.5, band=[1080, 1130]), constraints=constraints)
    true = np.sqrt(np.mean((film_r(middles(1080, 1130)) - 0.5) ** 2))
    assert (search.values[0, 0], fine.values[0, 0]) == (
        pytest.approx(true, abs=5e-3),
        pytest.approx(true, abs=5e-4),
    )
    assert film_r([1100])[0] > 0.3
    assert search.violation[0] > 0
    assert fine.bounded[0, 0] == pytest.approx(film_r(middles(1020, 1130)).min(), abs=2e-3)


@pytest.mark.parametrize(("depth", "offset"), [(20, 0), (2, 0), (2, 0.37), (0.1, 0), (0.1, 0.21)])
def test_the_recheck_integrates_a_line_narrower_than_the_sampling(depth, offset):
    """With no offset, the line sits on a sample. The narrowest is a millionth of the band."""
    pole, reach = line_of(depth), 4.0
    low, high = pole.real + offset - reach, pole.real + offset + reach
    case = guided_mode(depth, energy_mev={"from": low - 2 * reach, "to": high + 2 * reach, "points": 3})
    ends = np.arcsinh((np.array([low, high]) - pole.real) / -pole.imag)
    dense = np.clip(pole.real - pole.imag * np.sinh(np.linspace(*ends, 3001)), low, high)
    true = rmopt.spectrum(case.replace({"light.energy_mev": dense})).R
    band = {"band": [low, high]}
    _, fine = values(
        case,
        goal("R", **band),
        goal("R", "minimize", reduce="worst", **band),
        goal("R", reduce="worst", **band),
    )
    assert true.max() > 0.999
    assert fine.values[0] == pytest.approx(
        [np.trapezoid(true, dense) / (high - low), true.max(), true.min()], abs=1.5e-3
    )


def test_the_recheck_is_not_fooled_by_fringes_in_step_with_the_grid():
    period = HC / (2 * 1.5 * 40_000)
    plate = job([layer(40_000, "glass")], harmonics=1, energy_mev=period * np.arange(100, 165, 8))
    search, fine = values(plate, goal("T"))
    assert search.values[0, 0] == pytest.approx(1)
    assert fine.values[0, 0] == pytest.approx(12 / 13, abs=5e-4)


def test_each_misfabricated_copy_is_integrated():
    pole = line_of(5)
    case = guided_mode(5, energy_mev={"from": pole.real - 10, "to": pole.real + 10, "points": 11})
    robust = {"thickness": 2, "samples": 2}
    _, fine = values(case, goal("R", "minimize", reduce="worst"), robust=robust)
    assert fine.values[0, 0] == pytest.approx(1, abs=2e-3)
