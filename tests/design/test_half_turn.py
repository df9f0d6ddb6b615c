import numpy as np
import pytest

import rmopt
from rmopt.problem.genes import genome_of
from rmopt.problem.half_turn import without_twins
from rmopt.scoring.exact import exact_scores
from tests.helpers import goal, job, layer, shape

ANYWHERE = {"min": 0, "max": 500}
SLOT = [layer(200, "clear", shape("ellipse", radii=[200, 90], angle=25))]
OFF_CENTRE = [layer(200, "clear", shape("ellipse", radii=[200, 90], angle=25, center=[70, 20]))]
WEDGE = [layer(200, "clear", shape("polygon", vertices=[[-150, -100], [180, -60], [20, 170]]))]
CRYSTALS = {"upright": {"n": [1.5, 1.9, 1.7], "azimuth": 20}, "tilted": {"n": [1.5, 1.5, 2.2], "tilt": 40}}
SHIFTS = [[0.8, 0.23], [0.2, 0.77]]


def bilayer(top, bottom, aim=None, turns=None, **light):
    items = [dict(turns or {}), {"gap": 40, "shift": [ANYWHERE, ANYWHERE], **(turns or {})}]
    light = {"wavelength_nm": 900, "polarization": "lcp"} | light
    case = job(top, bottom, period=[500, 500], harmonics=21, items=items, materials=CRYSTALS, **light)
    return case.replace({"objectives": [aim or goal("T")]}).problem()


def kept(problem, genomes):
    return without_twins(problem, genome_of(problem, exact=True), np.array(genomes), 5, 0.05)


@pytest.mark.parametrize(
    ("problem", "genomes", "are_twins"),
    [
        (lambda: bilayer(SLOT, SLOT), SHIFTS, True),
        (lambda: bilayer(SLOT, SLOT), [[0.8, 0.23], [0.2, 0.23]], False),
        (lambda: bilayer(SLOT, SLOT, theta=20), SHIFTS, False),
        (lambda: bilayer(SLOT, SLOT, goal("T", order=[1, 0]), wavelength_nm=450), SHIFTS, False),
        (lambda: bilayer(SLOT, WEDGE), SHIFTS, False),
        (lambda: bilayer(SLOT, OFF_CENTRE), SHIFTS, False),
        (lambda: bilayer(SLOT, OFF_CENTRE), [[0.66, 0.19], [0.06, 0.73]], True),
        (lambda: bilayer(SLOT, [*SLOT, layer(80, "upright")]), SHIFTS, True),
        (lambda: bilayer(SLOT, [*SLOT, layer(80, "tilted")]), SHIFTS, False),
        (
            lambda: bilayer(WEDGE, [*WEDGE, layer(80, "tilted")], turns={"rotate": {"choices": [0, 180]}}),
            [[0.25, 0.25, *SHIFTS[0]], [0.75, 0.75, *SHIFTS[1]]],
            True,
        ),
    ],
)
def test_twins_are_those_that_the_exact_solver_cannot_tell_apart(problem, genomes, are_twins):
    problem = problem()
    first, second = (exact_scores(problem, problem.device(each)).values[0, 0] for each in genomes)
    assert (abs(first - second) < 1e-8) == are_twins
    assert kept(problem, genomes) == ([0] if are_twins else [0, 1])


def test_a_rough_twin_counts_and_a_neighbour_does_not():
    assert kept(bilayer(SLOT, SLOT), [SHIFTS[0], [0.21, 0.76], [0.81, 0.24], [0.5, 0.1]]) == [0, 2, 3]


def test_a_run_verifies_no_design_twice():
    bars = [layer(200, "clear", shape("stripe", width=150))]
    items = [{}, {"gap": 30, "shift": {"min": 50, "max": 450, "steps": 9}}]
    case = job(bars, bars, period=500, harmonics=21, items=items, wavelength_nm=900, polarization="lcp")
    result = rmopt.run_design(
        case.replace({"objectives": [goal("T")], "search": {"verify": 4}}), library=None
    )
    shifts = [each["free"].popitem()[1] for each in result.to_dict()["designs"]]
    assert len({round(abs(each - 250)) for each in shifts}) == len(shifts) == 4
