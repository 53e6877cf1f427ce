"""Ctrl-C that takes effect at once, yet never while a result is being stored.

Python raises KeyboardInterrupt only in the main thread, between calls. A factorisation or the
compiler would hold it back for many seconds, or swallow it, so such work runs in another thread.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

Value = TypeVar("Value")

TICK = 0.1
"""The seconds that a wait lasts at most. On Windows, Ctrl-C cannot cut one short."""


def in_background(work: Callable[[], Value]) -> Future[Value]:
    """Start `work` in a thread that does not keep the process alive."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return future


def interruptibly(work: Callable[[], Value]) -> Value:
    """Return `work()`. Ctrl-C abandons it, so it must write no file."""
    future = in_background(work)
    while not future.done():
        wait([future], TICK)
    return future.result()


def hide_ctrl_c_from_children() -> None:
    """Block SIGINT in this thread and the processes it starts. A terminal sends it to them all."""
    if hasattr(signal, "pthread_sigmask"):
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # Starting it later would lift the mask.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


@contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended, unless it is pressed twice."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = False

    def note(*_: object) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt
