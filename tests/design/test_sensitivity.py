import numpy as np
import pytest

import rmopt
from rmopt.scoring.sensitivity import flaws_of, resonance_drifts, value_changes
from tests.helpers import HC, goal, job, layer, shape


def cavity(gap=0.0, thicker=0.0):
    slab = [layer(100 + thicker, "clear", shape("stripe", "doped", width=60))]
    light = {"from": 1480, "to": 1680, "points": 5}
    items = [{}, {"gap": 120 + gap, "shift": 50}]
    return job(slab, slab, items=items, materials={"doped": {"eps": 11}}, energy_mev=light)


def lowest_pole(case):
    return rmopt.poles(case, "exact", library=None).energy_mev[0]


@pytest.mark.parametrize("nm", [0.5, 6])
def test_a_resonance_shifts_and_changes_its_q_as_the_pole_search_finds(nm):
    """The larger error moves a pair of lines by twice their distance, and out of the fitted range."""
    start = lowest_pole(cavity())
    problem = cavity().replace({"objectives": [goal("Q", at=start.real)]}).problem()
    device = problem.device([])
    (drifts,) = resonance_drifts(problem, device, flaws_of(device.as_built, nm))
    for kind, key in (("gap", "gap"), ("thickness", "thicker")):
        ends = np.array([lowest_pole(cavity(**{key: step})) for step in (nm, -nm)])
        q_ratios = (ends.real / ends.imag) / (start.real / start.imag)
        expected = [np.abs(each).max() for each in (ends.real - start.real, HC / ends.real - HC / start.real)]
        assert drifts[kind] == pytest.approx([*expected, np.abs(q_ratios - 1).max()], rel=0.01)


@pytest.mark.filterwarnings("ignore:not converged")
def test_the_twist_is_off_by_a_tenth_of_a_degree_on_the_whole_second_lattice():
    def trilayer(twist):
        bars = [layer(150, "clear", shape("stripe", width=200))]
        items = [{}, {"gap": 400, "twist": twist}, {"gap": 300, "twist": twist}]
        case = job(bars, bars, bars, period=500, harmonics=5, items=items, wavelength_nm=1200)
        return case.replace({"objectives": [goal("T")]})

    problem, values = (
        trilayer(40).problem(),
        [rmopt.spectrum(trilayer(each)).T[0] for each in (40, 39.9, 40.1)],
    )
    device = problem.device([])
    change = value_changes(problem, device, np.array(values[:1]), flaws_of(device.as_built, 2)["twist"])
    assert change[0] == pytest.approx(np.abs(np.subtract(values, values[0])).max(), rel=1e-3)
    assert change[0] > 1e-5
