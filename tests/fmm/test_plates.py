"""Incoherent plates, against `tmm`, closed forms and averages over a coherent plate's thickness."""

from dataclasses import replace

import numpy as np
import pytest
import tmm

import rmopt
from rmopt.base.errors import InputError, SolverError
from rmopt.base.tracing import number
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.solver import solve_varied
from rmopt.structure.stack import Item, Layer, Slab
from tests.helpers import goal, job, layer, shape, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")

MILLIMETRE = 1e6


def plate(material="glass", thickness=MILLIMETRE):
    return {"material": material, "thickness": thickness}


def slanted(material="clear", other="glass"):
    """With no mirror across its lines, and none in z."""
    return [
        layer(90, "air", shape("stripe", material, width=210)),
        layer(70, other, shape("stripe", material, width=130, center=80)),
    ]


def exact(tables):
    return rmopt.spectrum(tables, workers=1)


def test_a_thick_plate_passes_twelve_thirteenths():
    for side in ("substrate", "cover"):
        found = exact(job(media={side: plate()}))
        assert pytest.approx(12 / 13, abs=1e-12) == found.T
        assert pytest.approx(1 / 13, abs=1e-12) == found.R


@pytest.mark.parametrize("seed", range(12))
def test_films_agree_with_tmm(seed):
    rng = np.random.default_rng(seed)
    losses = np.array([0, 1e-5, 0.3, 0.01, 1e-5, 0.2]) * rng.random(6) * (rng.random(6) < 0.7)
    index, thickness = (
        rng.uniform(1.2, 3.5, 6) + 1j * losses,
        [np.inf, 2e6, *rng.uniform(20, 300, 2), 5e5, np.inf],
    )
    index[0] = 1.15
    kept = [0, *[1] * (seed % 3 != 1), 2, 3, *[4] * (seed % 3 != 2), 5]
    plates = {
        key: plate(f"m{at}", thickness[at]) for key, at in (("cover", 1), ("substrate", 4)) if at in kept
    }
    theta, wavelengths = rng.uniform(0, 80), [500.0, 730.0, 1550.0]
    for polarization in "sp":
        found = exact(
            job(
                [layer(thickness[2], "m2"), layer(thickness[3], "m3")],
                period=900,  # many orders are open, and none gets light
                materials={f"m{at}": {"n": str(complex(each))} for at, each in enumerate(index)},
                media={"above": "m0", "below": "m5", **plates},
                wavelength_nm=wavelengths,
                theta=theta,
                polarization=polarization,
            )
        )
        layers = index[kept], np.array(thickness)[kept], ["c" if at in (2, 3) else "i" for at in kept]
        wanted = [tmm.inc_tmm(polarization, *layers, np.radians(theta), each) for each in wavelengths]
        assert pytest.approx([each["R"] for each in wanted], abs=1e-11) == found.R
        assert pytest.approx([each["T"] for each in wanted], abs=1e-11) == found.T


def thickness_average(tables, count):
    """The plates as coherent layers of `count` thicknesses: each order's R and T, by (side, order)."""
    stack, basis, light = tables.stack(), tables.basis(), tables.light
    media, steps = stack.media, np.arange(count) - count / 2

    def coherent(own, material, step):
        return (Item(Slab((Layer(number(own.thickness + step * steps), material),))),) if own else ()

    items = (
        coherent(media.cover, media.above, 97.31)
        + stack.items
        + coherent(media.substrate, media.below, 61.803)
    )
    chain = LayerChain(replace(stack, items=items, media=media.outer), basis, count)
    (response,) = solve_varied(chain, light.energies, [basis.incident(light)], compiled=False)
    window = np.hanning(count) / np.hanning(count).sum()  # which makes a quasi-periodic mean converge quickly
    return lambda side, order: window @ response.efficiency(side, order)


