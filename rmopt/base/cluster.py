"""Running tasks on a Dask cluster, and saying in one line what went wrong with it."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from rmopt.base.errors import InputError, RmoptError, warn
from rmopt.base.threads import one_blas_thread

T = TypeVar("T")
_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0
_WAIT_VARIABLE, _DEFAULT_WAIT = "RMOPT_WAIT_FOR_WORKERS", "60"  # seconds
_RUN_AGAIN = "finished work is kept, so run again"


class Cluster:
    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is a Dask scheduler's address or a `distributed.Client`."""
        self._cleanup, self._some_ended = ExitStack(), threading.Event()
        self.client = self._connect(scheduler) if isinstance(scheduler, str) else scheduler
        if not hasattr(self.client, "nthreads"):
            raise InputError(f"must be an address or a Dask `Client`, not {scheduler!r}", "scheduler")
        if self.client.scheduler is None:
            raise InputError("this Dask client is closed", "scheduler")
        self.address = self.client.scheduler.address
        self.threads = self._count_threads()

    def _connect(self, address: str) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("needs Dask: install rmopt with its `cluster` extra", "scheduler") from None
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}", "scheduler") from None
        self._cleanup.enter_context(_quiet_client())
        self._cleanup.callback(client.close)
        return client

    def close(self) -> None:
        """A client that the user gave stays open."""
        self._cleanup.close()

    def share(self, value: Any) -> Any:
        with self._explained():
            return self.client.submit(_identity, _Opaque(value), pure=False)

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        from distributed import Future

        wrapped = [value if isinstance(value, Future) else _Opaque(value) for value in arguments]
        with self._explained():
            task = self.client.submit(_run_task, function, *wrapped, pure=False)
            task.add_done_callback(lambda _: self._some_ended.set())
        return task

    def next_result(self, pending: list[Any]) -> tuple[Any, Any]:
        """The first of these tasks to end, and its result."""
        with self._explained():
            while not (ended := [task for task in pending if task.done()]):
                if not self._some_ended.wait(_POLL_SECONDS):
                    self._await_workers()
                self._some_ended.clear()
            return ended[0], ended[0].result()

    def _count_threads(self) -> int:
        with self._explained():
            return sum(self.client.nthreads(callback_timeout=6 * _CONNECT_SECONDS).values())

    def _await_workers(self) -> None:
        """A cluster object of the user's asks for its own workers, which may sit in a queue for hours."""
        self.threads = self._count_threads()
        if self.threads:
            return
        patience = float("inf") if self.client.cluster is not None else _patience()
        finding = f"the Dask scheduler at {self.address} has no workers"
        warn(f"{finding}; waiting{f' up to {patience:g} s' * (patience < float('inf'))} for one to join")
        deadline = time.monotonic() + patience
        while not self.threads:
            if time.monotonic() > deadline:
                raise RmoptError(
                    f"{finding}; start some with `dask worker {self.address}`, "
                    f"or set {_WAIT_VARIABLE} to the seconds to wait"
                )
            time.sleep(_POLL_SECONDS)
            self.threads = self._count_threads()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except RmoptError:
            raise
        except KilledWorker:
            cause = "one task killed several Dask workers in turn, perhaps for want of memory"
            raise RmoptError(f"{cause}; {_RUN_AGAIN}") from None
        except Exception as error:
            # A lost scheduler surfaces as almost any exception, depending on what the client was doing.
            is_cut_off = isinstance(error, CommClosedError | futures.CancelledError | TimeoutError)
            if is_cut_off or self.client.status != "running":
                raise RmoptError(f"lost the Dask scheduler at {self.address}; {_RUN_AGAIN}") from None
            raise


def _patience() -> float:
    text = os.environ.get(_WAIT_VARIABLE) or _DEFAULT_WAIT
    try:
        return float(text)
    except ValueError:
        raise InputError(f"must be a number of seconds, not {text!r}", _WAIT_VARIABLE) from None


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs a traceback for each attempt to reach a lost scheduler; our error says it once."""
    levels = {each: each.level for each in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class _Opaque:
    """Keeps Dask from searching an argument for tasks and futures."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(value: _Opaque) -> _Opaque:
    return value


_TURN = threading.Lock()


def _run_task(function: Callable[..., T], *arguments: _Opaque) -> T:
    # BLAS limits and DEAP's random state belong to the process, so its tasks take turns.
    with _TURN, one_blas_thread():
        return function(*(argument.value for argument in arguments))
