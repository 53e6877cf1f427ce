"""A real Dask scheduler and workers on loopback. They work in a folder with none of the inputs."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import dask
import imageio.v3 as iio
import numpy as np
import psutil
import pytest
from distributed import Client

import csimaging as cs
from csimaging.execution import cluster as clusters
from csimaging.execution.worker_cache import CacheEntry


class Cluster:
    def __init__(self, folder, stack, until):
        self._folder, self._stack = folder, stack
        self._start("scheduler", "--port=0", "--scheduler-file=address.json")
        file = folder / "address.json"
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(Client(self.address, set_as_default=False))

    def worker(self, site=""):
        words = self.address, "--nthreads=1", "--no-nanny", "--local-directory=."
        return self._start("worker", *words, PYTHONPATH=str(site))

    def _start(self, *words, **environment):
        local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *local],
            cwd=self._folder,
            env=os.environ | environment | {"TMPDIR": str(self._folder)},
            stderr=subprocess.DEVNULL,
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path_factory, until):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("elsewhere"), stack, until)


def test_a_cluster_through_its_misfortunes(
    csimg, archive, results, plugins, site, cluster, until, monkeypatch
):
    """It is one test, as each process takes seconds to start."""
    remote = f"{archive} --scheduler {cluster.address}"
    plain, equipped = cluster.worker(), cluster.worker(site)
    Path("bare/csimaging").mkdir(parents=True)
    Path("bare/csimaging/__init__.py").write_text("raise ImportError('no csimaging')")
    stranger = cluster.worker(Path("bare").absolute())
    cluster.client.wait_for_workers(3)

    # A worker without csimaging is passed over.
    run = csimg(f"reconstruct in/0.npy --mask mask.npy --scheduler {cluster.address}")
    assert (run.status, run.err.count("cannot import csimaging")) == (0, 1)
    stranger.kill()
    until(lambda: len(cluster.client.nthreads()) == 2)

    # The results are the serial ones, and the mask goes to each worker once.
    sent, pack = [], CacheEntry.of
    monkeypatch.setattr(CacheEntry, "of", lambda key, it: sent.append(it.light) or pack(key, it))
    csimg.json(archive, "-o", "serial")
    csimg.json(remote, "-o", "spread")
    assert results("spread") == results("serial")
    assert sent.count(False) == 2

    camera = cs.operator("cacti", mask=np.load("mask.npy"))
    y, options = np.load("in/0.npy")[..., 0], {"tile": 16, "transform": lambda x, sigma: x / 2}
    here, there = (
        next(cs.reconstruct_many([y], camera, executor=it, **options))
        for it in (None, cluster.client)
    )
    assert np.array_equal(here.image, there.image)

    # One worker lacks the plugin, and neither has the file that its option names.
    Path("gain.txt").write_text("0.9")
    prior = "--transform probe:gain=gain.txt"
    csimg.json(f"{archive} {prior} -o serial")
    run = csimg(f"{remote} {prior} -o spread")
    assert run.status == 0, run.err
    assert run.err.count("lacks the transform probe. Install lab-plugins 1.0") == 1
    assert results("spread") == results("serial")

    # The worker that has it is killed in the middle of a snapshot, and another takes over.
    spare, log = cluster.worker(site), Path("log").absolute()
    cluster.client.wait_for_workers(3)
    log.mkdir()

    def kill():
        until((log / str(equipped.pid)).exists)
        equipped.kill()
        equipped.wait()
        (log / "go").touch()

    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill)
        csimg.json(f"{remote} {prior},stall=2,log={log} -o killed")
        killing.result()
    assert results("killed") == results("serial")

    # With none left that has it, the files fail and say why.
    spare.kill()
    until(lambda: len(cluster.client.nthreads()) == 1)
    run = csimg(f"{remote} {prior} -o none")
    assert (run.status, plain.poll()) == (1, None)
    assert run.err.count("No worker can run this") == 4


def test_jobs_listen_on_loopback_and_outlive_a_file_that_kills_them(
    csimg, picture, plugins, results, monkeypatch
):
    for name, rows in (("a", 32), ("b", 13), ("c", 30)):
        iio.imwrite(f"{name}.png", picture[:rows])
    line = "reconstruct --operator bare --iterations 3 --transform probe:fatal=13 a.png c.png"
    csimg.json(line, "-o", "serial")
    start, hosts, environment = clusters._start, set(), dict(os.environ)

    def watched(*arguments):
        client, this = start(*arguments), psutil.Process()
        for process in (this, *this.children()):
            hosts.update(it.laddr.ip for it in process.net_connections() if it.status == "LISTEN")
        return client

    monkeypatch.setattr(clusters, "_start", watched)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        run = csimg(line, "b.png", "-o", "out", "--jobs", 1)
    assert run.status == 1
    assert "b.png: The worker was lost" in run.err
    assert results("out") == results("serial")
    assert hosts == {"127.0.0.1"}
    assert dict(os.environ) == environment


def test_a_scheduler_that_is_not_there(csimg, picture, monkeypatch):
    monkeypatch.setattr(clusters, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert address in csimg.refuses("reconstruct scene.png --scheduler", address)


def test_without_dask_the_remedy_is_named(csimg, picture, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[cluster]"' in csimg.refuses("reconstruct scene.png --jobs 2")
