"""Start a local Dask cluster, or join one that runs. Only this and `dask_pool` import Dask."""

import logging
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from csimaging.core.errors import InputError
from csimaging.core.threads import thread_count, thread_limit
from csimaging.execution.interrupts import hide_ctrl_c_from_children, in_background, interruptibly

_LOOPBACK = "127.0.0.1"
_SECONDS_TO_CONNECT = 10
_SECONDS_TO_CLOSE, _SECONDS_WHEN_HURRIED = 10, 0.3
_LEAN = {
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}
"""Dask's monitors would take their time from the cores that the workers need."""


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    """Refuse flags that cannot work, before anything is read."""
    if jobs is not None and scheduler is not None:
        raise InputError(
            "--jobs starts a cluster and --scheduler joins one. Give only one of them."
        )
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}.")
    if (jobs, scheduler) != (None, None) and not find_spec("distributed"):
        raise InputError(
            "--jobs and --scheduler need Dask. In the clone of csimaging, run: "
            'pip install ".[cluster]"'
        )


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of `jobs` new workers or of `scheduler`. With neither, None."""
    if jobs is None and scheduler is None:
        yield None
        return
    from threadpoolctl import threadpool_limits

    with ExitStack() as settings, _closed_in_time() as running:
        settings.enter_context(_quiet())
        if jobs is None:
            yield interruptibly(lambda: _join(str(scheduler), running))
            return
        scratch = settings.enter_context(
            tempfile.TemporaryDirectory(prefix="csimg-", ignore_cleanup_errors=True)
        )
        settings.enter_context(_local_settings(jobs, scratch))
        client = interruptibly(lambda: _start(jobs, running))
        with thread_limit(1), threadpool_limits(1):  # The cores are the workers'.
            yield client


def _join(address: str, running: ExitStack) -> Any:
    from distributed import Client

    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except Exception as error:  # A bad address and a silent host fail in many ways.
        raise InputError(
            f"Cannot reach a scheduler at {address} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
    running.callback(client.close)
    return client


def _start(jobs: int, running: ExitStack) -> Any:
    from distributed import Client, LocalCluster

    hide_ctrl_c_from_children()  # Workers must survive it to return their estimates.
    cluster = LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        memory_limit=0,
        host=_LOOPBACK,
        # With no address, the scheduler's web server would listen on every interface.
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    running.callback(cluster.close)
    client = Client(cluster, set_as_default=False, direct_to_workers=True)
    running.callback(client.close)
    return client


@contextmanager
def _local_settings(jobs: int, scratch: str) -> Iterator[None]:
    import dask
    import distributed  # noqa: F401 (it brings the defaults that are replaced here)

    before, share = dict(os.environ), str(max(thread_count() // jobs, 1))
    for library in ("OMP", "MKL", "OPENBLAS"):
        os.environ.setdefault(f"{library}_NUM_THREADS", share)
    os.environ["PYTHONWARNINGS"] = "ignore"  # Those about the data come back with the results.
    # Dask's own variables would have malloc hand every array back, and fault it in again.
    unset = dict.fromkeys(dask.config.get("distributed.nanny.pre-spawn-environ", {}))
    own = {"temporary-directory": scratch, "distributed.nanny.pre-spawn-environ": unset}
    try:
        with dask.config.set(_LEAN | own):
            yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def _quiet() -> Iterator[None]:
    """Turn logging off, since Dask logs tracebacks for errors that csimg reports itself."""
    logging.disable(logging.NOTSET if os.environ.get("CSIMG_DEBUG") == "1" else logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def _closed_in_time() -> Iterator[ExitStack]:
    """Close the stack with a timeout, a short one after Ctrl-C. Workers end with this process."""
    running, patience = ExitStack(), float(_SECONDS_TO_CLOSE)
    try:
        yield running
    except KeyboardInterrupt:
        patience = _SECONDS_WHEN_HURRIED
        raise
    finally:
        wait([in_background(running.close)], patience)
