"""One way to run tasks: in this process, on local cores, or on a Dask cluster."""

import os
import sys
import threading
import time
import types
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from rmopt.base.errors import InputError, RmoptError

T = TypeVar("T")
_SPAWN_SECONDS = 1.0  # about what it costs to start local workers


def core_count(workers: int | None = None) -> int:
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if workers < 1:
        raise InputError(f"must be at least 1, not {workers}", "workers")
    return workers


def one_blas_thread() -> AbstractContextManager[Any]:
    """Small matrices gain nothing from BLAS threads, and their rounding would depend on the count."""
    return _loaded_libraries(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _loaded_libraries(module_count: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import can bring a new one."""
    return ThreadpoolController()


def thread_map(function: Callable[[Any], T], tasks: Sequence[Any], threads: int) -> Iterator[T]:
    """`map` for work that releases the interpreter lock."""
    if threads == 1 or len(tasks) < 2:
        yield from map(function, tasks)
        return
    pool = futures.ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


class Workers:
    """Runs picklable tasks. Results do not depend on where they ran."""

    def __init__(self, count: int | None = None, scheduler: Any = None) -> None:
        """`scheduler` is a Dask scheduler's address or a `distributed.Client`."""
        self.count = core_count(count)
        self._pool: futures.ProcessPoolExecutor | None = None
        self._owns_client = isinstance(scheduler, str)
        self.client = _connect(scheduler) if self._owns_client else scheduler
        if self.client is not None:
            self.count = max(1, sum(self.client.nthreads().values()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool is not None:
            processes = list(self._pool._processes.values())
            self._pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:  # workers hold nothing that is not returned to us
                process.terminate()
        if self._owns_client:
            self.client.close()

    def share(self, value: Any) -> Any:
        """A stand-in for a large task argument, so that it travels to each Dask worker once."""
        return value if self.client is None else self.client.submit(_identity, _Opaque(value), pure=False)

    def run(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], seconds: float
    ) -> Iterator[tuple[int, T]]:
        """Yields (task's index, result) as each ends.

        `seconds` estimates the whole work on one core. Give zero for work that local cores cannot share.
        """
        numbered = enumerate(tasks)
        worth_spawning = self.count > 1 and seconds > (0.1 if self._pool else 2 * _SPAWN_SECONDS)
        if self.client is None and not worth_spawning:
            with one_blas_thread():
                for index, arguments in numbered:
                    yield index, function(*arguments)
            return
        pending: dict[Any, int] = {}
        while True:
            # A short queue bounds the memory that waiting arguments and results take.
            for index, arguments in islice(numbered, 4 * self.count - len(pending)):
                pending[self._submit(function, arguments)] = index
            if not pending:
                return
            for done in self._wait(list(pending)):
                try:
                    result = done.result()
                except futures.BrokenExecutor:
                    raise RmoptError("a worker process died; finished work is kept, so run again") from None
                yield pending.pop(done), result

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], seconds: float) -> list[T]:
        results = dict(self.run(function, tasks, seconds))
        return [results[index] for index in range(len(results))]

    def _submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if self.client is not None:
            from distributed import Future

            wrapped = [value if isinstance(value, Future) else _Opaque(value) for value in arguments]
            return self.client.submit(_run_on_dask, function, *wrapped, pure=False)
        if self._pool is None:
            from multiprocessing import get_context

            self._pool = futures.ProcessPoolExecutor(
                self.count, get_context("spawn"), _start_worker, (os.getpid(),)
            )
        with _main_hidden():
            return self._pool.submit(function, *arguments)

    def _wait(self, pending: list[Any]) -> Iterable[Any]:
        if self.client is None:
            return futures.wait(pending, return_when=futures.FIRST_COMPLETED).done
        from distributed import as_completed

        return [next(as_completed(pending, loop=self.client.loop))]


class _Opaque:
    """Keeps Dask from searching an argument for tasks and futures."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(value: _Opaque) -> _Opaque:
    return value


_DASK_TASK = threading.Lock()


def _run_on_dask(function: Callable[..., T], *arguments: _Opaque) -> T:
    # BLAS limits and DEAP's random state belong to the process, so its tasks take turns.
    with _DASK_TASK, one_blas_thread():
        return function(*(argument.value for argument in arguments))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs Dask: install rmopt with its `cluster` extra", "scheduler") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}", "scheduler") from None


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Spawned workers would run the user's script again; they need nothing from it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_worker(parent: int) -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    one_blas_thread()

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