FAR = 1e7
GRATINGS = {
    "no diffraction": (
        {"substrate": plate("clear", FAR)},
        {"period": 250, "theta": 20, "phi": 50, "polarization": "lcp"},
    ),
    "trapped ±1": ({"substrate": plate(thickness=FAR)}, {"period": 800}),
    "two trapped orders": (
        {"substrate": plate(thickness=FAR)},
        {"period": 800, "theta": 6, "polarization": "p"},
    ),
    "conical, under a cover": (
        {"cover": plate(thickness=FAR)},
        {"period": 700, "theta": 35, "phi": 30, "polarization": "rcp"},
    ),
    "on a mirror": ({"substrate": plate(thickness=FAR), "below": "gold"}, {"period": 1200}),
    "two plates": ({"cover": plate(thickness=FAR), "substrate": plate(thickness=FAR)}, {"period": 800}),
}


@pytest.mark.parametrize("name", GRATINGS)
def test_gratings_agree_with_the_average_over_the_thickness(name):
    media, light = GRATINGS[name]
    tables = job(slanted(), harmonics=5, media=media, wavelength_nm=1000, **light).replace(
        {"search": {"tolerance": 1e-4}}
    )
    found, averaged = exact(tables), thickness_average(tables, 6000)
    for order, own in found.orders.items():
        assert pytest.approx(averaged("R", order), abs=1e-4) == own.R
        assert pytest.approx(averaged("T", order), abs=1e-4) == own.T
    assert found.error_estimate.max() < 1e-3


def random_sample(seed, lossy=False, **light):
    rng = np.random.default_rng(seed)
    plates = [
        {"substrate": plate("sheet")},
        {"cover": plate("sheet")},
        {"substrate": plate("sheet"), "cover": plate()},
    ]
    crossed = [
        layer(140, "Si" if lossy else "clear", shape("ellipse", radii=[170, 90], angle=rng.uniform(0, 90)))
    ]
    is_crossed = seed % 4 == 3
    return job(
        crossed if is_crossed else slanted("Si" if lossy else "clear"),
        [
            layer(
                80,
                "glass",
                shape("circle", "clear", radius=90) if is_crossed else shape("stripe", "clear", width=100),
            )
        ],
        items=[{"gap": 40 * (seed % 2), "shift": 55}, {"gap": 150, "shift": -70, "flip": True}],
        period=[690, 520] if is_crossed else rng.uniform(500, 900),
        harmonics=9,
        materials={"sheet": {"n": "1.6+2e-5j" if lossy else 1.6}},
        media=plates[seed % 3],
        **{
            "wavelength_nm": [950.0, 1000.0, 1050.0],
            "theta": rng.uniform(0, 40) * (seed % 5 > 0),
            "phi": 40 * (seed % 2),
            "polarization": ["s", "lcp", "p"][seed % 3],
        }
        | light,
    )


@pytest.mark.parametrize("seed", range(6))
def test_energy_is_conserved_and_never_made(seed):
    assert pytest.approx(0, abs=1e-8) == exact(random_sample(seed)).A
    lossy = exact(random_sample(seed, lossy=True))
    assert (lossy.A > 1e-3).all()
    assert min(min(each.R.min(), each.T.min()) for each in lossy.orders.values()) >= 0


@pytest.mark.parametrize("seed", [1, 2])
def test_specular_reflection_is_reciprocal(seed):
    there, back = (
        exact(random_sample(seed, True, theta=each, polarization="unpolarized")) for each in (17, -17)
    )
    assert pytest.approx(back.orders[0, 0].R, abs=2e-4) == there.orders[0, 0].R
    assert np.abs(there.T - back.T).max() > 1e-3  # the sample has no mirror that would make it so


def test_a_faraday_film_on_a_plate_needs_no_reciprocity():
    garnet = {"eps": [[5, "0.8j", 0.4], ["-0.8j", 5, 0], [0.4, 0, 4]]}
    media = {"substrate": plate("clear", FAR)}
    tables = job(
        [layer(400, "garnet")],
        harmonics=1,
        period=100,
        materials={"garnet": garnet},
        media=media,
        wavelength_nm=1000,
        theta=40,
        polarization="lcp",
    )
    assert pytest.approx(thickness_average(tables, 500)("T", None), abs=1e-7) == exact(tables).T


