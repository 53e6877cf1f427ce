"""Starting and stopping."""

import json
import multiprocessing
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import csimaging
from csimaging.execution import spare_cores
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
    assert not {"numba", "scipy", "skimage", "imageio", "matplotlib", "h5py", "dask"} & set(
        run.stderr.split()
    )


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


@pytest.mark.parametrize(
    "command", ["reconstruct", "inspect", "sense", "patterns", "compare", "paper", "plugins check"]
)
def test_help_has_examples_and_no_python_types(csimg, command):
    text = csimg(f"{command} --help").out
    assert f"Examples:\n  csimg {command}" in text
    assert not re.search(r"<\w|\w\.\.\.\n", text.replace("key=value,...", ""))


def test_help_lists_the_installed_choices(csimg, plugins):
    assert re.search(r"Installed:\s+bare,\s+binary", csimg("reconstruct --help").out)


def test_a_default_run_points_to_the_better_picture(csimg, picture):
    assert "--transform nonlocal" in csimg("reconstruct scene.png").err
    assert "nonlocal" not in csimg("reconstruct scene.png --transform tv").err


@pytest.mark.parametrize(
    ("module", "source"), [("typer", "."), ("numpy", "."), ("numba", "."), ("numba", "scene.png")]
)
def test_ctrl_c_during_an_import_prints_nothing(csimg, picture, module, source):
    code = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # A background job ignores it.
        f"def press(event, details): event == 'import' and details[0] == {module!r} "
        "and signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(press)\nfrom csimaging.cli import main\nmain()"
    )
    command = [sys.executable, "-c", code, "reconstruct", source]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr.strip()) == (130, "")


def test_a_long_batch_of_small_files_spreads_over_the_cores(csimg, plugins, results, monkeypatch):
    monkeypatch.setenv("CSIMG_THREADS", "2")
    Path("in").mkdir()
    Path("log").mkdir()
    for number, y in enumerate(np.random.default_rng(0).random((6, 32))):
        np.save(f"in/{number}.npy", y)
    line = "reconstruct in --shape 8x8 --iterations 2 --transform probe:log=log -o"
    csimg.json(line, "serial")
    assert len([*Path("log").iterdir()]) == 1

    def collect(pool, collect=spare_cores.WithSpareCores.collect):
        if pool._starting:
            pool._starting.result()  # So short a batch would not wait for its helper.
        return collect(pool)

    def submit(pool, task, submit=spare_cores.WithSpareCores.submit):
        pool._helpers.submit(task) if pool._helpers else submit(pool, task)

    monkeypatch.setattr(spare_cores, "_SECONDS_TO_START", 1e-9)
    monkeypatch.setattr(spare_cores.WithSpareCores, "collect", collect)
    monkeypatch.setattr(spare_cores.WithSpareCores, "submit", submit)
    csimg.json(line, "spread")
    assert len([*Path("log").iterdir()]) == 2
    assert results("spread") == results("serial")
    assert not multiprocessing.active_children()


def test_a_picture_goes_through_imageio_and_its_scores_through_scikit_image(picture):
    code = """
import sys
main(['reconstruct', 'scene.png', '--ratio', '0.2', '--iterations', '2', '-o', 'out.png'])
print(*sys.modules, file=sys.stderr)
from skimage.metrics import normalized_mutual_information
print(normalized_mutual_information(*[__import__('numpy').eye(4)] * 2))
"""
    run = python(code)
    loaded = set(run.stderr.split())
    assert {"imageio.plugins.pillow", "skimage.metrics.simple_metrics"} <= loaded
    assert "scipy.stats" not in loaded
    assert "csimaging.calibration" not in loaded
    assert float(run.stdout.split()[-1]) == 2
