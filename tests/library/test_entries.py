from pathlib import Path

import h5py
import numpy as np
import pytest

import rmopt
from rmopt.fmm.smatrix import rebase
from rmopt.library.entry import EntrySpec
from rmopt.library.store import Library
from tests.helpers import example, grating, job, layer, shape, small_design, worst

RECIPES = sorted((Path(__file__).parents[2] / "resonance_db").glob("*.toml"))


def test_a_build_skips_what_exists():
    assert rmopt.build_library(small_design()) == (6, 0)
    assert rmopt.build_library(small_design()) == (0, 6)
    assert rmopt.build_library(small_design(**{"slabs.grating.layers[0].thickness.steps": 3})) == (3, 6)


@pytest.mark.parametrize(
    "change",
    [
        {"stack.items[1].gap": 75},
        {"stack.items[1].shift": 12},
        {"stack.items[0].flip": True},
        {"stack.items[0].mirror": True},
        {"stack.below": "SiO2"},
        {"light.energy_mev.points": 7},
        {"slabs.A.layers[0].thickness": 150.0},
    ],
)
def test_placing_a_slab_makes_no_new_entry(change):
    rmopt.build_library(example("paper-stack"))
    assert rmopt.build_library(example("paper-stack").replace(change)).built == 0


@pytest.mark.parametrize(
    "change",
    [
        {"slabs.A.layers[0].thickness": 150.001},
        {"materials.Si.eps": 13},
        {"lattice.harmonics": 21},
        {"lattice.period": 301},
        {"light.theta": 1},
        {"light.polarization": "p"},
        {"light.energy_mev.to": 1351},
        {"stack.spacer": "SiO2"},
        {"search.tolerance": 1e-6},
    ],
)
def test_all_that_affects_a_slab_makes_a_new_entry(change):
    rmopt.build_library(example("paper-stack"))
    changed = example("paper-stack").replace(change)
    assert rmopt.build_library(changed).built > 0


def test_an_edited_material_file_never_meets_its_stale_entry():
    for n in (3.4, 3.6):
        Path("nk.csv").write_text(f"wavelength_nm,n,k\n800,{n},0.01\n1100,{n - 0.1},0\n")
        case = job(grating(material="film"), materials={"film": {"file": "nk.csv"}})
        assert rmopt.build_library(case).built == 1
        assert worst(rmopt.spectrum(case, "coupled"), rmopt.spectrum(case)) < 1e-5


@pytest.mark.parametrize(
    "case",
    [
        job(grating(), energy_mev=[1200, 1500]),
        job(grating(), theta=30, polarization="p", energy_mev=[2500, 3000]),
        job([layer(5000, "Si")], energy_mev=[1300, 1900]),
        job(
            [layer(200, "clear", shape("circle", radius=150))],
            period=[500, 500],
            harmonics=21,
            theta=10,
            phi=20,
            energy_mev=[2000, 2500],
        ),
    ],
    ids=["wide", "threshold", "many poles", "2D thresholds"],
)
def test_an_entry_reproduces_the_s_matrix_within_its_stated_error(case):
    stack, basis = case.stack(), case.basis()
    model = Library(Path("db")).model(
        EntrySpec(stack.items[0].slab, basis, stack.media.spacer, case.light.window, 1e-8)
    )
    energy = np.random.default_rng(0).uniform(*case.light.window, 40)
    matrix, root = model.scattering(energy)
    exact = rmopt.s_matrix(case, energy).matrix
    difference = (
        rebase(matrix, np.tile(root, 2), np.tile(basis.root_admittance(stack.media.spacer, energy), 2))
        - exact
    )
    assert model.error < 2e-8
    assert (
        np.abs(difference).max(axis=(1, 2))
        < 30 * model.error * np.abs(exact).max(axis=(1, 2), initial=1) ** 2
    ).all()


def test_a_2d_entry_is_small_and_cheap():
    rmopt.build_library(example("bilayer-2d"))
    row = rmopt.catalogue().to_frame().iloc[0]
    assert row["megabytes"] < 20
    assert row["solves"] < 150


def test_an_entry_is_plain_hdf5():
    rmopt.build_library(example("paper-stack").replace({"stack.items": [{"slab": "A"}]}))
    with h5py.File(next(Path("resonance_db").glob("*.h5"))) as file:
        assert file.attrs["format_version"] == 1
        assert file["resonances"][()] == pytest.approx([1307.7725 - 1.6267j, 1326.7122 - 7.4088j], abs=1e-3)


def test_the_catalogue_answers_by_geometry_energy_and_q():
    rmopt.build_library(example("paper-stack"))
    assert len(rmopt.catalogue().to_frame()) == 4
    assert rmopt.catalogue(q=(300, None), layer1_width=160).to_frame()["re_mev"].tolist() == pytest.approx(
        [1314.9809], abs=1e-3
    )
    assert rmopt.catalogue(re_mev=(1320, 1330)).to_frame()["slab"].tolist() == ["A", "B"]
    with pytest.raises(rmopt.InputError, match="did you mean 're_mev'"):
        rmopt.catalogue(re_mv=1)


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_the_starter_recipes_are_valid(recipe):
    assert rmopt.check(recipe).entries > 10
