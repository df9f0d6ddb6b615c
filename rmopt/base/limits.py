"""Sizes beyond which input is refused before anything is allocated."""

import os
from pathlib import Path

from rmopt.base.errors import InputError

HARMONICS = 5_000
ENERGIES = 100_000
LAYERS = 1_000  # in one slab
ITEMS = 200  # slabs in one stack
SHAPES = 1_000  # in one layer
VERTICES = 10_000  # of one polygon
PIXELS = 4096**2
FAMILY = 100_000  # members of one slab family
FREE_VALUES = 2_000  # of one job
EXPRESSION_LENGTH = 500  # characters
EXPRESSION_DEPTH = 100
EXPONENT = 100
EVALUATIONS = 10**9
SWEEP = 100_000  # points of one sweep
FILE_BYTES = 64 * 2**20
LENGTH = 1e9  # nm
CELLS = 20  # lattice cells that one shape may span


def check(count: float, limit: float, what: str, key: str = "") -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} is past the limit of {limit:,.0f}", key)


def memory_bytes() -> float:
    """The machine's memory, or its container's if that is less."""
    if not hasattr(os, "sysconf"):
        return float("inf")
    total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def check_memory(needed: float, work: str, key: str = "lattice.harmonics") -> None:
    if needed > (available := memory_bytes()):
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{available / 1e9:.1f} GB; ask for less",
            key,
        )
