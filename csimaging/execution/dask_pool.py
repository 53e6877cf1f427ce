"""Tasks on a Dask cluster, whose workers may come, go, or lack a plugin."""

import threading
import time
import warnings
from collections import Counter, defaultdict
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import dask
from distributed import KilledWorker, get_worker
from distributed.comm.addressing import get_address_host

from csimaging.core.errors import CsimagingError, PluginError
from csimaging.execution import worker, worker_cache
from csimaging.execution.bundles import Bundler, share_out
from csimaging.execution.executor_pool import OnExecutor, Submission
from csimaging.execution.interrupts import TICK, in_background
from csimaging.execution.pools import Arrival, lost
from csimaging.execution.task import Task
from csimaging.recon.result import Result

_SECONDS_BETWEEN_COUNTS = 2
_SECONDS_TO_HALT = 1
_MOST_REFUSALS = 3
"""After this many refusals, a task is sent with its masks, so that any worker can run it."""


class OnDask(OnExecutor):
    """Masks go straight to the workers that ask, and not into the graph.

    Dask would send tasks to where their data is, drop its spare copies, and lose it with a worker.
    """

    def __init__(self, client: Any) -> None:
        super().__init__(client)
        self._workers: set[str] = set()
        self._without_csimaging: set[str] = set()
        self._counted = -float("inf")
        self._unable: dict[tuple[worker.Requirement, ...], set[str]] = defaultdict(set)
        self._supplying: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._suspects: list[Submission] = []
        self._alone: Submission | None = None
        self._bundler = Bundler(self._dispatch)

    @property
    def capacity(self) -> int:
        return super().capacity * self._bundler.size

    def has_room(self) -> bool:
        if time.monotonic() > self._counted + _SECONDS_BETWEEN_COUNTS:
            self._count_workers()
        return not self._alone and not self._suspects and super().has_room()

    def submit(self, task: Task) -> None:
        submission = self._submission(task)
        self._pending[self._bundler.add(task, self._message(submission))] = submission

    def wait(self) -> None:
        if len(self._pending) < self.capacity:  # There is room, so no more tasks are coming now.
            self._bundler.flush()
        super().wait()

    def collect(self) -> list[Arrival]:
        """Dask blames every task that a dead worker held, so each gets one more try, alone."""
        arrivals = super().collect()
        if not self._pending:
            self._alone = self._suspects.pop() if self._suspects else None
            if self._alone:
                self._send(self._alone)
        return arrivals

    def _count_workers(self) -> None:
        try:
            threads = self._executor.nthreads()
        except Exception as error:  # A closed connection shows as errors of many types.
            raise CsimagingError(
                f"The scheduler no longer answers ({error}). Start it, and run again."
            ) from error
        hosts: Counter[str] = Counter()
        for address, count in threads.items():
            hosts[get_address_host(address)] += count
        self._probe(set(threads) - self._workers - self._without_csimaging)
        self._workers, self._counted = set(threads) - self._without_csimaging, time.monotonic()
        if threads and not self._workers:
            raise PluginError("No worker can import csimaging. Install it on each, and run again.")
        self._threads = max(hosts.total(), 1)
        self._tasks_per_host = max(hosts.values(), default=self._tasks_per_host)
        if not threads and not self._count:
            warnings.warn("The scheduler has no workers yet. Waiting for one.", stacklevel=1)

    def _probe(self, addresses: set[str]) -> None:
        """Find the workers that lack csimaging itself. A task would bring such a worker down."""
        ask = partial(
            self._executor.run, worker_cache.lacks, "", workers=[*addresses], on_error="return"
        )
        for address, answer in (ask() if addresses else {}).items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                self._without_csimaging.add(address)
                warnings.warn(
                    f"The worker {address} cannot import csimaging, and gets no work.", stacklevel=1
                )

    def _settle(self, submission: Submission, reply: Any) -> Result | Exception | None:
        if isinstance(reply, KilledWorker):
            if self._alone:
                return lost()
            self._suspects.append(submission)
            return None
        if isinstance(reply, Result):
            self._bundler.learn(submission.task, reply, super().capacity)
        if not isinstance(reply, worker.Refusal) or reply.worker is None:
            return super()._settle(submission, reply)
        if reply.unable:
            return self._send_elsewhere(submission, reply.worker, reply.unable)
        if reply.wanted:
            supplying = in_background(partial(self._supply, submission, reply.worker, reply.wanted))
            self._pending[supplying] = replace(submission, refused=submission.refused + 1)
        else:
            self._send(submission, submission.refused >= _MOST_REFUSALS, reply.worker)
        return None

    def _supply(
        self, submission: Submission, address: str, keys: tuple[str, ...]
    ) -> worker.Refusal:
        """Send a worker what it asked for, unless it has it by now. Return an empty refusal."""
        wanted = [spec for spec in submission.task.specs if self._key(spec) in keys]
        run = partial(self._executor.run, workers=[address])
        with self._supplying[address], suppress(OSError):  # If it has gone, the next will ask.
            for spec in wanted if address in self._executor.nthreads() else ():
                if any(run(worker_cache.lacks, self._key(spec)).values()):
                    run(_keep, self._entry(spec))
        return worker.Refusal(worker=address)

    def _send_elsewhere(
        self, submission: Submission, address: str, reason: str
    ) -> Exception | None:
        unable, text = self._unable[submission.requirements], f"The worker {address} {reason}."
        known = address in unable
        unable.add(address)
        self._count_workers()
        if not self._workers - unable:
            return PluginError(f"No worker can run this. {text}")
        if not known:
            warnings.warn(f"{text} The other workers take its share.", stacklevel=1)
        self._send(submission)
        return None

    def _send(self, submission: Submission, carry: bool = False, prefer: str | None = None) -> None:
        """A task that is sent again goes alone."""
        future: Future[Any] = Future()
        self._pending[future] = submission
        share_out(self._dispatch([self._message(submission, carry)], prefer), [future])

    def _dispatch(self, messages: list[worker.Message], prefer: str | None = None) -> Future[Any]:
        unable = self._unable[messages[0].requirements] | self._without_csimaging
        chosen = [prefer] if prefer else sorted(self._workers - unable) if unable else None
        place = {"workers": chosen, "allow_other_workers": True} if chosen else {}
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            executor = self._executor.get_executor(pure=False, **place)
            future: Future[Any] = executor.submit(_perform, _Sealed(messages))
        return future

    def _halt(self) -> dict[int, Result | None]:
        asking = in_background(lambda: self._executor.run(worker.end, self._run, on_error="ignore"))
        wait([asking], _SECONDS_TO_HALT)
        answers = asking.result().values() if asking.done() and not asking.exception() else ()
        wait(self._pending, TICK)  # for results that were on their way
        return {number: found for answer in answers for number, found in answer.items()}


class _Sealed:
    """Hides messages from Dask, which would search a list and its dataclasses for futures."""

    def __init__(self, messages: list[worker.Message]) -> None:
        self.messages = messages


def _perform(bundle: _Sealed) -> list[worker.Reply]:
    address = get_worker().address
    return [
        replace(reply, worker=address) if isinstance(reply, worker.Refusal) else reply
        for reply in worker.perform_all(bundle.messages)
    ]


def _keep(entry: worker_cache.CacheEntry) -> None:
    worker_cache.keep(entry)
