"""A part of the benchmark of sound captures, drawn with the project's own photographs."""

import runpy
from pathlib import Path

import pytest
import skimage.data

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "sound_captures.py"))
EACH_CAMERA_AND_SCENE = len(BENCHMARK["CAMERAS"]) * len(BENCHMARK["SCENES"])


@pytest.mark.parametrize("number", range(5000, 5000 + EACH_CAMERA_AND_SCENE))
def test_a_sound_capture_is_left_alone(number, photograph):
    photographs = [photograph.astype(float), skimage.data.coins().astype(float)]
    assert BENCHMARK["sound_capture"](number, photographs).outcome() == ((), 0)
