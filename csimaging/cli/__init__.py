"""The command line. Each module here whose name has no underscore in front is one command.

It exposes `command`, a function or a `typer.Typer` group, and imports what is slow to load only
inside its functions.
"""

import os
import sys

_INTERRUPTED = 130


def main(arguments: list[str] | tuple[str, ...] | None = None) -> int:
    """Run `csimg` and return its exit status."""
    try:
        if arguments is None:
            _prepare_process()
        from csimaging.cli._app import run

        status = run(list(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt:
        status = _INTERRUPTED
    if arguments is None:
        _ignore_ctrl_c()
        if status == _INTERRUPTED:
            # All is written. An orderly exit would wait for the threads that Ctrl-C left behind.
            sys.stdout.flush()
            os._exit(status)
    return status


def _prepare_process() -> None:
    """Collect garbage less often, as imports make many lasting objects, and lose no Ctrl-C."""
    import atexit
    import gc
    import signal
    import threading

    def press_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops a Ctrl-C that arrives in a destructor, or in a callback of the compiler."""
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
        else:
            sys.__unraisablehook__(lost)

    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    sys.unraisablehook = press_again


def _ignore_ctrl_c() -> None:
    """The work is over, and there is only the interpreter's own exit left to interrupt."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)
