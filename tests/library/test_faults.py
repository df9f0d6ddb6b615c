"""Nothing finished is lost, and nothing half-written is read."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import rmopt
from tests.helpers import COMMAND, example, small_design, worst, write

LIBRARY = Path("resonance_db")
FAMILY = small_design(
    **{"slabs.grating.layers[0].thickness.steps": 20, "slabs.grating.layers[1].shapes[0].width.steps": 15}
)


def entries():
    return sorted(LIBRARY.glob("*.h5"))


@pytest.mark.filterwarnings("error::rmopt.RmoptWarning")
def test_a_killed_build_keeps_what_it_finished():
    build = subprocess.Popen([*COMMAND, "library", "build", write(FAMILY), "--workers", "2"])
    while len(entries()) < 10 and build.poll() is None:
        time.sleep(0.005)
    build.kill()
    assert build.wait() != 0
    finished = len(entries())
    assert rmopt.build_library(FAMILY, workers=1) == (300 - finished, finished)


@pytest.mark.filterwarnings("error::rmopt.RmoptWarning")
def test_two_builds_at_once():
    command = [*COMMAND, "library", "build", write(FAMILY), "--workers", "1", "--json"]
    for build in [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]:
        assert sum(json.loads(build.communicate()[0]).values()) == 300
    assert rmopt.build_library(FAMILY) == (0, 300)
    # The slower build may meet enough of the other one's entries to save an index.
    assert len([each for each in LIBRARY.iterdir() if each.name != ".index.json"]) == 300


def fail_after(monkeypatch, writes, code):
    real, left = os.fsync, iter(range(writes))

    def fsync(descriptor):
        if next(left, None) is None:
            raise OSError(code, os.strerror(code))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_full_disk_stops_a_build_cleanly(monkeypatch):
    with monkeypatch.context() as patch:
        fail_after(patch, 2, errno.ENOSPC)
        with pytest.raises(rmopt.RmoptError, match="No space left"):
            rmopt.build_library(small_design())
    assert len(list(LIBRARY.iterdir())) == 2
    assert rmopt.build_library(small_design()) == (4, 2)


def test_a_full_disk_during_a_search_leaves_a_checkpoint_to_resume(monkeypatch):
    case = small_design(**{"search.evaluations": 6000})
    unbroken = rmopt.run_design(case)
    with monkeypatch.context() as patch:
        fail_after(patch, 4, errno.ENOSPC)
        with pytest.raises(rmopt.RmoptError, match="No space left"):
            rmopt.run_design(case, "out")
    assert rmopt.run_design(case, "out", resume=True).to_dict()["designs"] == unbroken.to_dict()["designs"]


def test_a_read_only_library_still_serves(monkeypatch):
    case = example("paper-stack")
    rmopt.build_library(case.replace({"stack.items": [{"slab": "A"}]}))
    fail_after(monkeypatch, 0, errno.EROFS)  # permissions do not stop root, which CI may be
    with pytest.warns(rmopt.RmoptWarning, match="Read-only.*in memory"):
        assert worst(rmopt.spectrum(case, "coupled"), rmopt.spectrum(case)) < 1e-3
    assert len(list(LIBRARY.iterdir())) == 1


def test_an_install_with_no_writable_cache_still_runs():
    """A file where each cache folder should be stops root too."""
    shutil.copytree(Path(rmopt.__file__).parent, "rmopt", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("rmopt/packs/__pycache__", "home"):
        Path(blocked).touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": "home",
        "NUMBA_OPT": "0",  # it compiles sooner
    }
    script = (
        "import rmopt, sys; print(rmopt.__file__, rmopt.spectrum(sys.argv[1], 'coupled', library=None).R[0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, example("paper-stack").path],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(Path.cwd()))
    assert not list(Path().rglob("*.kernel"))
    assert float(done.stdout.split()[-1]) == pytest.approx(0.2114, abs=1e-3)


def _flip_a_bit(data):
    return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-100], lambda data: b"", _flip_a_bit, lambda data: entries()[1].read_bytes()],
)
def test_a_damaged_entry_is_noticed_and_rebuilt(damage):
    case = example("paper-stack")
    before = rmopt.spectrum(case, "coupled")
    entries()[0].write_bytes(damage(entries()[0].read_bytes()))
    with pytest.warns(rmopt.RmoptWarning, match=f"{entries()[0].name}.*damaged.*rebuilding"):
        np.testing.assert_array_equal(rmopt.spectrum(case, "coupled").R, before.R)
    assert rmopt.build_library(case) == (0, 2)


def test_an_entry_from_a_newer_version_is_refused_and_kept():
    rmopt.build_library(example("paper-stack"))
    with h5py.File(entries()[0], "r+") as file:
        file.attrs["format_version"] = 99
    newer = entries()[0].read_bytes()
    with pytest.raises(rmopt.InputError, match=f"{entries()[0].name}.*version 99"):
        rmopt.build_library(example("paper-stack"))
    assert entries()[0].read_bytes() == newer
