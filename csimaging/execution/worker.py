"""What runs on a worker, be it a thread, a process or another machine."""

from contextlib import nullcontext
from dataclasses import dataclass

from csimaging.core import registry
from csimaging.core.blas import SharedLimit
from csimaging.core.errors import CsimagingError
from csimaging.core.threads import thread_count, thread_limit
from csimaging.execution import worker_cache
from csimaging.execution.task import RunningTask, Task
from csimaging.recon.result import Result

Requirement = tuple[registry.Kind, str, str, str]
"""A plugin's kind, name, package and version."""

_running: dict[tuple[str, int], RunningTask] = {}
_unsent: dict[tuple[str, int], Result] = {}
_ended: set[str] = set()
_blas = SharedLimit()


@dataclass(frozen=True, kw_only=True)
class Message:
    """A task as sent to a worker. Each spec is a stub, whose name is a key in `worker_cache`."""

    run: str
    number: int
    task: Task
    entries: tuple[worker_cache.CacheEntry, ...]
    requirements: tuple[Requirement, ...]
    tasks_per_host: int
    """How many tasks may run on one machine at once."""

    @property
    def ticket(self) -> tuple[str, int]:
        return self.run, self.number


@dataclass(frozen=True)
class Refusal:
    """Why a worker did not begin: it wants entries, or is `unable` to run a plugin."""

    wanted: tuple[str, ...] = ()
    unable: str | None = None
    worker: str | None = None


Reply = Result | Refusal | None


def perform(message: Message) -> Reply:
    """Solve a task, unless its run has ended."""
    if message.run in _ended:
        return None
    if reason := next(filter(None, map(_unmet, message.requirements)), None):
        return Refusal(unable=reason)
    keys = [spec.name for spec in message.task.specs]
    specs = {key: spec for key in keys if (spec := worker_cache.find(key))}
    specs |= {entry.key: worker_cache.keep(entry) for entry in message.entries}
    if wanted := tuple(key for key in keys if key not in specs):
        return Refusal(wanted)
    ticket, threads = message.ticket, max(thread_count() // message.tasks_per_host, 1)
    running = _running[ticket] = RunningTask(message.task.with_specs(lambda r: specs[r.name]))
    try:
        with thread_limit(threads), _blas.held() if message.tasks_per_host > 1 else nullcontext():
            return running.run()
    finally:
        _running.pop(ticket, None)


def perform_all(messages: list[Message]) -> list[Reply]:
    """Solve tasks in turn. One that fails in a bundle is refused, so that it is resent alone."""
    replies: list[Reply] = []
    try:
        for message in messages:
            try:
                replies.append(perform(message))
            except BaseException:
                if len(messages) == 1:
                    raise
                replies.append(Refusal())
            if isinstance(replies[-1], Result):
                _unsent[message.ticket] = replies[-1]
    finally:
        for message in messages:
            _unsent.pop(message.ticket, None)
    return replies


def end(run: str) -> dict[int, Result | None]:
    """Stop a run's tasks and free its specs. Return the estimates so far, by number."""
    _ended.add(run)
    worker_cache.clear(run)
    halted = {ticket: it.halt() for ticket, it in _running.copy().items() if ticket[0] == run}
    return {number: it for (owner, number), it in (halted | _unsent).items() if owner == run}


def _unmet(need: Requirement) -> str | None:
    kind, name, package, version = need
    try:
        plugin = registry.find(kind, f"{package}/{name}")
    except CsimagingError:
        return f"lacks the {kind} {name}. Install {package} {version} there"
    try:
        plugin.load()
    except CsimagingError as error:
        return f"has a broken plugin. {str(error).rstrip('.')}"
    if plugin.version != version:
        return f"has {package} {plugin.version}, so its results may differ. Install {version} there"
    return None
