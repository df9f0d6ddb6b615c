"""Lists of angles and polarisations, unpolarised light, and targets over angle."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.design.fine_grid import on_fine_grid
from rmopt.scoring.exact import exact_responder, exact_responses, exact_scores
from tests.helpers import film, goal, grating, job, layer, shape, small_design

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")

THETAS = [-30.0, 0.0, 10.0, 50.0]
NM = [900.0, 1000.0]


def coated(**light):
    return job([layer(120, "clear")], harmonics=1, media={"below": "glass"}, **{"wavelength_nm": NM} | light)


def airy(polarization, thetas=THETAS):
    """r, t and T, each [theta, wavelength]."""
    return np.array([film([1, 12, 2.25], 120, NM, abs(each), polarization) for each in thetas]).swapaxes(0, 1)


def values(case, *objectives):
    case = case.replace({"objectives": list(objectives)})
    return exact_scores(case.problem(), case.stack()).values[0]


@pytest.mark.parametrize("polarization", "sp")
def test_a_film_follows_airy_at_every_angle_of_either_sign(polarization):
    found, (r, t, transmitted) = (
        rmopt.spectrum(coated(theta=THETAS, polarization=polarization)),
        airy(polarization),
    )
    own = "sp".index(polarization)
    assert pytest.approx(transmitted.real) == found.T
    assert found.orders[0, 0].r[..., own] == pytest.approx(r)
    assert found.orders[0, 0].t[..., own] == pytest.approx(t)


def test_theta_comes_first_and_each_direction_is_its_own_spectrum():
    case = job(grating(), period=700, wavelength_nm=NM, theta=[0, 40], phi=[0, 30, 90], polarization="p")
    found = rmopt.spectrum(case)
    alone = rmopt.spectrum(case.replace({"light.theta": 40, "light.phi": 30}))
    assert found.R.shape == found.truncation_error.shape == (2, 3, 2)
    assert found.R[1, 1] == pytest.approx(alone.R)
    assert found.jones_t[1, 1] == pytest.approx(alone.jones_t)
    assert found.truncation_error[1, 1] == pytest.approx(alone.truncation_error)
    assert found.orders[-1, 0].R[1, 1] == pytest.approx(alone.orders[-1, 0].R)
    assert not found.orders[-1, 0].R[0].any()  # it is closed at normal incidence
    row = found.to_frame().query("theta == 40 and phi == 30").iloc[1]
    assert (row["wavelength_nm"], row["R"]) == pytest.approx((1000, alone.R[1]))
    assert found.to_dict()["phi"] == [0, 30, 90]
    assert "theta" not in alone.to_dict()
    assert rmopt.spectrum(case.replace({"light.theta": [40], "light.phi": 30})).R.shape == (1, 2)


def test_unpolarised_light_is_the_mean_of_any_two_orthogonal_polarisations():
    case = job(grating(), wavelength_nm=NM, theta=[0, 25], phi=20, polarization="unpolarized")
    circular = [rmopt.spectrum(case.replace({"light.polarization": each})).T for each in ("lcp", "rcp")]
    found = rmopt.spectrum(case)
    assert pytest.approx(np.mean(circular, axis=0)) == found.T
    assert found.orders[0, 0].t is None
    swept = rmopt.sweep(case, {"stack.items[0].shift": [0, 50, 90]}, "exact")
    assert list(swept.parameters) == ["light.theta", "stack.items[0].shift"]
    assert swept.T[:, 2] == pytest.approx(found.T)
    converged = rmopt.converge(case, most=11)
    assert converged.T[:, -1] == pytest.approx(found.T)


def test_a_dataset_has_the_angles_after_the_designs():
    light = {"light.theta": [0, 20], "light.polarization": "unpolarized", "light.energy_mev.points": 3}
    case = small_design(**light, **{"slabs.grating.layers[0].thickness": {"min": 140, "max": 160}})
    rmopt.dataset(case, 2, workers=1).save("set.npz")
    found = rmopt.Dataset.load("set.npz")
    lit = [case.replace({"light.theta": 20, "light.polarization": each}) for each in "sp"]
    assert found.theta.tolist() == [0, 20]
    assert found.R[:, 1] == pytest.approx(
        np.mean([rmopt.dataset(each, 2, workers=1).R for each in lit], axis=0)
    )
    assert found.to_frame()[f"R@theta=20@{found.energy_mev[0]:.10g}meV"].to_numpy() == pytest.approx(
        found.R[:, 1, 0]
    )


def test_reduce_runs_over_angles_and_polarisations():
    s, p = (airy(each)[2].real for each in "sp")
    found = values(
        coated(theta=THETAS),
        goal("T", polarization=["s", "p"]),
        goal("T", polarization=["s", "p"], reduce="worst"),
        goal("T", polarization="unpolarized", reduce="worst"),
        goal("T", polarization=[3, "4j"]),  # a Jones vector
        goal("T", polarization=[[0, 1]], theta=50),
        goal("T", "match", target=0.5, polarization=["p", "unpolarized"]),
    )
    rms = np.sqrt(np.mean((np.array([p, (s + p) / 2]) - 0.5) ** 2))
    expected = [
        np.mean([s, p]),
        np.min([s, p]),
        ((s + p) / 2).min(),
        (0.36 * s + 0.64 * p).mean(),
        p[-1].mean(),
        rms,
    ]
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("period", [700, [700, 600]])
def test_a_fan_of_angles_equals_its_angles_solved_one_by_one(period):
    hole = shape("stripe", width=250) if period == 700 else shape("circle", radius=150)
    case = job(
        *[[layer(200, "Si", hole)]] * 2, period=period, items=[{}, {"gap": 80, "shift": 90}], wavelength_nm=NM
    )
    light = {"theta": THETAS, "phi": [0, 25], "polarization": ["p", "lcp"]}
    problem = case.replace(
        {"objectives": [goal("T", **light), goal("amplitude_r", order=-1, **light)]}
    ).problem()
    together = problem.curves(exact_responder(problem, case.stack(), compiled=False))
    apart = problem.curves(lambda view: exact_responses([case.stack()], view, compiled=False))
    assert np.hstack(together) == pytest.approx(np.hstack(apart), abs=1e-10)


def test_every_form_of_a_target_over_angle_means_the_same():
    thetas = [0.0, 10.0, 20.0]
    wanted = np.array(thetas)[:, None] / 40 + np.array(NM) / 1e4
    sloped = [
        {"formula": "theta / 40 + wavelength_nm / 1e4"},
        {"theta": [20, 0], "wavelength_nm": NM, "values": wanted[::-2].tolist()},
    ]
    flat = [[0, 0.25, 0.5], {"theta": {"from": 0, "to": 40, "points": 2}, "values": [0, 1]}]
    found = values(
        coated(theta=thetas), *(goal("amplitude_t", "match", target=each) for each in sloped + flat)
    )
    size = np.abs(airy("s", thetas)[1])
    misses = [size - wanted] * 2 + [size - np.array(flat[0])[:, None]] * 2
    assert found == pytest.approx([np.sqrt(np.mean(each**2)) for each in misses])


@pytest.mark.parametrize(
    "text",
    [
        "Angle (deg);T (%)\n20;50\n0;10\n",
        "theta (rad),T\n0,0.1\n0.349065850399,0.5\n",
        "theta,T\n-,-\n0,0.1\n20,0.5\n",
        "wavelength (nm),theta,R,T\n800,0,0,0.1\n1100,0,0,0.1\n800,20,0,0.5\n1100,20,0,0.5\n",
        "Wavelength (nm),T 0°,T 20°\n800,0.1,0.5\n1100,0.1,0.5\n",
    ],
)
def test_a_target_file_may_run_over_angle(text):
    Path("target.csv").write_text(text, encoding="utf-8")
    case = coated(theta=[0, 5, 20]).replace({"objectives": [goal("T", "match", target="target.csv")]})
    assert case.objectives[0].target_values == pytest.approx([0.1, 0.1, 0.2, 0.2, 0.5, 0.5])


def test_a_maps_own_csv_is_a_target_unless_a_row_is_missing():
    case = coated(theta=THETAS)
    rmopt.spectrum(case).to_csv("map.csv")
    assert values(case, goal("R", "match", target="map.csv")) == pytest.approx(0, abs=1e-12)
    Path("map.csv").write_text("\n".join(Path("map.csv").read_text().splitlines()[:-1]))
    with pytest.raises(rmopt.InputError, match="theta = 50 lacks"):
        values(case, goal("R", "match", target="map.csv"))


def test_a_layer_of_air_is_a_spaceplate_of_its_own_thickness_up_to_a_constant():
    case = job(
        [layer(5000, "air")], harmonics=1, wavelength_nm=NM, theta={"from": -20, "to": 20, "points": 9}
    )
    path = "360 * {} * cosd(theta) / wavelength_nm + {}".format
    found = values(
        case,
        goal("phase_t", "match", target={"formula": path(5000, 170)}, up_to="constant"),
        goal(
            "phase_t", "match", target={"formula": path(5000, "wavelength_nm")}, up_to="constant per energy"
        ),
        goal("phase_t", "match", target={"formula": path(5000, "wavelength_nm")}, up_to="constant"),
        goal("phase_t", "match", target={"formula": path(5000, 170)}),
    )
    assert found == pytest.approx([0, 0, 50, 170], abs=1e-6)


@pytest.mark.parametrize("band", [1000, {"from": 999.9, "to": 1000.1, "points": 3}])
def test_verification_finds_a_line_that_hides_between_two_angles(band):
    weak = [layer(300, "glass", shape("stripe", "near", width=300))]
    angles = {"from": 0, "to": 30, "points": 7}
    case = job(
        weak, period=620, harmonics=5, materials={"near": {"eps": 2.26}}, wavelength_nm=band, theta=angles
    )
    problem = case.replace({"objectives": [goal("T", reduce="worst"), goal("T")]}).problem()
    exact = exact_scores(problem, case.stack())
    worst, mean = on_fine_grid(problem, case.stack(), exact).values[0]
    assert exact.values[0, 0] > 0.9
    assert worst < 0.01  # a guided mode of a symmetric lossless slab reflects fully
    assert mean == pytest.approx(exact.values[0, 1], abs=2e-3)


def test_a_scan_warns_of_a_line_that_it_steps_over_and_not_of_a_threshold():
    weak = [layer(300, "glass", shape("stripe", "near", width=300))]
    case = job(weak, period=620, harmonics=5, materials={"near": {"eps": 2.35}}, wavelength_nm=1000)
    with pytest.warns(rmopt.RmoptWarning, match="angles step over"):
        rmopt.spectrum(case.replace({"light.theta": {"from": 0, "to": 30, "points": 31}}))
    with warnings.catch_warnings(action="error"):
        rmopt.spectrum(case.replace({"light.theta": {"from": 25, "to": 55, "points": 31}}))


def test_the_fine_mean_is_an_integral_over_a_range_and_a_plain_mean_over_separate_angles():
    case = coated(polarization="p").replace(
        {"objectives": [goal("T", theta=[0, 40, 80]), goal("T", theta=[0, 30, 80])]}
    )
    exact = exact_scores(case.problem(), case.stack())
    fine = on_fine_grid(case.problem(), case.stack(), exact).values[0]
    integral = airy("p", np.arange(0.1, 80, 0.2))[2].real.mean()
    assert abs(exact.values[0, 0] - integral) > 0.01
    assert fine == pytest.approx([integral, exact.values[0, 1]], abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        ({"light.theta": [0, 90]}, "light.theta", "less than 90"),
        ({"light.theta": []}, "light.theta", "at least 1"),
        ({"light.phi": {"from": 0, "to": 9}}, "light.phi.points", "missing"),
        ({"light.theta": {"min": 0, "max": 9}}, "light.theta", "cannot be left free"),
        ({"light.polarization": ["s", "p"]}, "light.polarization", "only in an objective"),
        (
            {"objectives": [goal("T", polarization=["s", "q"])]},
            "objectives[0].polarization",
            "no polarisation",
        ),
        (
            {"objectives": [goal("phase_t", "match", target=0, polarization="unpolarized")]},
            "objectives[0].polarization",
            "no one phase",
        ),
        ({"objectives": [goal("T", "match", target=[0, 1])]}, "objectives[0].target", "needs 4 numbers"),
        (
            {"objectives": [goal("T", "match", target={"theta": [0, 9], "values": [0, 1]})]},
            "objectives[0].target",
            "covers only",
        ),
        (
            {"objectives": [goal("T", "match", target={"formula": "1 / theta"})]},
            "objectives[0].target.formula",
            "theta = 0",
        ),
        (
            {"objectives": [goal("T", "match", target=0, up_to="constant")]},
            "objectives[0].up_to",
            "phase only",
        ),
    ],
)
def test_bad_angles_and_targets_are_refused_by_key(changes, key, cause):
    with pytest.raises(rmopt.InputError, match=cause) as refusal:
        coated(theta=THETAS).replace(changes)
    assert refusal.value.key == key


@pytest.mark.parametrize("work", [rmopt.poles, rmopt.fields, rmopt.s_matrix])
def test_work_for_one_direction_refuses_several(work):
    with pytest.raises(rmopt.InputError, match="several angles"):
        work(coated(theta=THETAS))


def test_unpolarised_light_has_no_field():
    with pytest.raises(rmopt.InputError, match="no one field"):
        rmopt.fields(coated(polarization="unpolarized"))
