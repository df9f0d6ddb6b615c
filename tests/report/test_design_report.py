"""What a design's labels, plots and report show."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import rmopt
from rmopt.report.search_plot import gains_of
from tests.helpers import goal, job, layer, run, shape, write

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
BANDS = [[900 + 20 * number, 910 + 20 * number] for number in range(4)]


def coating(objectives, constraints=(), **light):
    light = {"wavelength_nm": {"from": 900, "to": 1000, "points": 11}} | light
    film = job([layer({"choices": [60, 90, 120]}, "Si")], harmonics=1, **light)
    search = {"route": "direct", "verify": 1}
    return film.replace({"objectives": objectives, "constraints": list(constraints), "search": search})


def drawn(result):
    result._draw(figure := Figure())
    return figure.axes


def test_labels_say_what_tells_objectives_apart():
    objectives = [
        *(goal("T", band=band) for band in BANDS[:2]),
        *(goal("R", theta=20, polarization=each) for each in "sp"),
        *(goal("A", "match", target=value) for value in (0.1, 0.2)),
        *(goal("A", weight=weight) for weight in (1, 2)),
        goal("T", "minimize", band=BANDS[2]),
    ]
    assert [each.label for each in coating(objectives).problem().objectives] == [
        "maximize T, 900 to 910 nm",
        "maximize T, 920 to 930 nm",
        "maximize R, s",
        "maximize R, p",
        "match A, target 0.1",
        "match A, target 0.2",
        "maximize A, #7",
        "maximize A, #8",
        "minimize T",
    ]


def test_objectives_share_one_curve_and_constraints_keep_their_own_values():
    limits = [{"quantity": "R", "max": 0.99, "band": band} for band in BANDS[:2]]
    result = rmopt.run_design(coating([goal("T", band=band) for band in BANDS], limits), library=None)
    found = rmopt.spectrum(result.job())
    assert result.to_dict()["designs"][0]["constraints"] == pytest.approx(
        {"R, 900 to 910 nm ≤ 0.99": found.R[:2].mean(), "R, 920 to 930 nm ≤ 0.99": found.R[2:4].mean()},
        abs=1e-3,
    )
    (axes,) = drawn(result)
    ((x, y),) = (line.get_data() for line in axes.lines if len(line.get_xdata()) > 20)
    np.testing.assert_allclose(np.interp(found.wavelength_nm, x[::-1], y[::-1]), found.T, atol=1e-9)
    assert len(axes.patches) == len(BANDS)


def test_ranges_of_angle_share_one_curve_and_a_target_keeps_to_its_own():
    near, far = ({"from": start, "to": start + 10, "points": 3} for start in (0, 40))
    objectives = [goal("T", theta=near), goal("T", "match", target=0.2, theta=far)]
    result = rmopt.run_design(coating(objectives, wavelength_nm=950), library=None)
    (axes,) = drawn(result)
    (theta, exact), (_, target) = (line.get_data() for line in axes.lines if len(line.get_xdata()) > 20)
    assert np.interp(25, theta, exact) == pytest.approx(
        rmopt.spectrum(result.job().replace({"light.theta": 25})).T[0], abs=1e-4
    )
    np.testing.assert_array_equal(target, np.where(theta >= 40, 0.2, np.nan))


def test_a_deflector_at_one_wavelength_gets_bars_its_orders_and_no_empty_plot():
    bars = [layer(300, "air", shape("stripe", "clear", width={"choices": [300, 500]}))]
    case = job(bars, period=1400, wavelength_nm=1050).replace(
        {"objectives": [goal("T", order=[1, 0])], "search": {"route": "direct", "verify": 1}}
    )
    done = run("design", write(case), "--out", "out", "--plot", "design.png", "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert pyplot.imread("design.png").std() > 0.03
    result = rmopt.DesignResult.load("out")
    assert [bar.get_width() for bar in drawn(result)[0].patches] == pytest.approx(result.exact)
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "Its diffraction orders" in report
    assert "Best fitness against" not in report
    assert "had its best design by evaluation" in report


def test_the_history_keeps_only_gains_without_a_penalty():
    history = [[10, 0, -1e4], [20, 0, 0.3], [30, 0, 0.3], [40, 1, 0.5]]
    assert gains_of({"history": history}).tolist() == [[20, 0.3], [40, 0.5]]
    assert gains_of({"history": []}).size == 0
