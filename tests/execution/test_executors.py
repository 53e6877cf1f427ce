"""The library's calls, on executors that are not Dask."""

import pickle
import threading
import time
import tracemalloc
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import h5py
import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from threadpoolctl import threadpool_info

import csimaging as cs
from csimaging.acquisition.loading import acquire, acquire_scene
from csimaging.acquisition.request import Request
from csimaging.core.spec import Prebuilt
from csimaging.core.threads import thread_count
from csimaging.execution.task import Method, Task, solve


class Wire(Executor):
    """One worker that is given only bytes."""

    _max_workers = 1

    def __init__(self):
        self.sent = []

    def submit(self, function, /, *arguments):
        self.sent.append(pickle.dumps((function, arguments)))
        function, arguments = pickle.loads(self.sent[-1])
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


@pytest.fixture
def camera():
    return cs.operator("cacti", shape=(24, 28, 4))


@pytest.fixture
def snapshots(camera, frames):
    return [camera.forward(frames[..., first : first + 4]) for first in range(12)]


@pytest.mark.filterwarnings("ignore:The result does not explain")  # The bounds clip the scene.
@pytest.mark.parametrize("executor", [lambda: None, Wire, lambda: ThreadPoolExecutor(3)])
def test_results_are_those_of_reconstruct_in_order(camera, snapshots, executor):
    buffer = np.empty_like(snapshots[0])
    refilled = (np.copyto(buffer, y) or buffer for y in snapshots)
    options = {"transform": "tv", "iterations": 9, "bounds": (0, 150)}
    results = list(cs.reconstruct_many(refilled, camera, executor=executor(), **options))
    for y, result in zip(snapshots, results, strict=True):
        assert np.array_equal(result.image, cs.reconstruct(y, camera, **options).image)


def test_a_plain_matrix_stays_double():
    A, x = np.random.default_rng(0).normal(size=(20, 30)), np.eye(30)[:2]
    found = cs.reconstruct_many(x @ A.T, A, solver="gap:sparsity=2")
    assert np.allclose([result.image for result in found], x, rtol=0, atol=1e-10)


def test_an_endless_source_is_read_only_a_little_ahead(camera, snapshots):
    taken = []

    def endless():
        while True:
            taken.append(None)
            yield snapshots[0]

    with ThreadPoolExecutor(2) as executor:
        results = cs.reconstruct_many(endless(), camera, iterations=2, executor=executor)
        for done in range(40):
            next(results)
            assert len(taken) <= done + 14
        results.close()


def test_compiling_before_the_clock_starts_is_not_taken_off_it(camera, snapshots, monkeypatch):
    forward, pauses = camera.forward, [1]

    def compiling(x):
        if pauses:
            with global_compiler_lock:
                time.sleep(pauses.pop())
        return forward(x)

    monkeypatch.setattr(camera, "forward", compiling)
    method = Method.of(None, "gap", iterations=2)
    task = Task(camera=Prebuilt.of("operator", camera), measurements=snapshots[0], method=method)
    assert solve(task).seconds > 0


def test_an_error_comes_in_its_turn(camera, snapshots):
    results = cs.reconstruct_many([snapshots[0], np.ones(3)], camera, executor=Wire())
    assert next(results).image.shape == camera.input_shape
    with pytest.raises(cs.InputError, match="must have shape"):
        next(results)


def test_threads_share_the_cores(camera, snapshots, monkeypatch, two_blas_threads):
    monkeypatch.setenv("CSIMG_THREADS", "6")
    seen, blas = set(), lambda: [it["num_threads"] for it in threadpool_info()]

    def prior(x, sigma):
        seen.add((thread_count(), max(blas()), threading.current_thread().name[:3]))
        return x

    with ThreadPoolExecutor(6, "lab") as executor:
        list(
            cs.reconstruct_many(snapshots, camera, transform=prior, iterations=2, executor=executor)
        )
    assert (seen, set(blas())) == ({(1, 1, "lab")}, {2})


