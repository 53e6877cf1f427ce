"""Sends quick tasks in bundles, since Dask costs the client some 8 ms for each call."""

import weakref
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any

from csimaging.execution.pools import reply_of
from csimaging.execution.task import Task
from csimaging.execution.worker import Message
from csimaging.recon.result import Result

_MOST_IN_A_BUNDLE, _SECONDS_A_BUNDLE, _BYTES_A_BUNDLE = 12, 1.0, 2**24
_MOST_UNDER_WAY = 384
"""Tasks. Every other one may hold a file open, and some systems allow only 256 of those."""


class Bundler:
    """Gives each message a future of its own, and sends the messages `size` at a time.

    Only tasks with the same plugins as the last one that was solved are known to be quick. So a
    large file after small ones, or one with a mask of its own, goes alone.
    """

    def __init__(self, dispatch: Callable[[list[Message]], Future[Any]]) -> None:
        self.size = 1
        self._dispatch = dispatch
        self._waiting: dict[Future[Any], Message] = {}
        self._sizes: dict[tuple[str, ...], int] = {}

    def learn(self, task: Task, result: Result, bundles: int) -> None:
        """Size the bundles of tasks like this one, given how many may be under way."""
        most = min(
            _MOST_IN_A_BUNDLE,
            _SECONDS_A_BUNDLE / max(result.seconds, 1e-6),
            _BYTES_A_BUNDLE / result.image.nbytes,
            _MOST_UNDER_WAY / bundles,
        )
        self._sizes = {_plugin_digests(task): max(int(most), 1)}

    def add(self, task: Task, message: Message) -> Future[Any]:
        self.size = self._sizes.get(_plugin_digests(task), 1)
        if self.size == 1:
            self.flush()
        future: Future[Any] = Future()
        self._waiting[future] = message
        if len(self._waiting) >= self.size:
            self.flush()
        return future

    def flush(self) -> None:
        """Send what is waiting, however little."""
        if waiting := self._waiting:
            self._waiting = {}
            share_out(self._dispatch([*waiting.values()]), [*waiting])


def share_out(whole: Future[Any], parts: list[Future[Any]]) -> None:
    """Give each part its own reply from `whole`, or the error if `whole` failed."""

    def hand_over(done: Future[Any]) -> None:
        replies = reply_of(done)
        for place, part in enumerate(parts):
            with suppress(InvalidStateError):  # It was cancelled.
                part.set_result(replies[place] if isinstance(replies, list) else replies)

    def cancel(part: Future[Any]) -> None:
        if part.cancelled() and (running := source()):
            running.cancel()

    source = weakref.ref(whole)  # A cycle would keep the results, here and on the worker.
    for part in parts:
        part.add_done_callback(cancel)
    whole.add_done_callback(hand_over)


def _plugin_digests(task: Task) -> tuple[str, ...]:
    return tuple(spec.digest for spec in task.specs)
