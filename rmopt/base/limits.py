"""Sizes beyond which input is refused before anything is allocated."""

from rmopt.base import machine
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
JOB_VALUES = 2_000_000  # written in one job; and again for the steps of all its grids
JOB_PIXELS = 4 * PIXELS  # of the maps that one job holds as arrays
EXPRESSION_LENGTH = 500  # characters
EXPRESSION_DEPTH = 100
EXPONENT = 100
EVALUATIONS = 10**9
SWEEP = 100_000  # points of one sweep
FILE_BYTES = 64 * 2**20
JOB_BYTES = 8 * 2**20  # TOML is parsed at a few MB per second
LENGTH = 1e9  # nm
CELLS = 20  # lattice cells that one shape may span

worker_share = float("inf")  # bytes; set in a local worker process, which divides the memory with others


class Crowded(Exception):
    """A task fits in the memory, but not beside the other workers. `Workers` runs it again among fewer."""

    def __init__(self, needed: float) -> None:
        super().__init__(needed)
        self.needed = needed


def check(count: float, limit: float, what: str, key: str = "") -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} is past the limit of {limit:,.0f}", key)


def memory_bytes() -> float:
    """The most that one computation may take. It is the same at any count of workers."""
    return machine.process_memory().bytes


def check_memory(needed: float, work: str, key: str = "lattice.harmonics") -> None:
    if needed > (available := memory_bytes()):
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and {machine.process_memory().source} "
            f"{available / 1e9:.1f} GB; ask for less",
            key,
        )
    if needed > worker_share:
        raise Crowded(needed)
