"""Quick tasks share a call to Dask. The scheduler and the worker are threads of this process."""

import gc
import threading
import weakref
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import csimaging as cs
from csimaging.core.spec import PluginSpec
from csimaging.execution import worker
from csimaging.execution.scheduler import Scheduler, TaskGroup
from csimaging.execution.task import Method, Task

SIDE = 8


@pytest.fixture(scope="module")
def client():
    local = {"host": "tcp://127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with Client(n_workers=1, threads_per_worker=1, set_as_default=False, **local) as client:
        yield client


@pytest.fixture
def bundles(monkeypatch):
    """The numbers of the tasks in each call that the worker gets."""
    seen, perform_all = [], worker.perform_all

    def watched(messages):
        seen.append([message.number for message in messages])
        return perform_all(messages)

    monkeypatch.setattr(worker, "perform_all", watched)
    return seen


@pytest.fixture
def solve(csimg):
    """Fifty small files, of which 30.npy lacks every reading, into a folder."""
    Path("in").mkdir()
    for number, y in enumerate(np.random.default_rng(0).random((50, SIDE * SIDE // 2))):
        np.save(f"in/{number:02}.npy", y * np.nan if number == 30 else y)
    flags = {"operator": "hadamard", "shape": (SIDE, SIDE), "iterations": 2, "transform": "tv"}
    return lambda folder, **more: cs.reconstruct_files("in", folder, **flags, **more)


def test_results_and_failures_are_those_of_the_serial_run(solve, client, bundles, results):
    serial, spread = solve("serial"), solve("spread", executor=client)
    assert [record["error"] for record in spread] == [record["error"] for record in serial]
    assert [at for at, record in enumerate(spread) if record["error"]] == [30]
    assert results("spread") == results("serial")
    assert len(bundles) < 20
    assert sum(map(len, bundles)) <= 51


@pytest.mark.parametrize("limit", ["_SECONDS_A_BUNDLE", "_BYTES_A_BUNDLE", "_MOST_UNDER_WAY"])
def test_slow_or_large_tasks_go_alone(solve, client, bundles, monkeypatch, limit):
    monkeypatch.setattr(f"csimaging.execution.bundles.{limit}", 1e-9)
    solve("out", executor=client)
    assert set(map(len, bundles)) == {1}


def test_files_with_masks_of_their_own_go_alone(csimg, client, bundles):
    for number, mask in enumerate(np.random.default_rng(0).random((10, SIDE, SIDE, 2))):
        np.savez(f"{number}.npz", mask=mask, meas=mask.sum(axis=2))
    records = cs.reconstruct_files(".", "out", iterations=2, executor=client)
    assert {record["status"] for record in records} == {"done"}
    assert set(map(len, bundles)) == {1}


def test_results_are_let_go_of_without_the_garbage_collector(client, bundles, until):
    camera = cs.operator("hadamard", shape=(SIDE, SIDE), ratio=0.5)
    snapshots = np.random.default_rng(0).random((200, *camera.output_shape))
    gc.disable()
    try:
        results = cs.reconstruct_many(
            snapshots, camera, transform="tv", iterations=2, executor=client
        )
        held = [weakref.ref(result) for result in results]
        assert max(map(len, bundles)) > 1
        assert sum(result() is not None for result in held) < 50
        until(lambda: not client.has_what().popitem()[1])
    finally:
        gc.enable()


def test_ctrl_c_keeps_what_a_bundle_has_finished(client, bundles, monkeypatch):
    perform, stalled, released = worker.perform, threading.Event(), threading.Event()
    performed, kept = [], []

    def stalling(message):
        if bundles[-1].index(message.number) == 2:
            stalled.set()
            released.wait()
        reply = perform(message)
        performed.append(message.number)
        return reply

    def advance(_):
        if stalled.is_set():
            raise KeyboardInterrupt

    def feed(scheduler):
        camera = PluginSpec("operator", "hadamard", {"shape": (SIDE, SIDE), "ratio": 1.0})
        method = Method.of("tv", "gap", iterations=2)
        for number in count(1):
            tasks = [Task(camera=camera, measurements=np.ones(SIDE * SIDE), method=method)]
            accept = lambda *_, number=number: kept.append(number)  # noqa: E731
            scheduler.add(TaskGroup(tasks=tasks, accept=accept, close=repr))

    monkeypatch.setattr(worker, "perform", stalling)
    try:
        with pytest.raises(KeyboardInterrupt), Scheduler(client, advance) as scheduler:
            feed(scheduler)
        assert set(bundles[-1][:2]) <= set(kept)
        assert sorted(kept) == sorted(performed)
    finally:
        released.set()
