"""Tasks on any `concurrent.futures` executor."""

import os
from concurrent.futures import wait
from dataclasses import dataclass
from typing import Any

from csimaging.core.errors import PluginError
from csimaging.core.spec import PluginSpec, Prebuilt
from csimaging.execution import worker
from csimaging.execution.interrupts import TICK
from csimaging.execution.pools import Arrival, Pool, lost, reply_of
from csimaging.execution.task import Task
from csimaging.execution.worker_cache import CacheEntry
from csimaging.recon.result import Result

_TASKS_A_THREAD = 3
"""One running, one queued, and one to cover the time in which a file is read or written."""


@dataclass(frozen=True)
class Submission:
    """A task in a pool, and how often workers have refused it."""

    number: int
    task: Task
    refused: int = 0

    @property
    def requirements(self) -> tuple[worker.Requirement, ...]:
        plugins = [it.plugin for it in self.task.specs if not isinstance(it, Prebuilt)]
        return tuple((it.kind, it.name, it.package, it.version) for it in plugins)


class OnExecutor(Pool):
    """Tasks go without their masks. A worker that does not have one yet asks for it."""

    def __init__(self, executor: Any, tasks_per_host: int | None = None) -> None:
        super().__init__()
        self._executor, self._run, self._count = executor, os.urandom(8).hex(), 0
        self._threads = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self._tasks_per_host = tasks_per_host or self._threads

    @property
    def capacity(self) -> int:
        return _TASKS_A_THREAD * self._threads

    def submit(self, task: Task) -> None:
        self._send(self._submission(task))

    def collect(self) -> list[Arrival]:
        arrivals = []
        for future in [future for future in self._pending if future.done()]:
            submission = self._pending.pop(future)
            if reply := self._settle(submission, reply_of(future)):
                arrivals.append((submission.task, reply))
        return arrivals

    def end(self) -> list[Arrival]:
        estimates, arrivals = self._halt(), list[Arrival]()
        for future, submission in self._pending.items():
            reply = reply_of(future) if future.done() else None
            if result := reply if isinstance(reply, Result) else estimates.get(submission.number):
                arrivals.append((submission.task, result))
            future.cancel()
        self._pending = {}
        return arrivals

    def _submission(self, task: Task) -> Submission:
        self._count += 1
        return Submission(self._count, task)

    def _halt(self) -> dict[int, Result | None]:
        """Stop threads and return their estimates. Processes get Ctrl-C from the terminal."""
        estimates = worker.end(self._run)
        if not estimates:
            wait([future for future in self._pending if not future.cancel()], 5 * TICK)
        return estimates

    def _settle(self, submission: Submission, reply: Any) -> Result | Exception | None:
        """Return a submission's result or error, or None if it was sent again."""
        if not isinstance(reply, worker.Refusal):
            return reply if isinstance(reply, Result | Exception) else lost()
        if reply.unable:
            return PluginError(f"A worker {reply.unable}.")
        self._send(submission, carry=True)
        return None

    def _send(self, submission: Submission, carry: bool = False) -> None:
        future = self._executor.submit(worker.perform, self._message(submission, carry))
        self._pending[future] = submission

    def _message(self, submission: Submission, carry: bool = False) -> worker.Message:
        task = submission.task
        return worker.Message(
            run=self._run,
            number=submission.number,
            task=task.with_specs(lambda spec: PluginSpec(spec.kind, self._key(spec))),
            entries=tuple(self._entry(spec) for spec in task.specs if carry or spec.light),
            requirements=submission.requirements,
            tasks_per_host=self._tasks_per_host,
        )

    def _key(self, spec: PluginSpec) -> str:
        return f"{self._run}-{spec.digest}"

    def _entry(self, spec: PluginSpec) -> CacheEntry:
        return CacheEntry.of(self._key(spec), spec)
