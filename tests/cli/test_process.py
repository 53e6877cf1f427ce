"""Starting and stopping."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import csimaging
from csimaging.solvers.gap import Gap


def python(code, **environment):
    command = [sys.executable, "-c", f"from csimaging.cli import main\n{code}"]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )


def test_version(csimg):
    assert csimg("--version").out == f"csimg {csimaging.__version__}\n"


def test_help_loads_nothing_heavy():
    run = python("import sys; main(['--help']); print(*sys.modules, file=sys.stderr)")
    assert "reconstruct" in run.stdout
    assert not {"numba", "scipy", "matplotlib", "h5py", "dask"} & set(run.stderr.split())


def test_only_the_first_run_says_that_it_compiles(frames):
    np.save("video.npy", frames[..., :2])
    code = "main(['sense', 'video.npy'])"
    first, second = (python(code, NUMBA_CACHE_DIR="cache").stderr for _ in range(2))
    assert (first.count("Compiling"), second.count("Compiling")) == (1, 0)


def test_ctrl_c_keeps_a_partial_result_and_the_old_one(csimg, picture, interrupt, decibels):
    Path("out.npy").write_text("yesterday's")
    interrupt(9)
    run = csimg("reconstruct scene.png --ratio 0.5 -o out.npy --force --json")
    record = json.loads(run.out)
    assert (run.status, record["partial"], record["stop_reason"]) == (130, True, "interrupted")
    assert (record["iterations"], record["output"]) == (9, "out-partial.npy")
    assert decibels(picture, np.load("out-partial.npy")) == pytest.approx(record["psnr_db"])
    assert Path("out.npy").read_text() == "yesterday's"


def test_ctrl_c_leaves_later_snapshots_alone(csimg, samples, interrupt):
    interrupt(3)
    assert csimg("reconstruct -o out.npy", samples / "video.mat").status == 130
    assert np.load("out-partial.npy").shape == (64, 64, 8)


def test_an_unexpected_error_is_one_line(csimg, picture, monkeypatch):
    monkeypatch.delenv("CSIMG_DEBUG", raising=False)
    monkeypatch.setattr(Gap, "steps", lambda *_: 1 / 0)
    run = csimg("reconstruct scene.png")
    assert run.status == 1
    assert "ZeroDivisionError" in run.err
    assert "Traceback" not in run.err
