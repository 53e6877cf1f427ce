"""A part of the benchmark of sound captures, drawn with the project's own photographs."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from scipy.signal import max_len_seq

import csimaging as cs

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "sound_captures.py"))
EACH_CAMERA_AND_SCENE = len(BENCHMARK["CAMERAS"]) * len(BENCHMARK["SCENES"])


@pytest.mark.parametrize("number", range(5000, 5000 + EACH_CAMERA_AND_SCENE))
def test_a_sound_capture_is_left_alone(number, photograph):
    photographs = [photograph.astype(float), skimage.data.coins().astype(float)]
    assert BENCHMARK["sound_capture"](number, photographs).outcome() == ((), 0)


@pytest.mark.parametrize("chart", ["ramp", "chequers", "bars"])
def test_a_chart_behind_a_sliding_mask_is_not_taken_for_a_drift(chart):
    code, (rows, columns) = max_len_seq(11)[0], np.indices((32, 32))
    matrix = np.stack([code[k : k + 1024] for k in range(400)]).astype(np.float32)
    scene = {"ramp": rows / 32, "chequers": (rows // 3 + columns // 3) % 2, "bars": rows // 4 % 2}
    y = matrix @ (20 + 200 * scene[chart]).ravel()
    y += np.random.default_rng(0).normal(0, 0.02 * y.std(), y.shape)
    assert cs.load(y, matrix=matrix).inspect().warnings == []
