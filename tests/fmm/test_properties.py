"""Seeded property tests of the exact solver and the fast evaluator."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import rmopt
from tests.helpers import job, layer, shape, worst


def _between(low, high):
    return st.integers(10 * low, 10 * high).map(lambda tenths: tenths / 10)


@st.composite
def stacks(draw, material=None):
    material, is_2d = material or draw(st.sampled_from(["Si", "clear"])), draw(st.booleans())
    slabs, items = [], []
    for _ in range(draw(st.integers(1, 3))):
        sizes = (
            {"radii": [draw(_between(30, 190)), draw(_between(30, 190))], "angle": draw(_between(0, 180))}
            if is_2d
            else {"width": draw(_between(20, 380))}
        )
        inclusion = shape("ellipse" if is_2d else "stripe", draw(st.sampled_from(["air", "glass"])), **sizes)
        slabs.append(
            [layer(draw(_between(0, 150)), material), layer(draw(_between(20, 250)), material, inclusion)]
        )
        items.append(
            {
                "gap": draw(_between(0, 400)),
                "shift": [draw(_between(0, 400)), draw(_between(0, 400))],
                "flip": draw(st.booleans()),
            }
        )
    low = draw(_between(900, 2600))
    return job(
        *slabs,
        period=[400, 420] if is_2d else 400,
        harmonics=13,
        items=items,
        media={key: draw(st.sampled_from(["air", "glass"])) for key in ("above", "spacer", "below")},
        energy_mev={"from": low, "to": low + draw(_between(1, 200)), "points": 9},
        theta=draw(st.one_of(st.just(0), _between(-70, 70))),
        phi=draw(st.one_of(st.just(0), _between(0, 360))),
        polarization=draw(st.sampled_from(["s", "p", "lcp"])),
    )


@given(stacks("clear"))
def test_lossless_stacks_conserve_energy(case):
    np.testing.assert_allclose(rmopt.spectrum(case).A, 0, atol=1e-8)


@given(stacks())
def test_reversing_the_light_transposes_the_reflection(case):
    forward = rmopt.spectrum(case, jones=True).jones_r
    back = rmopt.spectrum(case.replace({"light.phi": case.light.phi + 180}), jones=True).jones_r
    np.testing.assert_allclose(forward, back.mT, atol=1e-8)


@given(stacks(), st.integers(-3, 3))
def test_shifts_are_periodic(case, cells):
    x, y = case.tables["stack"]["items"][-1]["shift"]
    moved = case.replace(
        {f"stack.items[{len(case.space.items) - 1}].shift": [x + 400 * cells, y - 420 * cells]}
    )
    assert worst(rmopt.spectrum(case), rmopt.spectrum(moved)) < 1e-8


@given(stacks())
def test_coupled_agrees_with_exact_in_every_order(case):
    exact, fast = rmopt.spectrum(case), rmopt.spectrum(case, "coupled", library=None)
    assert not fast.flagged
    assert worst(exact, fast) < 1e-3
    for order, expected in exact.orders.items():
        np.testing.assert_allclose(
            [fast.orders[order].R, fast.orders[order].T], [expected.R, expected.T], atol=1e-3
        )
        np.testing.assert_allclose(
            fast.orders[order].t[expected.T > 0], expected.t[expected.T > 0], atol=1e-2
        )
