"""One way to run tasks: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, NamedTuple, Self, TypeVar

from rmopt.base import limits, machine
from rmopt.base.cluster import Cluster
from rmopt.base.errors import InputError, RmoptError
from rmopt.base.threads import one_blas_thread as one_blas_thread

T = TypeVar("T")
_SPAWN_SECONDS = 1.0  # about what it costs to start local workers
_IDLE_BYTES = 250e6  # of a process that has loaded the libraries and the kernels
_MOST_ON_WINDOWS = 61  # Windows cannot wait on more processes at once
_QUEUED = 4  # tasks per worker; a short queue bounds the memory that waiting arguments and results take


def core_count(workers: int | None = None) -> int:
    """By default all, but one inside a `multiprocessing.Pool`, whose other processes use the rest."""
    if workers is None:
        return 1 if multiprocessing.current_process().daemon else machine.cores()
    if workers < 1:
        raise InputError(f"must be at least 1, not {workers}", "workers")
    return workers


def _process_count(wanted: int, task_bytes: float = 0.0) -> int:
    """How many worker processes can run side by side. One stands for this process itself."""
    if wanted == 1 or multiprocessing.current_process().daemon:  # a daemon may have no children
        return 1
    fitting = int((machine.shared_memory().bytes - _IDLE_BYTES) // (_IDLE_BYTES + task_bytes))
    return max(1, min(wanted, fitting, _MOST_ON_WINDOWS if sys.platform == "win32" else wanted))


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


class _Task(NamedTuple):
    number: int
    arguments: tuple[Any, ...]


class Workers:
    """Runs picklable tasks. Results do not depend on where they ran.

    Local workers divide the memory evenly. A task that needs more than its worker's share says so before it
    allocates (`limits.check_memory`), and is then run again among fewer workers.
    """

    def __init__(self, count: int | None = None, scheduler: Any = None) -> None:
        """`scheduler` is a Dask scheduler's address or a `distributed.Client`."""
        self.count = core_count(count)
        self._processes = _process_count(self.count)
        self._pool: futures.ProcessPoolExecutor | None = None
        self._cluster = None if scheduler is None else Cluster(scheduler)
        self.client = self._cluster.client if self._cluster else None
        if self._cluster:
            self.count = max(1, self._cluster.threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_pool()
        if self._cluster:
            self._cluster.close()

    def share(self, value: Any) -> Any:
        """A stand-in for a large task argument, so that it travels to each Dask worker once."""
        return self._cluster.share(value) if self._cluster else value

    def run(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], seconds: float
    ) -> Iterator[tuple[int, T]]:
        """Yields (task's index, result) as each ends.

        `seconds` estimates the whole work on one core. Give zero for work that local cores cannot share.
        """
        waiting: Iterator[_Task] = (_Task(*each) for each in enumerate(tasks))
        if self._cluster:
            yield from _run_on_cluster(self._cluster, function, waiting)
            return
        worth_spawning = seconds > (0.1 if self._pool else 2 * _SPAWN_SECONDS)
        while worth_spawning and self._processes > 1:
            crowded_out = yield from self._run_on_pool(function, waiting)
            if not crowded_out:
                return
            self._stop_pool()
            waiting = chain(crowded_out, waiting)
        with one_blas_thread():
            for task in waiting:
                yield task.number, function(*task.arguments)

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], seconds: float) -> list[T]:
        results = dict(self.run(function, tasks, seconds))
        return [results[index] for index in range(len(results))]

    def _run_on_pool(
        self, function: Callable[..., T], waiting: Iterator[_Task]
    ) -> Generator[tuple[int, T], None, list[_Task]]:
        """Returns the tasks that need more memory. After the first of them, no new task is begun."""
        pending: dict[futures.Future[T], _Task] = {}
        crowded_out: list[_Task] = []
        try:
            while True:
                for task in islice(waiting, 0 if crowded_out else _QUEUED * self._processes - len(pending)):
                    pending[self._submit(function, task.arguments)] = task
                if not pending:
                    return crowded_out
                for ended in futures.wait(pending, return_when=futures.FIRST_COMPLETED).done:
                    task = pending.pop(ended)
                    if isinstance(fault := ended.exception(), limits.Crowded):
                        fewer = max(1, self._processes - (not crowded_out))
                        self._processes = _process_count(fewer, fault.needed)
                        crowded_out.append(task)
                    else:
                        yield task.number, ended.result()
        except futures.BrokenExecutor:
            raise RmoptError(
                "a worker process died, perhaps for want of memory; "
                "finished work is kept, so run again, with fewer workers if it recurs"
            ) from None

    def _submit(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> futures.Future[T]:
        if self._pool is None:
            share = (machine.shared_memory().bytes - _IDLE_BYTES) / self._processes - _IDLE_BYTES
            self._pool = futures.ProcessPoolExecutor(
                self._processes, multiprocessing.get_context("spawn"), _start_worker, (share,)
            )
        with _parent_hidden():
            return self._pool.submit(function, *arguments)

    def _stop_pool(self) -> None:
        if self._pool is not None:
            processes = list(self._pool._processes.values())
            self._pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:  # workers hold nothing that is not returned to us
                process.terminate()
            self._pool = None


def _run_on_cluster(
    cluster: Cluster, function: Callable[..., T], waiting: Iterator[_Task]
) -> Iterator[tuple[int, T]]:
    pending: dict[Any, int] = {}
    while True:
        room = _QUEUED * max(1, cluster.threads) - len(pending)  # workers come and go
        for task in islice(waiting, max(0, room)):
            pending[cluster.submit(function, task.arguments)] = task.number
        if not pending:
            return
        ended, result = cluster.next_result(list(pending))
        yield pending.pop(ended), result


@contextmanager
def _parent_hidden() -> Iterator[None]:
    """A spawned worker copies two things that it does not need from its parent.

    It would run the user's script again. And inside joblib it would look for a start method, "loky", that
    it has not imported.
    """
    main, method = sys.modules["__main__"], multiprocessing.get_start_method(allow_none=True)
    sys.modules["__main__"] = types.ModuleType("__main__")
    multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        multiprocessing.set_start_method(method, force=True)


def _start_worker(memory_share: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    one_blas_thread()
    limits.worker_share = memory_share
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """By the parent's handle, since on Windows an orphan keeps its parent's process id."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
