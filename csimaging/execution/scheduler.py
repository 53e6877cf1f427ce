"""Submits tasks to a pool, a few at a time, and collects their results."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

from csimaging.core.errors import InputError
from csimaging.execution.interrupts import ctrl_c_deferred, interruptibly
from csimaging.execution.pools import Arrival, InProcess, Pool
from csimaging.execution.snapshot import PendingSnapshot
from csimaging.execution.task import Task
from csimaging.execution.tiles import Tile
from csimaging.recon.result import Result


def reraise(error: Exception | None) -> None:
    if error:
        raise error


@dataclass(kw_only=True, eq=False)
class TaskGroup:
    """Snapshots that succeed or fail together, such as those of one file."""

    tasks: Iterable[Task]
    """One for each snapshot. They are taken one at a time, so they may be read lazily."""
    count: int = 1
    accept: Callable[[int, Result], object]
    """Takes each snapshot's index and result, as they come. An error in it fails the group."""
    close: Callable[[Exception | None], object] = reraise
    """Called once: after the last result, on Ctrl-C, or with the error that ended the group."""
    tiles: Sequence[Tile] = ()
    pending: list[PendingSnapshot] = field(default_factory=list, init=False)
    furthest: int = field(default=-1, init=False)
    """The highest index of a snapshot for which there is an estimate."""


class Scheduler:
    """Feeds groups of tasks to a pool. Use it in a `with` block, whose end waits for them all.

    On Ctrl-C, each open group gets the estimates so far and is closed. `advance` is told how many
    groups are done, in fractions.
    """

    def __init__(self, executor: object, advance: Callable[[float], object] = float) -> None:
        self._pool, self._advance, self._done = _pool_for(executor), advance, 0.0
        self._open: dict[TaskGroup, None] = {}
        self._tasks: dict[Task, tuple[TaskGroup, PendingSnapshot, int]] = {}
        self._feeding: TaskGroup | None = None

    @property
    def capacity(self) -> int:
        """The most tasks that are under way at once."""
        return self._pool.capacity

    def __enter__(self) -> "Scheduler":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            while error is None and self._tasks:
                self.wait()
        except BaseException as late:
            error = late
            raise
        finally:
            estimates = self._pool.end()
            if isinstance(error, KeyboardInterrupt):
                self._salvage(estimates)

    def add(self, group: TaskGroup) -> None:
        """Return once the group's last task is under way, handing on results meanwhile."""
        self._open[group], self._feeding = None, group
        snapshots = (PendingSnapshot(task, group.tiles) for task in group.tasks)
        for _ in range(group.count):
            try:
                snapshot = interruptibly(lambda: next(snapshots))
            except Exception as error:
                self._close(group, error)
                break
            self._feed(group, snapshot)
            if group not in self._open:
                break
        self._feeding = None
        with ctrl_c_deferred():
            self._close_if_done(group)
        self._gather()  # Results need not wait for a slow source to fill the pool.
        self._make_room()

    def skip(self) -> None:
        """Count a group that needs no work."""
        self._done += 1
        self._advance(self._done)

    def wait(self) -> None:
        """Wait a moment for results, and hand them on."""
        self._pool.wait()
        self._gather()

    def _make_room(self) -> None:
        while not self._pool.has_room():
            self.wait()

    def _gather(self) -> None:
        with ctrl_c_deferred():
            arrivals = self._pool.collect()
            for arrival in arrivals:
                self._receive(*arrival)
        if any(_is_interrupted(reply) for _, reply in arrivals):
            raise KeyboardInterrupt
        running = self._pool.shares().items()
        self._advance(self._done + sum(share * self._weight(task) for task, share in running))

    def _feed(self, group: TaskGroup, snapshot: PendingSnapshot) -> None:
        group.pending.append(snapshot)
        for place, task in enumerate(snapshot.parts()):
            self._make_room()
            if group not in self._open:
                return
            with ctrl_c_deferred():
                self._tasks[task] = group, snapshot, place
                self._pool.submit(task)

    def _weight(self, task: Task) -> float:
        group = self._tasks[task][0]
        return 1 / (max(group.count, 1) * (len(group.tiles) or 1))

    def _receive(self, task: Task, reply: Result | Exception) -> None:
        self._done += self._weight(task)
        group, snapshot, place = self._tasks.pop(task)
        if group not in self._open:
            return
        if isinstance(reply, Exception):
            self._close(group, reply)
            return
        snapshot.results[place] = reply
        group.furthest = max(group.furthest, task.index)
        if len(snapshot.results) >= len(group.tiles) and not _is_interrupted(reply):
            self._hand_on(group, snapshot)
            self._close_if_done(group)

    def _hand_on(self, group: TaskGroup, snapshot: PendingSnapshot) -> None:
        group.pending.remove(snapshot)
        try:
            group.accept(snapshot.task.index, snapshot.result())
        except Exception as error:
            self._close(group, error)

    def _close_if_done(self, group: TaskGroup) -> None:
        if group is not self._feeding and group in self._open and not group.pending:
            self._close(group, None)

    def _close(self, group: TaskGroup, error: Exception | None) -> None:
        del self._open[group]
        group.close(error)

    def _salvage(self, estimates: list[Arrival]) -> None:
        """After Ctrl-C, deliver all snapshots up to the last with an estimate, leaving no gap."""
        for arrival in estimates:
            self._receive(*arrival)
        for group in list(self._open):
            for snapshot in [it for it in group.pending if it.task.index <= group.furthest]:
                if group in self._open:
                    self._hand_on(group, snapshot)
            if group in self._open:
                self._close(group, None)


def _pool_for(executor: object) -> Pool:
    if executor is None or isinstance(executor, Pool):
        return executor or InProcess()
    if hasattr(executor, "get_executor") and hasattr(executor, "scheduler_info"):
        from csimaging.execution.dask_pool import OnDask

        return OnDask(executor)
    if isinstance(executor, Executor):
        from csimaging.execution.executor_pool import OnExecutor

        return OnExecutor(executor)
    raise InputError(
        f"The executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
    )


def _is_interrupted(reply: Result | Exception) -> bool:
    return isinstance(reply, Result) and reply.stop_reason == "interrupted"