@pytest.mark.parametrize("seed", range(4))
def test_the_fast_evaluator_agrees_within_its_estimate(seed):
    tables = random_sample(seed, lossy=seed > 1)
    fast, true = rmopt.spectrum(tables, "coupled", library=None, workers=1), exact(tables)
    assert worst(fast, true) < min(1e-3, fast.error_estimate.max() + true.error_estimate.max() + 1e-9)
    assert not fast.flagged


def test_a_fast_map_agrees():
    tables = random_sample(0, theta=[-10, 0, 10, 20], polarization="unpolarized")
    fast, true = rmopt.spectrum(tables, "coupled", library=None, workers=1), exact(tables)
    for order, own in true.orders.items():
        assert pytest.approx(own.T, abs=1e-3) == fast.orders[order].T
    assert worst(fast, true) < 1e-3


@pytest.mark.parametrize("period", [400, 800])
def test_gradients_agree_with_differences(period):
    values = {"width": 210.0, "thick": 1e6, "index": 1.5, "period": float(period)}
    tables = job(
        slanted(), harmonics=7, wavelength_nm=[990, 1000], theta=5, phi=20, polarization="lcp"
    ).replace(
        {
            "parameters": values,
            "lattice.period": "period",
            "materials.sheet": {"n": "index + 2e-5j"},
            "slabs.slab0.layers[0].shapes[0].width": "width",
            "stack.substrate": plate("sheet", "thick"),
            "objectives": [goal("R"), goal("CD")],
        }
    )
    slopes = rmopt.gradient(tables).gradient
    for name, value in values.items():
        up, down = (
            rmopt.gradient(tables.replace({f"parameters.{name}": value * (1 + step)})).values
            for step in (1e-6, -1e-6)
        )
        assert np.multiply(slopes[name], value) == pytest.approx(np.subtract(up, down) / 2e-6, abs=1e-6)


def test_a_twisted_stack_on_a_plate_is_the_untwisted_one_turned():
    """One of the two slabs has a pattern of no contrast, so only the other's lattice counts."""
    blank = [layer(60, "glass", shape("stripe", "twin", width=300))]
    keys = {
        "period": 800,
        "harmonics": 7,
        "wavelength_nm": [990, 1000],
        "materials": {"twin": {"eps": 2.25 + 1e-7}},
        "media": {"substrate": plate()},
        "theta": 6,
        "phi": 20,
    }
    twisted, plain = (
        exact(job(slanted(), blank, items=[{}, {"gap": 200, "twist": each}], **keys)) for each in (25, 0)
    )
    assert worst(twisted, plain) < 2e-4


def test_a_twisted_pair_on_a_plate_conserves_energy():
    tables = job(
        slanted(),
        slanted(),
        items=[{}, {"gap": 300, "twist": 70}],
        period=750,
        harmonics=5,
        wavelength_nm=1000,
        media={"substrate": plate()},
    )
    found = exact(tables)
    assert np.abs(found.A).max() <= found.error_estimate.max() < 2e-3


def test_light_that_cannot_enter_a_cover_is_all_reflected():
    tables = job(
        slanted(),
        harmonics=5,
        media={"above": "clear", "cover": plate()},
        theta=50,
        wavelength_nm=[990, 1000],
    )
    for method in ("exact", "coupled"):
        assert pytest.approx(1, abs=1e-12) == rmopt.spectrum(tables, method, library=None, workers=1).R
    with pytest.raises(InputError, match=r"stack\.cover.*dark"):
        rmopt.fields(tables)


def test_a_plate_that_would_lase_is_refused():
    with pytest.raises(SolverError, match="lase"):
        exact(job(materials={"gain": {"n": "3.5-1e-3j", "gain": True}}, media={"substrate": plate("gain")}))


@pytest.mark.parametrize(
    ("table", "key", "cause"),
    [
        ({"material": "glass"}, "thickness", "missing"),
        (plate("glas"), "material", "glass"),
        (plate(thickness=0), "thickness", "above zero"),
        (plate("crystal"), "material", "isotropic"),
    ],
)
def test_a_bad_plate_is_named(table, key, cause):
    with pytest.raises(InputError, match=rf"stack\.substrate\.{key}.*{cause}"):
        job(materials={"crystal": {"n": [1.5, 1.5, 1.6]}}, media={"substrate": table})
