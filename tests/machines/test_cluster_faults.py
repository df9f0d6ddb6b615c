"""A Dask scheduler that is lost or has no workers. All of it runs on loopback."""

import logging
import operator
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import rmopt
from rmopt.base import cluster
from rmopt.base.workers import Workers
from tests.helpers import small_design


@pytest.fixture
def empty(monkeypatch):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as local:
        yield local


def test_a_scheduler_with_no_workers_is_reported_and_then_left(empty, monkeypatch):
    monkeypatch.setenv("RMOPT_WAIT_FOR_WORKERS", "0.2")
    with (
        pytest.warns(rmopt.RmoptWarning, match=r"has no workers; waiting up to 0\.2 s"),
        pytest.raises(rmopt.RmoptError, match=f"dask worker {empty.scheduler_address}"),
    ):
        rmopt.build_library(small_design(), scheduler=empty.scheduler_address)


def test_a_cluster_of_the_users_own_may_bring_its_workers_late(empty, monkeypatch):
    monkeypatch.setenv("RMOPT_WAIT_FOR_WORKERS", "0")
    said = []
    monkeypatch.setattr(cluster, "warn", lambda message: (said.append(message), empty.scale(1)))
    with Client(empty, set_as_default=False) as client, Workers(scheduler=client) as workers:
        assert workers.map(operator.neg, [(n,) for n in range(9)], 0) == [-n for n in range(9)]
        with pytest.raises(ZeroDivisionError):  # a task's own fault is not taken for the cluster's
            workers.map(operator.truediv, [(1, 0)], 0)
    assert said == [
        f"the Dask scheduler at {empty.scheduler_address} has no workers; waiting for one to join"
    ]
    with pytest.raises(rmopt.InputError, match="client is closed"):
        Workers(scheduler=client)


SCHEDULER = """
import time
from distributed import LocalCluster
local = LocalCluster(1, 1, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None)
print(local.scheduler_address, flush=True)
time.sleep(100)
"""


def test_a_lost_scheduler_is_one_line(monkeypatch, capfd):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    logger, logged = logging.getLogger("distributed"), logging.FileHandler("dask.log")
    monkeypatch.setattr(logger, "handlers", [logged])
    level = logger.level
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True) as scheduler:
        address = scheduler.stdout.readline().strip()
        with Workers(scheduler=address) as workers:
            threading.Timer(0.2, scheduler.kill).start()
            for _ in range(2):  # while it waits, and when it next submits
                with pytest.raises(
                    rmopt.RmoptError, match=f"^lost the Dask scheduler at {address}; .*again$"
                ):
                    workers.map(time.sleep, [(5,)] * 3, 0)
    logged.close()
    assert (Path("dask.log").read_text(), capfd.readouterr().err, logger.level) == ("", "", level)
