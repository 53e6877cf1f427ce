"""Progress on standard error, with a notice when a kernel is compiled."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from csimaging.cli._console import log
from csimaging.recon.progress import Advance, progress_bar


@contextmanager
def progress(label: str) -> Iterator[Advance]:
    """Show how far the block has got, and say so if it has to compile a kernel first."""
    with compile_notice(), progress_bar(label) as advance:
        yield advance


def compile_notice() -> AbstractContextManager[None]:
    """Say so, once, if the block has to compile a kernel."""
    from csimaging.core.compiled import on_compile

    return on_compile(_announce_compiling)


@cache
def _announce_compiling() -> None:
    log("Compiling for this machine. The result is cached, so later runs start at once.")
