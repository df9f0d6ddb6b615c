"""Local workers: their memory, and the places from which they are started."""

import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from joblib.externals import loky

import rmopt
from rmopt.base import machine
from rmopt.base.workers import Workers
from tests.machines import tasks

ROOT = Path(__file__).parents[2]


def test_tasks_too_large_for_all_workers_at_once_run_on_fewer(monkeypatch):
    monkeypatch.setattr("rmopt.base.workers._IDLE_BYTES", 1.0)
    monkeypatch.setattr(machine, "shared_memory", lambda: machine.Allowance(1.2e9, "this machine has"))
    monkeypatch.setattr(machine, "process_memory", machine.shared_memory)
    with Workers(3) as workers:
        for largest, processes in ((0.3e9, 3), (0.5e9, 2), (0.7e9, 1)):
            sizes = [1e6] * 5 + [largest] + [1e6] * 20
            found = workers.map(tasks.needing, [(size,) for size in sizes], seconds=100)
            assert [size for size, _, _ in found] == sizes
            _, share, process = found[5]
            assert (process == os.getpid()) if processes == 1 else (share == pytest.approx(1.2e9 / processes))
        with pytest.raises(rmopt.InputError, match="this task needs"):
            workers.map(tasks.needing, [(11e9,)], seconds=100)


def test_inside_a_multiprocessing_pool_the_work_stays_in_the_process():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        cores, caller, workers = pool.apply(tasks.on_two_workers)
    assert (cores, workers) == (1, [caller, caller])


def test_inside_joblib_workers_start():
    with loky.ProcessPoolExecutor(1) as pool:
        _, caller, workers = pool.submit(tasks.on_two_workers).result()
    assert caller not in workers


def test_a_worker_that_dies_is_one_line():
    with Workers(2) as workers, pytest.raises(rmopt.RmoptError, match="worker process died"):
        workers.map(os._exit, [(1,)] * 20, seconds=100)


def test_workers_end_with_a_killed_parent_even_where_its_id_stays_as_on_windows():
    Path("sitecustomize.py").write_text("import os\nfirst = os.getppid()\nos.getppid = lambda: first\n")
    script = "from tests.machines.tasks import *; Workers(2).map(note_and_sleep, [('ids',)] * 2, seconds=100)"
    (notes := Path("ids")).touch()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([os.getcwd(), str(ROOT)])}
    parent = subprocess.Popen([sys.executable, "-c", script], env=environment, stderr=subprocess.DEVNULL)
    while len(notes.read_text().split()) < 2 and parent.poll() is None:
        time.sleep(0.02)
    first, second = (psutil.Process(int(each)) for each in notes.read_text().split())
    parent.kill()
    parent.wait()
    deadline = time.monotonic() + 30
    while any(map(is_alive, (first, second))):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