def test_the_mask_does_not_travel_with_every_snapshot(archive, results, csimg):
    csimg.json(archive, "-o", "serial")
    wire, mask = Wire(), np.load("mask.npy").astype(float).tobytes()
    cs.reconstruct_files("in", "out", mask=Path("mask.npy"), iterations=4, executor=wire)
    assert results("out") == results("serial")
    assert 1 <= sum(mask in message for message in wire.sent) <= 3


def test_processes(archive, results, csimg):
    csimg.json(archive, "-o", "serial")
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        records = cs.reconstruct_files(
            ["in", "none.npy"], "out", mask="mask.npy", iterations=4, executor=executor
        )
    assert [record["status"] for record in records] == ["done"] * 4 + ["failed"]
    assert results("out") == results("serial")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ration": 1}, "ratio"),
        ({"mask": np.ones(3)}, "reconstruct_many"),
        ({"executor": 2}, "Dask"),
    ],
)
def test_refusals(archive, options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.reconstruct_files("in", "out", **options)


@pytest.mark.filterwarnings("ignore:The result does not explain")  # It runs one iteration.
@pytest.mark.parametrize("scene", [(48, 48, 8), (48, 48, 3)])
def test_memory_does_not_grow_with_the_snapshots(csimg, scene):
    camera = {"operator": "cacti" if scene[2] == 8 else "coded-aperture:cell=2x2", "shape": scene}
    sensor, peaks = cs.operator(camera["operator"], shape=scene).output_shape, []
    for count in (3, 10, 100):
        np.save("y.npy", np.random.default_rng(0).random((*sensor, count), np.float32))
        tracemalloc.start()
        (record,) = cs.reconstruct_files("y.npy", "out", iterations=1, **camera)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert record["snapshots"] == count, record
    assert peaks[2] - peaks[1] < 0.2 * 90 * 4 * np.prod(scene)


@pytest.mark.parametrize("name", ["last.npz", "first.npz", "first.npy", "first.h5", "capture.npz"])
def test_a_long_file_is_read_a_snapshot_at_a_time(csimg, name):
    y = np.random.default_rng(0).integers(0, 9, (64, 70, 300)).astype(np.float32)
    first, flags = (
        np.ascontiguousarray(np.moveaxis(y, 2, 0)),
        {"shape": (64, 70, 1), "operator": "cacti"},
    )
    if name == "capture.npz":
        np.save("video.npy", y.repeat(2, axis=2))
        np.save("mask.npy", np.full((64, 70, 2), 0.5))
        csimg.json("sense video.npy --operator cacti --mask mask.npy -o", name)
        flags = {}
    elif name.endswith(".npz"):
        np.savez_compressed(name, meas=first if "first" in name else y)
    elif name.endswith(".npy"):
        np.save(name, first)
    else:
        with h5py.File(name, "w") as file:
            file["meas"] = first
    acquire(name, Request(**flags))  # It imports what it needs.
    tracemalloc.start()
    acquisition = acquire(name, Request(**flags))
    same = [np.array_equal(acquisition.read(at), y[..., at]) for at in (299, 0, 7)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (acquisition.snapshots, same) == (300, [True] * 3)
    assert peak < y.nbytes / 4


def test_a_long_video_is_simulated_a_snapshot_at_a_time(csimg):
    rng = np.random.default_rng(0)
    video, mask = rng.uniform(0, 50, (64, 70, 400)).astype("f4"), rng.random((64, 70, 2))
    video[5, 6, 333], video[7, 8, 399] = 900, -100
    np.save("video.npy", video)
    np.save("mask.npy", mask)
    np.savez("clip.npz", truth=video, mask=mask)
    acquire_scene("video.npy", Request(mask="mask.npy"))  # It imports what it needs.
    tracemalloc.start()
    acquisition = acquire_scene("clip.npz", Request())
    truth, y = acquisition.read_truth(166), acquisition.read(166)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (acquisition.snapshots, acquisition.data_range, acquisition.saving.white) == (
        200,
        1000,
        None,
    )
    assert np.array_equal(truth, video[..., 332:334])
    assert np.allclose(y, (video[..., 332:334] * mask).sum(axis=2))
    assert peak < video.nbytes / 4

    video[0, :3, [70, 300]] = np.nan
    np.save("video.npy", video)
    assert "6 NaN" in csimg.refuses("sense video.npy --mask mask.npy")
