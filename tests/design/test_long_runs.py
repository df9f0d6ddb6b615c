"""Checkpoints, output folders, workers and clusters."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import chdir
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import rmopt
from rmopt.base import workers
from rmopt.design.checkpoint import State
from tests.helpers import COMMAND, run_json, small_design, write

ISLANDS = small_design(search={"evaluations": 6000, "verify": 3, "islands": 2})
DIRECT_ISLANDS = small_design(
    search={"evaluations": 600, "verify": 2, "islands": 2},
    **{"lattice.period": {"min": 290, "max": 310}, "stack.items[0].flip": False},
)


def outcome(result):
    data = result.to_dict()
    return data["designs"], data["evaluations"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_resumed_run_equals_an_unbroken_one(stop):
    case = small_design(**{"search.evaluations": 120_000})
    # Tests that run as a background job ignore SIGINT, and the command would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(
        [*COMMAND, "design", write(case), "--out", "out", "--seed", "7"], stderr=subprocess.PIPE, text=True
    )
    checkpoint = Path("out/checkpoint.npz")
    while process.poll() is None and not (checkpoint.exists() and State.load(checkpoint).round >= 2):
        time.sleep(0.01)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert not Path("out/best.toml").exists()
    assert outcome(rmopt.run_design(case, "out", resume=True)) == outcome(rmopt.run_design(case, seed=7))


@pytest.mark.parametrize("route", ["surrogate", "direct"])
def test_a_gridless_run_resumes_alike(route, monkeypatch):
    search = {"evaluations": 4000 if route == "surrogate" else 1200, "route": route, "verify": 2}
    case = small_design(**{"slabs.grating.layers[0].thickness": {"min": 120, "max": 180}, "search": search})
    unbroken, save = rmopt.run_design(case), State.save

    def interrupt(self, path):
        save(self, path)
        if self.round == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(State, "save", interrupt)
        with pytest.raises(KeyboardInterrupt):
            rmopt.run_design(case, "out")
    assert outcome(rmopt.run_design(case, "out", resume=True)) == outcome(unbroken)


def test_an_output_folder_is_never_overwritten_silently():
    rmopt.run_design(small_design(), "out")
    before = Path("out/best.toml").read_bytes()
    for case, options, cause in [
        (small_design(), {}, "exists and is not empty"),
        (small_design(**{"stack.items[1].gap.max": 200}), {"resume": True}, "job has changed"),
        (small_design(**{"materials.Si.eps": 13}), {"resume": True}, "job has changed"),
        (small_design(), {"resume": True, "seed": 9}, "began with seed 1"),
    ]:
        with pytest.raises(rmopt.InputError, match=cause):
            rmopt.run_design(case, "out", **options)
    assert Path("out/best.toml").read_bytes() == before
    rmopt.run_design(small_design(), "out", seed=2, overwrite=True)
    assert Path("out/best.toml").read_bytes() != before


def test_a_job_file_inside_the_output_folder_is_left_as_it_is():
    path = Path(write(small_design()))
    path.write_text(text := "# my notes\n" + path.read_text())
    rmopt.run_design(path, ".", overwrite=True)
    assert path.read_text() == text


@pytest.mark.parametrize("case", [ISLANDS, DIRECT_ISLANDS], ids=["library", "direct"])
def test_the_count_of_local_workers_changes_nothing(case, monkeypatch):
    alone = rmopt.run_design(case, library="one", workers=1)
    monkeypatch.setattr(workers, "_SPAWN_SECONDS", 0.0)
    assert outcome(rmopt.run_design(case, library="two", workers=2)) == outcome(alone)


def test_a_script_needs_no_main_guard():
    family = small_design(**{"slabs.grating.layers[0].thickness.steps": 70})
    Path("script.py").write_text(
        f"import rmopt\nprint(rmopt.build_library({write(family)!r}, workers=2).built)\n"
    )
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout == "210\n"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two worker processes on loopback, in a folder where our library is not."""
    with chdir(elsewhere := tmp_path_factory.mktemp("workers")):
        local = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            local_directory=elsewhere,
        )
    with local, Client(local) as client:
        yield client
    assert not list(elsewhere.rglob("*.h5"))


def test_a_cluster_gives_the_local_result(cluster, monkeypatch):
    local = rmopt.run_design(ISLANDS, library="local", workers=1)
    monkeypatch.delattr("rmopt.library.entry.fit_slab")  # so that only the workers can build
    monkeypatch.delattr("rmopt.design.islands.Tally")  # and search
    assert outcome(rmopt.run_design(ISLANDS, library="remote", scheduler=cluster)) == outcome(local)
    by_address = run_json("design", write(ISLANDS), "--out", "out", "--scheduler", cluster.scheduler.address)
    assert by_address["best"]["exact"] == local.exact
    assert by_address["library"]["built"] == 6


def test_a_cluster_runs_the_direct_route(cluster, monkeypatch):
    local = rmopt.run_design(DIRECT_ISLANDS, workers=1)
    monkeypatch.delattr("rmopt.design.islands.Tally")  # so that only the workers can search
    assert outcome(rmopt.run_design(DIRECT_ISLANDS, scheduler=cluster)) == outcome(local)


@pytest.mark.filterwarnings("error::rmopt.RmoptWarning")
def test_a_worker_killed_mid_build_loses_nothing(cluster):
    family = small_design(
        **{"slabs.grating.layers[0].thickness.steps": 30, "slabs.grating.layers[1].shapes[0].width.steps": 20}
    )
    victim, killed_at = next(iter(cluster.run(os.getpid).values())), []

    def kill():
        while (done := len(list(Path("resonance_db").glob("*.h5")))) < 20:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        killed_at.append(done)

    threading.Thread(target=kill, daemon=True).start()
    assert rmopt.build_library(family, scheduler=cluster) == (600, 0)
    assert killed_at[0] < 500
    assert rmopt.build_library(family) == (0, 600)
