"""Cores and memory under control groups, SLURM, `ulimit` and Windows, on made-up machines."""

import os
import resource
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import rmopt
from rmopt.base import limits, machine
from rmopt.base.workers import Workers, core_count
from tests.helpers import example

GIB = 2**30
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """33 32 0:30 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"""


def forget():
    for function in (machine.cores, machine.shared_memory, machine.process_memory):
        function.cache_clear()


@pytest.fixture(autouse=True)
def _a_large_machine(monkeypatch, tmp_path):
    """With 128 cores and 512 GiB, whose root is the test's folder."""
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=512 * GIB))
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    forget()
    yield
    forget()


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "cores", "gib"),
    [
        pytest.param("0::/", V2, {"memory.max": "max", "cpu.max": "max 100000"}, 128, 512, id="no limit"),
        pytest.param("0::/", V2, {"memory.max": 4 * GIB, "cpu.max": "250000 100000"}, 3, 4, id="container"),
        pytest.param("0::/", V2, {"cpu.max": "20000 100000", "memory.high": GIB}, 1, 1, id="throttled"),
        pytest.param(
            "0::/slurm/job_7/step_0",
            V2,
            {
                "slurm/memory.max": 400 * GIB,
                "slurm/job_7/memory.max": 16 * GIB,
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_8/memory.max": GIB,
                "slurm/cpu.max": "300000 50000",
                "slurm/job_7/step_0/cpu.max": "800000 100000",
            },
            6,
            16,
            id="nested",
        ),
        pytest.param(
            "4:memory:/jobs/7/step\n3:cpuset:/other\n2:cpu,cpuacct:/user\n0::/",
            V1.format(top="/"),
            {
                "memory/memory.limit_in_bytes": 9223372036854771712,
                "memory/jobs/7/memory.limit_in_bytes": 8 * GIB,
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/user/cpu.cfs_quota_us": 400000,
                "cpu,cpuacct/user/cpu.cfs_period_us": 100000,
            },
            4,
            8,
            id="version 1, nested",
        ),
        pytest.param(
            "4:memory:/docker/ab12\n2:cpu,cpuacct:/docker/ab12/inner",
            V1.format(top="/docker/ab12"),
            {
                "memory/memory.limit_in_bytes": 2 * GIB,
                "cpu,cpuacct/inner/cpu.cfs_quota_us": 200000,
                "cpu,cpuacct/inner/cpu.cfs_period_us": 100000,
            },
            2,
            2,
            id="version 1, container",
        ),
        pytest.param("what\n0::/", f"is - this\n\n{V2}", {"memory.max": "", "cpu.max": "? 0"}, 128, 512),
    ],
)
def test_control_groups(groups, mounts, files, cores, gib):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    assert (core_count(), limits.memory_bytes()) == (cores, gib * GIB)


@pytest.mark.parametrize(
    ("variables", "cores", "gib"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_NODE": "16384"}, 4, 16),
        ({"CPUS_ON_NODE": "8", "MEM_PER_CPU": "4096"}, 8, 32),
        ({"CPUS_PER_TASK": "2", "MEM_PER_CPU": "1024"}, 2, 2),
        ({"CPUS_ON_NODE": "256", "MEM_PER_NODE": "0"}, 128, 512),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "much"}, 128, 512),
    ],
)
def test_slurm(variables, cores, gib, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (core_count(), limits.memory_bytes()) == (cores, gib * GIB)
    assert core_count(300) == 300


def test_a_refusal_names_who_sets_the_limit(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2000")
    with pytest.raises(rmopt.InputError, match=r"lattice\.harmonics.*this SLURM job has 2\.1 GB"):
        example("bilayer-2d").replace({"lattice.harmonics": 4000})


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces it")
def test_ulimit_bounds_each_process_and_not_their_count(monkeypatch):
    allowed = {resource.RLIMIT_AS: psutil.Process().memory_info().vms + 2 * GIB}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (allowed.get(kind, resource.RLIM_INFINITY), -1))
    assert limits.memory_bytes() == pytest.approx(2 * GIB, rel=0.05)
    assert Workers()._processes == 128
    with pytest.raises(rmopt.InputError, match="`ulimit -v` leaves 2"):
        limits.check_memory(3 * GIB, "this")


def test_no_more_processes_start_than_the_memory_holds(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    assert (Workers().count, Workers()._processes) == (128, 7)


def test_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(psutil, "Process", lambda: SimpleNamespace(cpu_affinity=lambda: range(64)))
    assert (core_count(), limits.memory_bytes()) == (64, 512 * GIB)
    assert (Workers()._processes, Workers(100)._processes, Workers(8)._processes) == (61, 61, 8)
