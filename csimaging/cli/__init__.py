"""The command line. Each module here whose name has no underscore in front is one command.

It exposes `command`, a function or a `typer.Typer` group, and imports what is slow to load only
inside its functions.
"""

import atexit
import gc
import os
import pkgutil
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from csimaging import __version__
from csimaging.cli._errors import INTERRUPTED, exit_status

_FIRST = ("reconstruct", "inspect", "sense", "patterns", "compare")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `csimg` and return its exit status."""
    if arguments is None:
        _spare_the_collector()
        sys.unraisablehook = _press_again
    words = list(sys.argv[1:] if arguments is None else arguments)
    line = ["csimg", *words]
    status = exit_status(lambda: _app(words)(words or ["--help"], prog_name="csimg", obj=line))
    if status == INTERRUPTED and arguments is None:
        # All is written. An orderly exit would wait for the threads that Ctrl-C left behind.
        sys.stdout.flush()
        os._exit(status)
    return status


def _spare_the_collector() -> None:
    """Imports make countless lasting objects, which need no scanning as they come, nor at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _press_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that arrives in a destructor, or in a callback of the compiler."""
    if lost.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(lost)


def _app(words: list[str]) -> typer.Typer:
    """The application, with only the command that `words` ask for if they name one."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    names.sort(key=lambda name: (*_FIRST, name).index(name))
    for name in words[:1] if words and words[0] in names else names:
        command = import_module(f"{__name__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"csimg {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Compressive imaging: from a camera's measurements to pictures, video and spectral cubes."""
