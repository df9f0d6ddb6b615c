"""Twisted stacks by the exact solver, against reference values, supercells and invariances."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmopt
from tests.helpers import layer, shape, worst
from tests.moire.stacks import HEXAGONAL, SQUARE, bars, bilayer, holes, stack, supercell

pytestmark = pytest.mark.filterwarnings("ignore:not converged", "ignore:lattice.harmonics")
OBLIQUE = {"theta": 17, "phi": 25, "polarization": "lcp"}


def solved(case, tolerance=None):
    return rmopt.spectrum(case, tolerance=tolerance, workers=1)


def test_twisted_gratings_give_the_reference_values():
    for polarization, expected in (("p", 0.1760), ("s", 0.1770)):
        result = solved(bilayer(bars(), harmonics=41, polarization=polarization))
        assert result.T[0] == pytest.approx(expected, abs=5e-4)
        assert abs(result.T[0] - expected) < result.truncation_error[0] + 2e-4


@pytest.mark.parametrize(
    ("cell", "indices", "twist", "typed", "counts"),
    [
        (SQUARE, [[2, 1], [-1, 2]], np.degrees(np.arctan2(3, 4)), -36.87, (37, 177)),
        (HEXAGONAL, [[1, 2], [-2, 3]], np.degrees(np.arccos(13 / 14)), 21.79, (31, 211)),
    ],
)
def test_a_commensurate_pair_equals_its_supercell(cell, indices, twist, typed, counts):
    """The shift matters here, and only orders that are merged can tell."""
    shown = []
    for shift in ([0, 0], [170, 90]):
        keys = {"gap": 60, "f": 0.55, "polarization": "p"}
        moire = solved(
            bilayer(holes(), typed, period=cell, harmonics=counts[0], item={"shift": shift}, **keys), 1e-6
        )
        plain = solved(
            supercell(cell, indices, np.sign(typed) * twist, shift=shift, harmonics=counts[1], **keys)
        )
        assert worst(moire, plain) < 1.5e-3
        powers = (sorted(each.T[0] for each in result.orders.values()) for result in (moire, plain))
        np.testing.assert_allclose(*powers, atol=1.5e-3)
        shown.append([moire.jones_t, plain.jones_t])
    by_moire, by_supercell = np.diff(shown, axis=0)[0]
    assert np.abs(by_moire - by_supercell).max() < 0.5 * np.abs(by_supercell).max()


def test_crossed_gratings_equal_a_square_lattice():
    across = [layer(250, "air", shape("rectangle", "glass", size=[1000, 500]))]
    keys = {"f": [0.8, 1.1], **OBLIQUE}
    plain = solved(
        stack(bars("glass"), across, items=[{}, {"gap": 150}], period=SQUARE, harmonics=121, **keys)
    )
    moire = solved(bilayer(bars("glass"), 90, 150, harmonics=13, **keys))
    assert worst(moire, plain) < 2e-3
    for (m, n), each in plain.orders.items():
        np.testing.assert_allclose(moire.orders[m, 0, n, 0].t, each.t, atol=5e-3)
        np.testing.assert_allclose(moire.directions[m, 0, n, 0], plain.directions[m, n], atol=1e-9)


def test_unequal_periods_equal_their_common_one():
    def tiled(period, count):
        stripes = (shape("stripe", "nitride", width=200, center=period * n) for n in range(count))
        return [layer(250, "air", *stripes)]

    items, own = [{}, {"gap": 80, "shift": 70}], bars("nitride", 200)
    keys = {"f": [0.9, 1.3], "items": items, "media": {"below": "glass"}, **OBLIQUE}
    moire = solved(stack(own, own, period=600, lattices={1: {"period": 400}}, harmonics=21, **keys), 1e-5)
    assert worst(moire, solved(stack(tiled(600, 2), tiled(400, 3), period=1200, harmonics=61, **keys))) < 1e-3


def test_a_grating_on_a_hole_array_of_its_period_equals_the_plain_stack():
    keys = {"items": [{}, {"gap": 200, "shift": [90, 0]}], "period": SQUARE, "harmonics": 45, **OBLIQUE}
    moire = solved(stack(holes(), bars("glass"), lattices={1: {"period": 1000}}, **keys))
    assert worst(moire, solved(stack(holes(), bars("glass"), **keys))) < 2e-3


@pytest.mark.parametrize("twist", [0, 1e-7, 180, 360])
def test_a_twist_that_keeps_the_lattice_equals_the_plain_stack(twist):
    slab = [layer(200, "air", shape("stripe", "nitride", width=300, center=100)), layer(50, "glass")]
    plain = bilayer(slab, 0, 0, item={"shift": 80, "rotate": round(twist)}, **OBLIQUE)
    assert worst(solved(bilayer(slab, twist, 0, item={"shift": 80}, **OBLIQUE)), solved(plain)) < 1e-9


def test_twisting_everything_turns_the_light():
    slab = [layer(200, "lossy", shape("ellipse", radii=[300, 150], angle=20))]

    def case(angle):
        items = [{"twist": angle}, {"twist": angle + 31, "gap": 250}]
        return stack(slab, bars("glass"), items=items, period=SQUARE, harmonics=13, theta=20, phi=angle + 5)

    assert worst(solved(case(0)), solved(case(48))) < 1e-9


def test_a_shift_changes_no_power_at_an_incommensurate_twist():
    results = [
        solved(bilayer(holes(), 23, period=SQUARE, harmonics=13, f=0.8, item={"shift": shift}))
        for shift in ([0, 0], [310, -120])
    ]
    assert list(results[0].orders) == list(results[1].orders)
    powers = [[(each.R, each.T) for each in result.orders.values()] for result in results]
    np.testing.assert_allclose(*powers, atol=1e-9)


def test_a_film_that_is_called_a_lattice_changes_nothing():
    """A pattern of no contrast cuts the stack into three runs, whose gaps then have every order."""
    film = [layer(60, "glass", shape("stripe", "glass", width=300))]

    def case(twist):
        items = [{}, {"gap": 40, "twist": twist}, {"gap": 30, "shift": 120}]
        return stack(bars("nitride"), film, bars("lossy"), items=items, f=[0.7, 1.2], **OBLIQUE)

    assert worst(solved(case(33), 1e-8), solved(case(0))) < 1e-7


@settings(max_examples=6)
@given(st.floats(1, 179), st.sampled_from([0, 30, 200]), st.floats(0.3, 1.3), st.floats(-40, 40))
def test_transmission_is_reciprocal_and_power_is_kept(twist, gap, f, theta):
    slabs = [bars("nitride", 300), [*bars("glass"), layer(40, "nitride")], bars("nitride", 600, 100)]
    twists, shifts, gaps = [0, twist, 0], [0, 50, 210], [0, gap, 90]

    def solve(order, gaps, flip, phi):
        items = [
            {"twist": twists[n], "shift": shifts[n], "gap": own, "flip": flip} for n, own in zip(order, gaps)
        ]
        case = stack(*(slabs[n] for n in order), items=items, harmonics=5, f=f, theta=theta, phi=phi)
        return solved(case, 1e-8)

    down, up = solve([0, 1, 2], gaps, False, 10), solve([2, 1, 0], [0, 90, gap], True, 190)
    assert down.A[0] == pytest.approx(0, abs=1e-5)
    np.testing.assert_allclose(np.abs(down.jones_t[0]), np.abs(up.jones_t[0]).T, atol=1e-5)


@pytest.mark.parametrize(("twist", "gap"), [(1, 300), (3, 100), (5, 0), (40, 0), (40, 30)])
def test_small_twists_and_gaps_are_within_their_estimate_of_all_orders(twist, gap):
    case = bilayer(bars("nitride"), twist, gap, harmonics=11, f=[0.55, 0.7, 0.93], polarization="p")
    result, every_order = solved(case), solved(case, 1e-8)
    assert every_order.error_estimate.max() < 1e-8
    assert worst(result, every_order) <= result.error_estimate.max() + 1e-8 < 1e-3


def test_too_many_orders_are_flagged(monkeypatch):
    monkeypatch.setattr("rmopt.fmm.moire.refinement.MOST_ORDERS", 160)
    with pytest.warns(rmopt.RmoptWarning, match="between the two lattices"):
        result = solved(bilayer(holes("clear"), 23, 0, period=SQUARE, harmonics=21))
    assert result.flagged
    assert "error_estimate" in result.to_frame()


def test_a_threshold_has_its_limit():
    result = solved(bilayer(bars("nitride"), f=[1 - 1e-9, 1, 1 + 1e-9], polarization="p"))
    assert np.ptp(result.T) < 1e-3
    assert np.abs(result.A).max() < 1e-4


def test_a_moire_order_leaves_along_the_difference_of_the_two_gratings():
    result = solved(bilayer(bars("nitride"), 30, media={"below": "glass"}, f=0.9))
    sine = 2 * np.sin(np.radians(15)) / 0.9
    expected = [np.degrees(np.arcsin(sine)), np.degrees(np.arcsin(sine / 1.5)), 105]
    np.testing.assert_allclose(np.ravel(result.directions[-1, 0, 1, 0]), expected)
    assert np.isnan(result.directions[1, 0, 0, 0].theta_R[0])
    assert sum(each.T for each in result.orders.values()) == pytest.approx(result.T)
    listed = {tuple(each["order"]): each for each in result.to_dict()["orders"]}
    assert listed[1, 0, 0, 0]["theta_R"] == [None]


def test_a_lossy_medium_below_takes_power_from_closed_orders():
    result = solved(bilayer(bars("nitride"), media={"below": "lossy"}, f=0.4))
    assert result.A[0] == pytest.approx(0, abs=1e-4)
    assert result.T[0] > sum(each.T[0] for each in result.orders.values()) + 1e-3


def test_a_twisted_crystal_turns_its_tensor():
    plate, crystal = [layer(300, "crystal")], {"eps": [2.2, 3.1, 2.2]}

    def case(material, twist):
        items = [{}, {"gap": 50, "twist": twist}, {"gap": 80, "twist": 25}]
        return stack(
            bars("glass"), plate, bars("glass"), items=items, materials={"crystal": material}, **OBLIQUE
        )

    assert worst(solved(case(crystal, 50)), solved(case(crystal | {"azimuth": 50}, 0))) < 1e-9


@pytest.mark.parametrize(
    ("twists", "key"),
    [([0, 20, 40], "stack.items[2]"), ([0, {"min": 0, "max": 40}, {"min": 0, "max": 40}], "stack.items[2]")],
)
def test_a_third_lattice_is_refused(twists, key):
    with pytest.raises(rmopt.InputError, match="third lattice") as refusal:
        stack(*[bars()] * 3, items=[{"twist": each} for each in twists])
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("change", "key", "cause"),
    [
        ({"slabs.slab1.lattice": {"period": -1}}, "slabs.slab1.lattice.period[0]", "at least"),
        ({"slabs.slab1.lattice": {}}, "slabs.slab1.lattice", "needs one of"),
        ({"stack.items[1].twist": True}, "stack.items[1].twist", "number"),
        ({"stack.items[1].rotate": 40}, "stack.items[1].rotate", "`twist` turns"),
        (
            {"objectives": [{"quantity": "T", "goal": "maximize", "order": [-1, 1]}]},
            "objectives[0].order",
            "m2",
        ),
        (
            {"objectives": [{"quantity": "T", "goal": "maximize", "order": [1, 0, 1, 0]}]},
            "objectives[0].order",
            "does not propagate",
        ),
    ],
)
def test_bad_keys_are_named(change, key, cause):
    with pytest.raises(rmopt.InputError, match=cause) as refusal:
        bilayer(bars()).replace(change)
    assert refusal.value.key == key
