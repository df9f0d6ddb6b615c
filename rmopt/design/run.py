"""What the stages of a design run share, and the account that they keep."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from rmopt.base.workers import Workers
from rmopt.design.checkpoint import State
from rmopt.library.path_entry import Spec
from rmopt.library.store import Library
from rmopt.problem.problem import Problem
from rmopt.problem.settings import Settings


@dataclass
class Run:
    problem: Problem
    settings: Settings
    state: State  # fresh, or restored from a checkpoint
    library: Library
    workers: Workers
    show_progress: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # runs with one token share their tables
    seconds: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("library", "search", "verify"), 0.0)
    )
    entry_keys: set[str] = field(default_factory=set)
    entries_built: int = 0

    @property
    def scorers(self) -> Workers:
        """Those that compute objectives. A user's function may not survive the trip to a local process."""
        stays_here = self.workers.client is None and any(each.function for each in self.problem.objectives)
        return Workers(1) if stays_here else self.workers

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Time spent in a stage inside this one counts for that stage alone."""
        started, before = time.perf_counter(), sum(self.seconds.values())
        yield
        self.seconds[stage] += time.perf_counter() - started - (sum(self.seconds.values()) - before)

    def build(self, specs: list[Spec]) -> None:
        with self.timed("library"):
            is_many = len(specs) > 8
            self.entries_built += self.library.build(
                specs, self.workers, self.show_progress and is_many
            ).built
            self.entry_keys.update(spec.key for spec in specs)
