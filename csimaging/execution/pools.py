"""Where tasks run: the interface of a pool, and the pool that is this process."""

from abc import ABC, abstractmethod
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from csimaging.core.errors import CsimagingError
from csimaging.execution.interrupts import TICK, in_background
from csimaging.execution.task import RunningTask, Task
from csimaging.recon.result import Result

Arrival = tuple[Task, Result | Exception]


class Pool(ABC):
    """Takes tasks while it has room, and returns their results or errors."""

    def __init__(self) -> None:
        self._pending: dict[Future[Any], Any] = {}

    @property
    def capacity(self) -> int:
        return 1

    @property
    def futures(self) -> list[Future[Any]]:
        return list(self._pending)

    def has_room(self) -> bool:
        return len(self._pending) < self.capacity

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def collect(self) -> list[Arrival]:
        """What has finished since the last call."""

    @abstractmethod
    def end(self) -> list[Arrival]:
        """Stop all work at once, and return the estimates so far."""

    def wait(self) -> None:
        """Return when a task finishes, or after a moment."""
        wait(self.futures, TICK, FIRST_COMPLETED)

    def shares(self) -> dict[Task, float]:
        """How far the running tasks have got, where that is known."""
        return {}


class InProcess(Pool):
    """One task at a time, with every core."""

    def submit(self, task: Task) -> None:
        running = RunningTask(task)
        self._pending[in_background(running.run)] = task, running

    def collect(self) -> list[Arrival]:
        done = [future for future in self._pending if future.done()]
        return [(self._pending.pop(future)[0], reply_of(future)) for future in done]

    def end(self) -> list[Arrival]:
        arrivals, unfinished, self._pending = self.collect(), self._pending.values(), {}
        return arrivals + [
            (task, found) for task, running in unfinished if (found := running.halt())
        ]

    def shares(self) -> dict[Task, float]:
        return {task: running.share for task, running in self._pending.values()}


def reply_of(future: Future[Any]) -> Any:
    """A finished future's result, or its error."""
    if future.cancelled() or isinstance(error := future.exception(), BrokenExecutor):
        return lost()
    if error and not isinstance(error, Exception):
        return CsimagingError(f"The work was cut off by {type(error).__name__}. Run it again.")
    return error or future.result()


def lost() -> CsimagingError:
    return CsimagingError(
        "The worker was lost, perhaps for lack of memory. Run again, with fewer workers or --tile."
    )
