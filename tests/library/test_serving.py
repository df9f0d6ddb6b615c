"""An entry serves any job inside its ranges, and none outside them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.library import index
from rmopt.library.path_entry import PathSpec
from rmopt.library.store import Library
from rmopt.resonance.paths import KPath
from rmopt.structure.stack import Backing
from tests.helpers import grating, job, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
INSIDE = {"light.energy_mev": {"from": 1310, "to": 1332, "points": 7}}


def is_served(case):
    """And then rightly."""
    if rmopt.check(case).missing:
        return False
    files = sorted(Path("resonance_db").glob("*.h5"))
    fast = rmopt.spectrum(case, "coupled", workers=1)
    assert worst(fast, rmopt.spectrum(case)) <= max(fast.error_estimate.max(), 1e-9) < 1e-3
    assert sorted(Path("resonance_db").glob("*.h5")) == files
    return True


def test_an_entry_over_energy_serves_a_part_of_its_range_and_one_polarisation():
    case = job(grating(), harmonics=7, polarization="lcp")
    rmopt.build_library(case)
    assert is_served(case.replace(INSIDE | {"light.polarization": "p"}))
    assert is_served(case.replace({"light.energy_mev": 1325, "light.polarization": "s"}))
    assert not is_served(case.replace({"light.energy_mev": [1310, 1351]}))
    assert not is_served(case.replace(INSIDE | {"light.theta": 1}))
    assert not is_served(case.replace(INSIDE | {"lattice.harmonics": 9}))
    inside = case.replace(INSIDE)
    assert rmopt.poles(inside, "coupled").energy_mev == pytest.approx(
        rmopt.poles(inside, depth_mev=20).energy_mev, abs=1e-3
    )


def test_an_entry_over_k_serves_fewer_angles_one_angle_and_another_medium():
    case = job(grating(), harmonics=5, theta=[0, 10, 20], polarization="unpolarized")
    assert rmopt.build_library(case) == (1, 0)
    (row,) = rmopt.catalogue().to_frame().to_dict("records")
    assert [row[name] for name in ("from_mev", "to_mev", "theta", "theta_to")] == pytest.approx(
        [1300, 1350, 0, 20]
    )
    assert is_served(case.replace(INSIDE | {"light.theta": [3, 4, 5], "light.polarization": "p"}))
    assert is_served(case.replace(INSIDE | {"light.theta": 7.5, "light.polarization": "s"}))
    assert is_served(case.replace({"light.theta": 0, "light.polarization": "rcp"}))
    assert is_served(case.replace({"light.theta": 12, "stack.above": "glass"}))
    assert not is_served(case.replace({"light.theta": 14, "stack.above": "glass"}))
    assert not is_served(case.replace({"light.theta": 10, "light.phi": 5}))


def test_a_measured_material_is_known_by_its_data_in_any_range():
    wavelength = np.linspace(880, 1000, 25)

    def write(change):
        rows = (f"{each:g},{3.6 - (each - 900) / 3000 + change:.9f},0.002" for each in wavelength)
        Path("silicon.csv").write_text("\n".join(["nm,n,k", *rows]))
        return job(grating(), harmonics=7, materials={"Si": {"file": "silicon.csv"}})

    rmopt.build_library(write(0))
    assert is_served(write(0).replace(INSIDE))
    assert not is_served(write(1e-3).replace(INSIDE))


def test_the_index_spares_the_headers_and_may_be_damaged(monkeypatch):
    monkeypatch.setattr(index, "_WORTH_SAVING", 1)
    cases = [job(grating(width), harmonics=3) for width in (100, 120, 140, 160)]
    for case in cases:
        rmopt.build_library(case)
    assert rmopt.build_library(cases[0].replace(INSIDE)) == (0, 1)
    opened, open_file = [], index.h5py.File
    monkeypatch.setattr(
        index.h5py,
        "File",
        lambda source, *mode, **how: opened.append(source) or open_file(source, *mode, **how),
    )
    assert rmopt.build_library(cases[1].replace(INSIDE)) == (0, 1)
    assert len(opened) == 1
    Path("resonance_db/.index.json").write_text('{"a": [1')
    assert rmopt.build_library(cases[2].replace(INSIDE)) == (0, 1)


def test_an_entry_over_k_serves_a_part_of_its_path_with_fewer_orders():
    stack, path = job(grating(), harmonics=9).stack(), KPath.of_theta((0.6, 0.8))
    in_air = (Backing(stack.media.spacer),) * 2
    wide = PathSpec(stack.items[0].slab, stack.lattice, path, (1320.0, 1320.0), (0.0, 0.3), 1e-7)
    narrow = replace(wide, span=(0.1, 0.2), orders=(0, 1, 2, 4), backings=in_air)
    library = Library(None)
    library.model(wide)
    served, own = library.model(narrow), Library(None).model(narrow)
    assert len(library.memory) == 1
    energy, t = np.full(3, 1320.0), np.array([0.1, 0.13, 0.2])
    assert (
        np.abs(served.scattering(energy, t) - own.scattering(energy, t)).max()
        < served.error + own.error
        < 1e-6
    )
