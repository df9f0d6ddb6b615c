"""How a search is run."""

from dataclasses import dataclass, field

from rmopt.base.hashing import ADDED

RECHECK_COST = 12  # a recheck takes about as long as so many exact evaluations


@dataclass(frozen=True)
class Settings:
    """The job's `[search]` table. None leaves the choice to rmopt."""

    evaluations: int = 20_000
    seed: int = 0
    verify: int = 5
    recheck: int | None = None
    islands: int | None = None
    pareto: bool = False
    screen: bool | None = None
    sensitivity_nm: float = 2.0
    seconds: float | None = field(default=None, metadata=ADDED)
    route: str = field(default="auto", metadata=ADDED)
    accuracy: float = field(default=0.01, metadata=ADDED)  # this and the next are from `[lattice]`
    is_auto: bool = field(default=False, metadata=ADDED)
    is_default_budget: bool = field(default=True, compare=False)  # then a dear direct search takes fewer
