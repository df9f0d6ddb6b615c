"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_INTERVAL = 5.0  # seconds between lines
Advance = Callable[[int], None]


@contextmanager
def progress(label: str, total: int, show: bool = True) -> Iterator[Advance]:
    """Yields a function to call with each count of newly finished steps."""
    if not show or total <= 0:
        yield lambda steps: None
    elif sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (*bars.Progress.get_default_columns(), bars.MofNCompleteColumn())
        with bars.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda steps: bar.advance(task, steps)
    else:
        yield _Log(label, total).advance


class _Log:
    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done = label, total, 0
        self.started = self.last_line = time.monotonic()

    def advance(self, steps: int) -> None:
        self.done += steps
        now = time.monotonic()
        if self.done and (self.done >= self.total or now - self.last_line >= _LOG_INTERVAL):
            spent, self.last_line = now - self.started, now
            left = spent * (self.total - self.done) / self.done
            timing = f"{spent:.0f} s, about {left:.0f} s left" if left > 0 else f"{spent:.1f} s"
            print(f"{self.label}: {self.done}/{self.total} ({timing})", file=sys.stderr, flush=True)
