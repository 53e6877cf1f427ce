"""Spreads a batch of small scenes over all cores when --jobs is not given.

A small scene keeps one core busy, so the other cores get processes of their own. Those take about
a second to start, and so are started only for a batch that will outlast that. This process keeps
solving meanwhile.
"""

import multiprocessing
import signal
import warnings
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

from csimaging.core.threads import thread_count, thread_limit
from csimaging.execution.executor_pool import OnExecutor
from csimaging.execution.interrupts import hide_ctrl_c_from_children, in_background
from csimaging.execution.pools import Arrival, InProcess, Pool
from csimaging.execution.task import Task
from csimaging.recon.result import Result

_SECONDS_TO_START = 1.0
_SMALL_VALUES, _SMALL_SECONDS = 2**20, 2.0
"""A larger or slower task uses the cores by itself, and may need the memory."""


class WithSpareCores(Pool):
    """Runs about `expected` tasks, in this process and in as many more as save time."""

    def __init__(self, expected: int) -> None:
        super().__init__()
        self._left, self._cores, self._here = expected, thread_count(), InProcess()
        self._starting: Future[OnExecutor] | None = None
        self._helpers: OnExecutor | None = None
        self._usable, self._cleanup = True, ExitStack()

    @property
    def futures(self) -> list[Future[Any]]:
        return [future for pool in self._pools for future in pool.futures]

    def has_room(self) -> bool:
        return any(pool.has_room() for pool in self._pools[: 1 + self._usable])

    def submit(self, task: Task) -> None:
        self._left -= 1
        if self._helpers and not self._here.has_room():
            try:
                self._helpers.submit(task)
                return
            except BrokenExecutor:
                self._usable = False
        with thread_limit(1 if self._helpers else self._cores):
            self._here.submit(task)

    def collect(self) -> list[Arrival]:
        arrivals = [arrival for pool in self._pools for arrival in pool.collect()]
        if not self._starting and (count := max(map(self._helpers_for, arrivals), default=0)):
            self._starting = in_background(lambda: self._start(count))
        if self._starting and self._starting.done() and self._usable and not self._helpers:
            from threadpoolctl import threadpool_limits

            self._usable = not self._starting.exception()
            if self._usable:
                self._helpers = self._starting.result()
                self._cleanup.enter_context(threadpool_limits(1))
        return arrivals

    def end(self) -> list[Arrival]:
        with self._cleanup:
            return [arrival for pool in self._pools for arrival in pool.end()]

    def shares(self) -> dict[Task, float]:
        return self._here.shares()

    @property
    def _pools(self) -> list[Pool]:
        return [self._here, self._helpers] if self._helpers else [self._here]

    def _helpers_for(self, arrival: Arrival) -> int:
        """How many more processes would save time, if the remaining tasks are like this one."""
        if not isinstance(result := arrival[1], Result):
            return 0
        small = result.image.size <= _SMALL_VALUES and result.seconds <= _SMALL_SECONDS
        paying = int(self._left * result.seconds / _SECONDS_TO_START)
        return min(paying, self._cores - 1, self._left) if small else 0

    def _start(self, count: int) -> OnExecutor:
        hide_ctrl_c_from_children()
        executor = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare)
        self._cleanup.callback(_stop, executor)
        for ready in [executor.submit(int) for _ in range(count)]:
            ready.result()
        return OnExecutor(executor, tasks_per_host=count + 1)


def _prepare() -> None:
    import numba  # noqa: F401 (a helper counts as ready once the slow imports are done)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # Those about the data come back with the results.


def _stop(executor: ProcessPoolExecutor) -> None:
    """All results are in, or unwanted, so nobody waits for a helper that is busy or starting."""
    for helper in multiprocessing.active_children():
        helper.kill()
    executor.shutdown(cancel_futures=True)
