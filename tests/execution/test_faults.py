"""Signals, full disks and limits, in real processes where it takes one."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import csimaging
from csimaging.execution.interrupts import ctrl_c_deferred

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


@pytest.fixture
def launch():
    """Start csimg in a process group of its own, as a terminal does."""
    groups = []

    def launch(line, before=""):
        code = (
            "import resource, signal, sys\n"
            "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"from csimaging.cli import main\n{before}\nsys.exit(main())"
        )
        process = subprocess.Popen(
            [sys.executable, "-c", code, *line.split()],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        groups.append(process.pid)
        return process

    yield launch
    for group in groups:
        with suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)


@pytest.mark.parametrize("workers", ["", "--jobs 1"])
def test_ctrl_c_does_not_wait_for_a_step_that_never_ends(
    csimg, picture, plugins, launch, until, workers
):
    Path("log").mkdir()
    prior = "--transform probe:log=log,stall=4"
    process = launch(f"reconstruct scene.png --operator bare {prior} -o out.npy --json {workers}")
    until(lambda: list(Path("log").iterdir()))
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=120)  # The pipes close when every worker has gone.
    record = json.loads(out)
    assert (process.returncode, record["partial"], record["iterations"]) == (130, True, 3)
    assert "Traceback" not in err
    assert np.load("out-partial.npy").std() > 10
    assert not Path("out.npy").exists()


def test_ctrl_c_does_not_wait_for_an_operator_deep_in_a_library(csimg, picture, launch, until):
    deaf = (
        "import hashlib, pathlib, csimaging.operators.gaussian as module\n"
        "module.gaussian_matrix = lambda *_: pathlib.Path('begun').touch() or "
        "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"
    )
    process = launch("reconstruct scene.png --operator gaussian", deaf)
    until(Path("begun").exists)
    process.send_signal(signal.SIGINT)
    assert (*process.communicate(timeout=120), process.returncode) == ("", "", 130)


def test_ctrl_c_waits_for_bookkeeping_unless_pressed_twice():
    def press(times):
        with ctrl_c_deferred():
            for _ in range(times):
                signal.raise_signal(signal.SIGINT)
            ended.append(times)

    ended, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    for times in (1, 2):
        with pytest.raises(KeyboardInterrupt):
            press(times)
    signal.signal(signal.SIGINT, before)
    assert ended == [1]


def test_a_batch_killed_as_it_writes_leaves_whole_files_and_resumes(
    csimg, archive, launch, results
):
    csimg.json(archive, "-o", "whole")
    kill = (
        "import os; calls = iter([0, signal.SIGKILL])\n"
        "os.fsync = lambda _: os.kill(os.getpid(), next(calls))"
    )
    process = launch(f"{archive} -o out", kill)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert results("out") == {"0.npy": results("whole")["0.npy"]}
    assert csimg.json(archive, "-o", "out")["done"] == 3
    assert results("out") == results("whole")


def test_a_full_disk_ends_a_batch_and_spoils_nothing(csimg, archive, results, monkeypatch):
    csimg.json(archive, "-o", "out")
    before, tries = results("out"), []

    def full(_):
        tries.append(None)
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        run = csimg(archive, "-o", "out", "--iterations", 2)
    assert (run.status, len(tries)) == (1, 1)
    assert "Cannot write out/0.npy: No space left" in run.err
    assert results("out") == before
    assert not list(Path("out").glob("*.part"))
    assert csimg.json(archive, "-o", "out", "--iterations", 2)["done"] == 4


def test_a_write_that_the_system_cuts_short(csimg, archive, launch):
    Path("out.npy").write_text("yesterday's")
    line = "reconstruct in/0.npy --mask mask.npy --iterations 2 -o"
    csimg.json(line, "compiled.npy")
    before = sorted(Path().iterdir())
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))"
    process = launch(f"{line} out.npy --force", limit)
    assert "Cannot write out.npy: File too large" in process.communicate()[1]
    assert (process.returncode, Path("out.npy").read_text()) == (1, "yesterday's")
    assert sorted(Path().iterdir()) == before


def test_lying_files_are_refused_under_a_memory_cap_with_no_dask(csimg, picture, launch):
    Path("in").mkdir()
    Path("scene.png").rename("in/sound.png")
    with Path("in/array.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(file, header)
    iio.imwrite("in/picture.bmp", picture)
    with Path("in/picture.bmp").open("r+b") as file:
        file.seek(18)
        file.write(np.array([10**5, 10**5], "<i4").tobytes())
    cap = (
        "resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
        "sys.modules['dask'] = sys.modules['distributed'] = None\n"
        "import os; os.environ.update(CSIMG_THREADS='1', OPENBLAS_NUM_THREADS='1')"
    )
    out, _ = launch("reconstruct in -o out --iterations 2 --json", cap).communicate()
    array, bitmap, sound = json.loads(out)["results"]
    assert "claims 100000×100000" in array["error"]
    assert "limit" in bitmap["error"]
    assert sound["status"] == "done"


def test_nowhere_to_cache_does_no_harm(csimg, frames, launch, monkeypatch):
    """Permissions would not stop the superuser, so a file stands where each folder would go."""
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(csimaging.__file__).parent, "csimaging", ignore=skipped)
    for package in list(Path("csimaging").rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    Path("home").touch()
    for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.setenv(name, str(Path("home").absolute()))
    np.save("video.npy", frames[..., :2])
    process = launch("sense video.npy")
    assert "Compiling" in process.communicate()[1]
    assert process.returncode == 0


@pytest.mark.parametrize("operator", ["hadamard", "gaussian", "binary", "block", "coded-aperture"])
def test_degenerate_pictures_give_sane_results_and_strict_json(csimg, operator):
    Path("in").mkdir()
    shapes = {"dot": (1, 1), "line": (1, 9), "tiny": (3, 2, 3), "square": (16, 16)}
    for name, shape in shapes.items():
        for level in (0, 200):
            iio.imwrite(f"in/{name}-{level}.png", np.full(shape, level, np.uint8))
    for ratio in (0.3, 1):
        line = f"in --operator {operator} --ratio {ratio} --iterations 10"
        for result in csimg.json(f"reconstruct {line} -o out")["results"]:
            level = int(Path(result["input"]).stem.split("-")[1])
            assert np.allclose(np.load(result["output"]), level, atol=1), (result, ratio)
    assert csimg.json(f"compare {line} --report page.html")["failed"] == 0
