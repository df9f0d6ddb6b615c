"""Bad jobs are refused with their file, key and cause."""

import re
from pathlib import Path

import numpy as np
import pytest

import rmopt
from tests.helpers import example, shape, worst

LAYER, SHAPE, ITEM = "slabs.grating.layers[0]", "slabs.grating.layers[1].shapes[0]", "stack.items[1]"
NAN, INF = float("nan"), float("inf")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("lattice.harmonic", 3, "did you mean 'harmonics'"),
        ("lattice.harmonics", 0, "at least 1"),
        ("lattice.harmonics", 2.5, "whole number"),
        ("lattice.harmonics", 10**7, "limit of 5,000"),
        ("lattice.period", -300, "at least"),
        ("lattice.period", NAN, "finite"),
        ("lattice.harmonics", {"min": 1, "max": 2}, "cannot be left free"),
        ("light.theta", {"min": 1, "max": 2}, "cannot be left free"),
        ("lattice", {"vectors": [[300, 0], [600, 0]], "harmonics": 9}, "parallel"),
        ("lattice", {"harmonics": 9}, "needs one of `period`, `vectors`"),
        ("light.polarisation", "s", "did you mean 'polarization'"),
        ("light.polarization", "x", "no polarisation"),
        ("light.polarization", [0, 0], "cannot be zero"),
        ("light", {"energy_mev": 1300, "wavelength_nm": 900}, "only one of"),
        ("light.energy_mev", [], "at least 1"),
        ("light.energy_mev", [1300, -1], "greater than 0"),
        ("light.energy_mev.points", 10**9, "limit of 100,000"),
        ("light.energy_mev.to", INF, "finite"),
        ("materials.Si.eps", "13+", "not a number"),
        ("materials.Si.eps", "nan", "finite"),
        ("materials.Si.eps", 0, "zero"),
        ("materials.Si", {"eps": 12, "n": 3}, "only one of"),
        ("materials.Si", {"eps": 12, "slope_per_mev": 0.1}, "at_mev: is missing"),
        ("materials.Si", {"database": "main/Si/Green-2009"}, "did you mean 'Green-2008'"),
        ("materials.Si", {"file": "absent.csv"}, "absent.csv: cannot be read"),
        (f"{LAYER}.thickness", -1, "at least 0"),
        (f"{LAYER}.thickness", "150 nm", "not a number"),
        (f"{LAYER}.thickness", True, "must be a number"),
        (f"{LAYER}.thickness", {"min": 2, "max": 1}, "greater than max"),
        (f"{LAYER}.thickness", {"min": -5, "max": 100, "steps": 3}, "at least 0"),
        (f"{LAYER}.thickness", {"min": 1, "max": 2, "step": 3}, "did you mean 'steps'"),
        (f"{LAYER}.thickness", {"choices": [100, NAN, 50]}, "finite"),
        (f"{LAYER}.thickness", {"choices": []}, "at least 1"),
        (f"{LAYER}.material", {"choices": ["Si", "si"]}, "did you mean 'Si'"),
        (f"{LAYER}.thickness", {"min": 1, "max": 2, "steps": 100_001}, "limit of 100,000"),
        ("slabs.grating.layers", [{"thickness": 1, "material": "Si"}] * 1001, "limit of 1000"),
        (f"{SHAPE}.kind", "strip", "did you mean 'stripe'"),
        (f"{SHAPE}.radius", 5, "no key of a stripe"),
        (SHAPE, shape("circle", radius=50), "1D lattice"),
        (SHAPE, {"kind": "stripe", "width": 5}, "material: is missing"),
        (f"{ITEM}.slab", "gratin", "did you mean 'grating'"),
        (f"{ITEM}.gap", {"min": -10, "max": 10}, "at least 0"),
        (f"{ITEM}.flip", {"min": 0, "max": 1}, "true or false"),
        (f"{ITEM}.rotate", 90, "not a symmetry"),
        ("stack.below", "sand", "no material"),
        ("stack.count", {"min": 0, "max": 3}, "whole numbers"),
        ("objectives[0].goal", "maximise", "did you mean 'maximize'"),
        ("objectives[0].band", [900, 950], "none of the light's points"),
        ("objectives[0]", {"quantity": "T", "goal": "match"}, "target: is needed"),
        ("objectives[0]", {"quantity": "T", "goal": "maximize", "order": [1, 0]}, "does not propagate"),
        ("objectives[0]", {"quantity": "Q", "goal": "maximize"}, "at: is missing"),
        ("constraints", [{"quantity": "T"}], "needs `min`"),
        ("robust", {"samples": 4}, "needs an error"),
        ("search.evaluations", 0, "at least 1"),
        ("serch", {}, "did you mean 'search'"),
    ],
)
def test_a_bad_value(key, value, cause):
    with pytest.raises(rmopt.InputError, match=re.escape(cause)) as caught:
        example("absorber").replace({key: value})
    assert caught.value.file.endswith("absorber.toml")
    assert caught.value.key.startswith(key)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (shape("polygon", vertices=[[0, 0], [100, 100], [100, 0], [0, 100]]), "edges cross"),
        (shape("polygon", vertices=[[0, 0], [1, 1]]), "at least 3"),
        (shape("circle", radius=1e7), "spans more than"),
        (shape("pixels", file="absent.npy"), "cannot be read"),
    ],
)
def test_a_bad_2d_shape(bad, cause):
    with pytest.raises(rmopt.InputError, match=rf"membrane\.layers\[0\]\.shapes\[0\].*{cause}"):
        example("bilayer-2d").replace({"slabs.membrane.layers[0].shapes": [bad]})


def test_harmonics_that_cannot_fit_in_memory(monkeypatch):
    monkeypatch.setattr("rmopt.base.limits.memory_bytes", lambda: 8e9)
    with pytest.raises(rmopt.InputError, match=r"lattice\.harmonics.*GB of memory"):
        example("bilayer-2d").replace({"lattice.harmonics": 4000})


def test_an_oversized_file():
    with Path("huge.toml").open("wb") as file:
        file.truncate(2**26 + 1)
    with pytest.raises(rmopt.InputError, match=r"huge\.toml.*size limit"):
        rmopt.Job.load("huge.toml")


def test_a_spectrum_needs_a_fixed_stack_and_a_design_an_objective():
    with pytest.raises(rmopt.InputError, match=r"stack\.items\[0\]\.flip: is left free"):
        rmopt.spectrum(example("absorber"))
    with pytest.raises(rmopt.InputError, match=r"paper-stack\.toml: objectives"):
        rmopt.run_design(example("paper-stack"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_job_files_as_windows_saves_them(encoding):
    clean = example("paper-stack").replace({"light.energy_mev.points": 3})
    text = (
        Path(clean.path)
        .read_text()
        .replace("13.03+0.033j", "13.03 + 0.033i")
        .replace('"s"', '"TE"')
        .replace("150 }\npol", "3 }\npol")
    )
    Path("job.toml").write_bytes(("# 5 µm\n" + text).replace("\n", "\r\n").encode(encoding))
    assert worst(rmopt.spectrum("job.toml"), rmopt.spectrum(clean)) == 0


def test_results_keep_the_jobs_order():
    spectrum = rmopt.spectrum(
        example("paper-stack").replace({"light": {"wavelength_nm": [940, 920, 950, 920]}}), "coupled"
    )
    np.testing.assert_allclose(spectrum.wavelength_nm, [940, 920, 950, 920])
    assert spectrum.R[1] == spectrum.R[3] != spectrum.R[0]
