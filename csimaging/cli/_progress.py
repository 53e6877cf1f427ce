"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache

from csimaging.cli._console import printable, tell

Advance = Callable[[float], None]
"""Takes the share of the work that is done, from 0 to 1."""

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress(label: str) -> Iterator[Advance]:
    """Show how far the block has got, and say so if it has to compile a kernel first."""
    with compile_notice(), (_bar if sys.stderr.isatty() else _lines)(label) as show:
        yield show


@contextmanager
def until_interrupted(label: str) -> Iterator[Advance]:
    """Like `progress`, for work that says what it has done when Ctrl-C has ended the block."""
    with suppress(KeyboardInterrupt), progress(label) as show:
        yield lambda share: show(min(share, 0.99))
        show(1)


def compile_notice() -> AbstractContextManager[None]:
    """Say so, once, if the block has to compile a kernel."""
    from csimaging.core.compiled import on_compile

    return on_compile(_announce_compiling)


@cache
def _announce_compiling() -> None:
    tell("Compiling for this machine. The result is cached, so later runs start at once.")


@contextmanager
def _bar(label: str) -> Iterator[Advance]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def _lines(label: str) -> Iterator[Advance]:
    due = 0.0

    def show(share: float) -> None:
        nonlocal due
        if time.monotonic() >= due or share >= 1:
            due = time.monotonic() + _SECONDS_BETWEEN_LINES
            tell(f"{label}: {share:.0%}")

    yield show
