"""Seeded samples that mix sloped walls, plates, sheets, tensors, conical light and twists."""

import numpy as np
import pytest

import rmopt
from tests.fmm.berreman import Z0
from tests.fmm.sloped import sloped
from tests.fmm.tensor_helpers import random_tensor, rows, tensor
from tests.helpers import job, layer, shape, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
SEEDS = range(8)  # their three bits choose a 2D lattice, a twist and plates
ROUNDING = 1e-7


def random_materials(rng, loss, is_magnetic, is_reversed):
    """`is_reversed` turns the magnetisation round."""
    part = rng.normal(size=(2, 2)) + 1j * is_magnetic * rng.normal(size=(2, 2))
    sigma = (0.2j * part @ part.conj().T + loss * np.eye(2)) / Z0
    a, b = (random_tensor(rng, loss) for _ in range(2))
    if not is_magnetic:
        a, b = ((each + each.T) / 2 for each in (a, b))
    a, b, sigma = (each.T if is_reversed else each for each in (a, b, sigma))
    return {
        "a": tensor(a),
        "b": tensor(b),
        "sheet": {"sheet_siemens": rows(sigma)},
        "wafer": {"n": str(complex(rng.uniform(1.4, 1.9), 1e-4 * loss))},
    }


def random_slab(rng, is_crossed):
    def drawn(material):
        if is_crossed:
            return shape(
                "ellipse", material, radii=rng.uniform(60, 200, 2).tolist(), angle=rng.uniform(0, 180)
            )
        return shape("stripe", material, width=rng.uniform(60, 350), center=rng.uniform(0, 200))

    host, inclusion = rng.choice(["air", "glass", "a", "b"], 2, replace=False).tolist()
    layers = [
        sloped(rng.uniform(-25, 25), rng.uniform(40, 140), host, drawn(inclusion)),
        layer(0, "sheet") if rng.random() < 0.5 else layer(0, "air", drawn("sheet")),
        layer(rng.uniform(30, 120), "a"),
    ]
    return [layers[each] for each in rng.permutation(3)]


def sample(seed, loss=0.0, is_magnetic=True, is_reversed=False):
    rng = np.random.default_rng(seed)
    is_crossed, is_twisted, has_plates = (seed >> bit & 1 for bit in range(3))
    items = [{"flip": rng.random() < 0.5, "mirror": rng.random() < 0.5} for _ in range(2)]
    items[1] |= {"gap": rng.uniform(150, 400), "shift": rng.uniform(0, 400, 2).tolist()}
    items[1] |= {"twist": rng.uniform(10, 80)} if is_twisted else {"rotate": 180}
    sides = [["substrate"], ["cover"], ["substrate", "cover"]][seed % 3] * has_plates
    return job(
        *(random_slab(rng, is_crossed) for _ in items),
        period=[480, 450] if is_crossed else 520,  # every order that is open in a layer is among the five
        harmonics=5,
        items=items,
        media={side: {"material": "wafer", "thickness": 1e6} for side in sides},
        materials=random_materials(rng, loss, is_magnetic, is_reversed),
        wavelength_nm=[1000, 1020],
        theta=rng.uniform(10, 50),
        phi=rng.uniform(0, 360),
        polarization="unpolarized",
    )


def exact(case, **keys):
    return rmopt.spectrum(case, workers=1, **keys)


def backwards(case):
    return case.replace({"light.phi": case.light.phi + 180})


def doubt(*spectra):
    return ROUNDING + sum(each.error_estimate.max() for each in spectra)


@pytest.mark.parametrize("seed", SEEDS)
def test_energy_balance_and_passivity(seed):
    clear, lossy = (exact(sample(seed, loss)) for loss in (0.0, 0.05))
    assert np.abs(clear.A).max() < min(doubt(clear), 1e-4)
    assert lossy.A.min() > doubt(lossy)
    assert min(min(each.R.min(), each.T.min()) for each in lossy.orders.values()) >= 0


@pytest.mark.parametrize("is_magnetic", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_reversed_light_is_reflected_alike_once_the_magnetisation_is_reversed_too(seed, is_magnetic):
    there = exact(sample(seed, 0.05, is_magnetic), jones=True)
    back = exact(backwards(sample(seed, 0.05, is_magnetic, is_reversed=is_magnetic)), jones=True)
    zero = next(order for order in there.orders if not any(order))
    np.testing.assert_allclose(back.orders[zero].R, there.orders[zero].R, rtol=0, atol=doubt(there, back))
    np.testing.assert_allclose(back.jones_r.mT, there.jones_r, rtol=0, atol=doubt(there, back))
    if is_magnetic:
        unreversed = exact(backwards(sample(seed, 0.05)), jones=True)
        assert np.abs(unreversed.jones_r.mT - there.jones_r).max() > 3 * doubt(there, unreversed)


@pytest.mark.parametrize("seed", SEEDS)
def test_fast_against_exact(seed):
    case = sample(seed, 0.05 * (seed % 3 > 0))
    fast, true = rmopt.spectrum(case, "coupled", library=None, workers=1), exact(case)
    assert worst(fast, true) < min(doubt(fast, true), 1e-3)
    for order in fast.orders.keys() & true.orders.keys():
        np.testing.assert_allclose(fast.orders[order][:2], true.orders[order][:2], rtol=0, atol=1e-3)


def test_a_patterned_sheet_on_a_clear_crystal_has_no_gain_with_too_few_harmonics():
    """An order beyond the five is open in the crystal, and must carry power away from the sheet."""
    materials = {"crystal": {"eps": [12, 11, 13]}, "sheet": {"sheet_siemens": "0.002j"}}
    slab = [
        layer(0, "air", shape("circle", "sheet", radius=150)),
        layer(60, "crystal"),
        layer(40, "crystal", shape("circle", radius=90)),
    ]
    found = exact(job(slab, period=[500, 500], harmonics=5, materials=materials, wavelength_nm=1000))
    assert found.A.min() > 1e-6


def twisted_on_a_plate(*slabs, items, **light):
    media = {"substrate": {"material": "glass", "thickness": 1e6}}
    case = job(*slabs, items=items, period=800, harmonics=5, media=media, wavelength_nm=[1000, 1020], **light)
    return rmopt.spectrum(case, "coupled", library=None, workers=1), exact(case)


def test_a_models_error_does_not_make_a_faintly_coupled_trapped_order_lase():
    bars = [layer(60, "air", shape("stripe", "clear", width=300))]
    faint = [layer(5, "air", shape("stripe", "glass", width=300))]
    fast, true = twisted_on_a_plate(bars, faint, items=[{}, {"gap": 200, "twist": 90}])
    assert worst(fast, true) < min(doubt(fast, true), 1e-3)


def test_metal_gratings_that_nearly_touch_are_flagged_on_a_plate_too():
    wires, bars = ([layer(30, "air", shape("stripe", each, width=300))] for each in ("gold", "glass"))
    fast, _ = twisted_on_a_plate(wires, wires, bars, items=[{}, {"gap": 5}, {"gap": 900, "twist": 90}])
    assert fast.error_estimate.min() > 0.1
