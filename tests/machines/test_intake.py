"""Jobs that are refused before they are expanded, and Windows paths in them."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.base import files
from tests.helpers import example, goal, layer, shape, small_design

FINE = {"min": 1, "max": 2, "steps": 100_000}
LAYERS = "slabs.grating.layers"
FREEFORM = layer(10, "Si", *[shape("freeform")] * 1000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {LAYERS: [layer(FINE, "Si")] * 999},
            r"layers\[20\]\.thickness: 2,100,000 steps.*limit of 2,000,000",
        ),
        (
            {"parameters": {"n": 50_000}, LAYERS: [layer(FINE | {"steps": "2 * n"}, "Si")] * 999},
            r"layers\[20\]\.thickness: 2,100,000 steps",
        ),
        (
            {"stack.items": [{"slab": "grating", "gap": FINE, "shift": FINE}] * 200},
            r"items\[10\]\.gap.*steps",
        ),
        (
            {f"slabs.s{n}": {"layers": [layer({"min": 1, "max": 2}, "Si")] * 700} for n in range(4)},
            r"slabs\.s2\.layers\[\d+\]\.thickness: 2,001 free values",
        ),
        (
            {LAYERS: [FREEFORM] * 3, "constraints": [{"quantity": "feature", "min": 0.1}]},
            r"slabs\.grating: 1,206,000 free values",
        ),
        ({"light.energy_mev": np.broadcast_to(1300.0, 10**9)}, r"light\.energy_mev: .* values in one job"),
        (
            {LAYERS: [layer(1, "Si", *[shape("polygon", vertices=np.zeros((10**4, 2)))] * 1000)] * 1000},
            r"vertices: .* values in one job",
        ),
        (
            {"light.energy_mev.points": 100_000, "objectives": [goal("R")] * 1000},
            "objectives: .*GB of memory",
        ),
    ],
    ids=["layers", "expressions", "items", "slabs", "freeform", "array", "vertices", "objectives"],
)
def test_a_job_past_a_limit_is_refused_before_it_takes_memory(changes, message, monkeypatch):
    monkeypatch.setattr("rmopt.base.limits.memory_bytes", lambda: 8e9)
    sound = small_design()
    tracemalloc.start()
    try:
        with pytest.raises(rmopt.InputError, match=message):
            sound.replace(changes)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_fine_parameters_count_too(monkeypatch):
    monkeypatch.setattr("rmopt.base.limits.JOB_VALUES", 25_000)
    with pytest.raises(rmopt.InputError, match=r"parameters\.p2: 30,000 steps"):
        small_design(parameters={f"p{n}": FINE | {"steps": 10_000} for n in range(2000)})


def test_a_long_job_file_is_not_parsed():
    Path("long.toml").write_text("not TOML\n" * 10**6)
    with pytest.raises(rmopt.InputError, match=r"long\.toml: is past the size limit of 8 MiB"):
        rmopt.Job.load("long.toml")


def test_tables_that_hold_themselves():
    tables = {"lattice": {}}
    tables["lattice"]["period"] = tables
    with pytest.raises(rmopt.InputError, match=r"lattice\.period: is nested past"):
        rmopt.Job(tables)


def test_an_archive_too_large_to_unpack(monkeypatch):
    np.savez_compressed("packed.npz", zeros=np.zeros(10**6))
    monkeypatch.setattr("rmopt.base.limits.memory_bytes", lambda: 1e6)
    with pytest.raises(rmopt.InputError, match=r"packed\.npz.*unpacking it needs"):
        files.load_archive(Path("packed.npz"), "dataset", 1)


def load_with_file(written):
    text = Path(example("paper-stack").path).read_text(encoding="utf-8")
    Path("job.toml").write_text(f"{text}\n[materials.mine]\nfile = {written}\n", encoding="utf-8")
    return rmopt.Job.load("job.toml")


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (r'"C:\Users\me\si.csv"', "not valid TOML.*line.*Windows path.*single quotes"),
        (r'"data\si.csv"', "not valid TOML.*line.*Windows path"),
        (r'"C:\temp\new.csv"', r"materials\.mine\.file: .*control character.*Windows path"),
    ],
)
def test_a_windows_path_gets_a_hint_on_one_line(written, message):
    with pytest.raises(rmopt.InputError, match=message) as refusal:
        load_with_file(written)
    assert str(refusal.value).isprintable()


def test_other_faults_get_no_such_hint():
    with pytest.raises(rmopt.InputError, match="not valid TOML") as refusal:
        load_with_file('"data\\\\si.csv"\nunit = nm')
    assert "Windows" not in str(refusal.value)
