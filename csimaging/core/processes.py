"""Forked processes, for work that is too much Python to gain from threads."""

import io
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from csimaging.core.threads import thread_count

Value = TypeVar("Value")

_inherited: list[Callable[[], Any]] = []
"""In a child, the jobs of its parent."""


def in_processes(jobs: Sequence[Callable[[], Value]]) -> Iterator[Value]:
    """Yield the result of each job, in order. This process and its children take them in turn.

    A child inherits the jobs and all that is imported, so only the results need to be pickled.
    Forking is safe on Linux alone, and elsewhere this process does every job.
    """
    count = min(thread_count(), len(jobs))
    if count < 2 or sys.platform != "linux" or multiprocessing.parent_process():
        yield from (job() for job in jobs)
        return
    pool = ProcessPoolExecutor(count - 1, multiprocessing.get_context("fork"), _begin, (jobs,))
    try:
        theirs = {k: pool.submit(_run, k) for k in range(len(jobs)) if k % count}
        for k, job in enumerate(jobs):
            yield theirs[k].result() if k in theirs else job()
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(jobs: Sequence[Callable[[], Any]]) -> None:
    """Set up a child. It leaves Ctrl-C to its parent, and ends if the parent is killed."""
    _inherited[:] = jobs
    sys.stdout = sys.stderr = io.StringIO()  # A progress bar may have held their locks at the fork.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(index: int) -> Any:
    return _inherited[index]()
