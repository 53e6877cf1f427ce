"""A part of the benchmark of sound captures, drawn with the project's own photographs."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from scipy.ndimage import gaussian_filter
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


@pytest.mark.parametrize("place", [(9, 2), (20, 30), (5, 1)])
def test_points_under_sinusoidal_patterns_are_not_taken_for_flicker(place):
    phases = np.mgrid[:10, -10:10].reshape(2, -1).T @ np.mgrid[:32, :32].reshape(2, -1) / 32
    matrix = (1 + np.cos(2 * np.pi * (phases[:, None] + np.arange(4)[:, None] / 4))).reshape(
        800, -1
    )
    points = np.zeros((32, 32))
    points[0, 0] = points[place] = 600
    y = matrix @ gaussian_filter(points, 0.7).ravel()
    assert cs.load(y, matrix=matrix).inspect().warnings == []


def test_a_signed_scene_that_is_positive_in_most_regions_keeps_its_sign():
    spec, scene = "hadamard:order=multilevel,split=true", np.full((30, 30), 10.0)
    scene[:16, :16] = -100
    y = cs.operator(spec, shape=scene.shape, ratio=0.3).forward(scene)
    image = cs.load(y, operator=spec, shape=scene.shape).reconstruct().image
    assert cs.psnr(scene, image, 255) > 40


def test_a_clipped_sky_under_even_light_is_warned_of_and_kept(photograph):
    mask = np.eye(4)[np.tile([[0, 1], [2, 3]], (32, 32))]
    y = np.minimum(photograph[:64, :64], np.quantile(photograph[:64, :64], 0.8)).astype(float)
    capture = cs.load(y + np.linspace(0, 0.5, 64) * (y < y.max() - 1), mask=mask)
    with pytest.warns(cs.DataWarning, match="saturated"):
        assert np.array_equal(capture.reconstruct().image, capture.reconstruct(raw=True).image)


def test_flicker_is_still_corrected_on_a_signed_scene():
    scene, spec = skimage.data.camera()[::16, ::16] - 100.0, "hadamard:order=natural,signed=false"
    y = cs.operator(spec, shape=scene.shape, ratio=1).forward(scene)
    y *= 1 + 0.03 * np.sin(0.37 * np.arange(y.size))
    with pytest.warns(cs.DataWarning, match="drifted"):
        image = cs.load(y, operator=spec, shape=scene.shape).reconstruct().image
    assert cs.psnr(scene, image, 255) > 35


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_moving_points_on_black_are_not_taken_for_hot_pixels(seed):
    random, points = np.random.default_rng(seed), np.zeros((64, 64))
    points.flat[random.integers(points.size, size=40)] = random.uniform(80, 255, 40)
    points[0, 0] = 200
    video = np.dstack([np.roll(points, 2 * k, axis=1) for k in range(8)])
    flags = {"mask": random.integers(0, 2, (64, 64)).astype(float), "shape": video.shape}
    y = cs.operator("cup", **flags).forward(video)
    assert cs.load(y, operator="cup", **flags).inspect().warnings == []
