"""The cores and the memory that this process may use: the least that any of its limits allows.

psutil knows the hardware on every system. Control groups are read here, since the libraries that read them
(joblib, Dask) look at the top group alone, and schedulers and systemd put their limits further down.
"""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_ROOT = Path("/")
_SLURM_UNIT = 2**20  # bytes


class Allowance(NamedTuple):
    bytes: float
    source: str  # who sets it, as the subject of "… 8 GB" in a message


@cache
def cores() -> int:
    """A quota of 2.5 cores gives three, which use all of it."""
    return max(1, math.ceil(min(_visible_cores(), *_cgroup_quotas(), _slurm_cores() or math.inf)))


@cache
def shared_memory() -> Allowance:
    """For this process and its workers together."""
    import psutil

    return min(
        Allowance(psutil.virtual_memory().total, "this machine has"),
        Allowance(_slurm_bytes() or math.inf, "this SLURM job has"),
        Allowance(min(_cgroup_bytes(), default=math.inf), "the container or control group allows"),
    )


@cache
def process_memory() -> Allowance:
    """For this process alone."""
    return min([shared_memory(), *_process_limits()])


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    import psutil

    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1


def _process_limits() -> Iterator[Allowance]:
    """`ulimit` counts the interpreter and its libraries too, so only the rest is there for arrays."""
    import psutil

    try:
        import resource
    except ImportError:  # Windows
        return
    for kind, used, flag in ((resource.RLIMIT_AS, "vms", "-v"), (resource.RLIMIT_DATA, "data", "-d")):
        if psutil.LINUX and (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = limit - getattr(psutil.Process().memory_info(), used)
            yield Allowance(max(left, 0), f"`ulimit {flag}` leaves")


def _positive(text: str) -> int | None:
    """None for the ways of saying that there is no limit: nothing, "max", 0 and -1."""
    return int(text) or None if text.isdecimal() else None


def _slurm(name: str) -> int | None:
    return _positive(os.environ.get(f"SLURM_{name}", ""))


def _slurm_cores() -> int | None:
    return _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")


def _slurm_bytes() -> int:
    """Zero if the job has the whole node's, or there is no job."""
    granted_cores = _slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK") or 0
    return _SLURM_UNIT * (_slurm("MEM_PER_NODE") or (_slurm("MEM_PER_CPU") or 0) * granted_cores)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Those of our control group and of each visible one above it, in versions 1 and 2."""
    groups: dict[str, PurePosixPath] = {}  # by controller; version 2 has one for all, with an empty name
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        match [part.split() for part in line.split(" - ")]:
            case [_, _, _, top, mount, *_], ["cgroup2", *_] if "" in groups:
                ours = groups[""]
            case [_, _, _, top, mount, *_], ["cgroup", _, options] if controller in options.split(","):
                ours = groups.get(controller, PurePosixPath(top))
            case _:
                continue
        # A container sees its own group as the top of the mount, whatever the host calls it.
        below = ours.relative_to(top) if ours.is_relative_to(top) else PurePosixPath()
        yield from (_ROOT / mount.lstrip("/") / each for each in (below, *below.parents))


def _cgroup_bytes() -> Iterator[int]:
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if limit := _positive(_text(folder / name)):
                yield limit


def _cgroup_quotas() -> Iterator[float]:
    """In cores: the CPU time allowed in each period, over that period."""
    for folder in _cgroup_folders("cpu"):
        written = _text(folder / "cpu.max").split() or [
            _text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        if (quota := _positive(written[0])) and (period := _positive(written[-1])):
            yield quota / period
