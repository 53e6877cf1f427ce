"""The threads of BLAS, the library that multiplies matrices.

Its threads wait for one another by spinning. On a busy machine that makes each product take
milliseconds, however small it is. So a run keeps BLAS to one thread, except for large products.

Most builds have one limit for the process, which threadpoolctl lets only the thread that set it
change. OpenMP builds have a limit for each thread.
"""

import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

from csimaging.core.threads import thread_count

_LARGE = 2**30
"""So many multiplications take tens of milliseconds, which is long beside a wait for a core."""

_lock = threading.Lock()
_limited: ContextVar[tuple[tuple[str, int], ...]] = ContextVar("limited", default=())
"""The file of each library that this thread has limited, and the threads that it had before."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit each library that has no such limit yet. Blocks may nest."""
    with ExitStack() as stack:
        with _lock:
            found = ((it["filepath"], it["num_threads"]) for it in _libraries().info())
            if many := {file: count for file, count in found if count > 1}:
                stack.enter_context(_libraries().select(filepath=[*many]).limit(limits=1))
        stack.callback(_limited.reset, _limited.set((*_limited.get(), *many.items())))
        yield


def threads_for(multiplications: int) -> AbstractContextManager[object]:
    """Give a product or a factorisation its threads back for a while, if it is large."""
    if multiplications < _LARGE or not (before := dict(_limited.get())):
        return nullcontext()
    most = min(thread_count(), *before.values())
    lifted: AbstractContextManager[object] = (
        _libraries().select(filepath=[*before]).limit(limits=most)
    )
    return lifted


def threads_for_vector(entries: int) -> AbstractContextManager[object]:
    """The same for a matrix times a vector, where reading each entry from memory takes the time."""
    return threads_for(32 * entries)


class SharedLimit:
    """One thread of BLAS for tasks that run side by side, until the last of them ends.

    Only the thread that set the limit can lift it, so a dedicated thread does both.
    """

    def __init__(self) -> None:
        self._lock, self._tasks, self._held = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                keeper, limit = self._held.enter_context(ThreadPoolExecutor(1)), ExitStack()
                keeper.submit(limit.enter_context, one_blas_thread()).result()
                self._held.callback(lambda: keeper.submit(limit.close).result())
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._held.close()


def _libraries() -> Any:
    """NumPy's BLAS, and SciPy's once that is loaded."""
    return _found("scipy.linalg" in sys.modules)


@cache
def _found(_: bool) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
