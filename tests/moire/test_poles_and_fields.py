"""The resonances and the fields of twisted stacks."""

import numpy as np
import pytest

import rmopt
from tests.helpers import layer, shape
from tests.moire.stacks import SQUARE, bars, bilayer, holes, stack

pytestmark = pytest.mark.filterwarnings("ignore:not converged", "ignore:the light's grid")
WEAK = [layer(250, "nitride", shape("stripe", "glass", width=300))]


@pytest.mark.parametrize("light", [{}, {"theta": 4, "phi": 30}])
def test_the_s_matrix_diverges_at_each_pole_with_its_residue(light):
    case = bilayer(WEAK, 35, 400, harmonics=5, f=[0.695, 0.73], **light).replace({"search.tolerance": 1e-7})
    found = rmopt.poles(case)
    strongest = np.argsort(-np.linalg.norm(found.outputs, axis=0))[:3]
    assert len(strongest) == 3
    for index in strongest:
        pole, step = found.energy_mev[index], 2e-3
        matrix, channels = rmopt.s_matrix(case, [pole + step, pole - step])
        residue = np.outer(found.outputs[:, index], found.inputs[index])
        np.testing.assert_allclose(
            (matrix[0] - matrix[1]) * step / 2, residue, atol=2e-3 * np.abs(residue).max()
        )
    assert channels[:3] == [(0, 0, 0, 0, "s"), (0, 0, 0, 0, "p"), (0, 0, -1, 0, "s")]


def test_far_from_a_faint_grating_a_slab_keeps_its_poles():
    faint = [layer(10, "air", shape("stripe", "faint", width=300))]
    items, materials = [{}, {"twist": 27, "gap": 900}], {"faint": {"eps": 1.0001}}
    case = stack(WEAK, faint, items=items, materials=materials, harmonics=7, f=[0.68, 0.75])
    alone, found = rmopt.poles(case, slab="slab0").energy_mev, rmopt.poles(case).energy_mev
    assert len(alone) >= 2
    assert np.abs(alone[:, None] - found).min(axis=1).max() < 1e-3


def test_coupled_poles_are_within_their_estimate():
    case = bilayer(WEAK, 35, 400, harmonics=5, f=[0.695, 0.73])
    coupled, exact = (
        rmopt.poles(case, "coupled", library=None),
        rmopt.poles(case.replace({"search.tolerance": 1e-7})),
    )
    assert len(coupled.energy_mev) >= 2
    miss = np.abs(coupled.energy_mev[:, None] - exact.energy_mev).min(axis=1)
    assert (miss <= coupled.error_mev + 1e-6).all()
    assert miss.max() < 0.05


def test_fields_equal_those_of_the_plain_stack_where_the_second_lattice_is_empty():
    film = [layer(60, "glass", shape("stripe", "glass", width=300))]

    def sampled(twist):
        items = [{"shift": 70}, {"gap": 140, "twist": twist}, {"gap": 90, "shift": 220}]
        case = stack(bars("lossy"), film, bars("nitride"), items=items, theta=20, phi=30, polarization="lcp")
        case = case.replace({"search.tolerance": 1e-8, "stack.below": "glass"})
        return [
            rmopt.fields(case, plane="xy", position=z, points=(3, 3)) for z in (-90, 100, 300, 410, 700, 900)
        ]

    for twisted, plain in zip(sampled(33), sampled(0)):
        for name in "EH":  # only the middle point is in both pictures
            np.testing.assert_allclose(
                getattr(twisted, name)[:, 1, 1], getattr(plain, name)[:, 1, 1], atol=1e-5
            )
    shares = ([row["A"] for row in each.absorption] for each in (twisted, plain))
    np.testing.assert_allclose(*shares, atol=1e-6)


def test_tangential_fields_are_continuous_and_absorption_adds_up():
    item = {"shift": [100, 40]}
    case = bilayer(holes("lossy"), 23, 250, period=SQUARE, harmonics=9, f=0.7, item=item, theta=10)
    case = case.replace({"search.tolerance": 1e-8})
    for face in (0, 200, 450, 650):
        above, below = (
            rmopt.fields(case, plane="xy", position=face + z, points=(5, 5)) for z in (-1e-6, 1e-6)
        )
        assert np.abs(above.E[:2]).max() > 0.3
        np.testing.assert_allclose([above.E[:2], above.H[:2]], [below.E[:2], below.H[:2]], atol=1e-5)
    assert sum(row["A"] for row in above.absorption) == pytest.approx(rmopt.spectrum(case).A[0], abs=1e-6)


def test_a_mode_is_held_in_the_slabs():
    case = bilayer(WEAK, 35, 400, harmonics=5, f=[0.695, 0.73])
    mode = rmopt.fields(case, mode=1 + int(rmopt.poles(case).q.argmax()), points=(9, 21))
    intensity = (np.abs(mode.E) ** 2).sum(axis=0).mean(axis=1)
    assert intensity.max() > 5 * max(intensity[0], intensity[-1])
