"""Tiles cost next to nothing, and leave no seam."""

import json
import os
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import csimaging as cs
from csimaging.execution.mosaic import sample


@pytest.fixture
def patchy(csimg, samples):
    """A video with detail on its left, and on its right a flat wall and darkness."""
    still = iio.imread(samples / "camera.png")[30:126, 70:200].astype(float)
    video = np.dstack([np.roll(still, t, axis=1) for t in range(4)])
    video[:, 70:] = 180
    video[48:, 70:] = 0
    np.save("video.npy", video)
    iio.imwrite("still.png", video[..., 0].astype(np.uint8))
    return video


@pytest.mark.parametrize(
    ("camera", "method"),
    [
        ("video.npy --operator cacti", "--transform diffusion"),
        ("video.npy --operator cacti --snr 20", ""),
        ("video.npy --operator cassi:step=2", ""),
        ("still.png --operator block:size=12 --ratio 0.25", ""),
        ("still.png --operator coded-aperture --ratio 0.25 --snr 25", ""),
    ],
)
def test_tiles_match_the_whole(csimg, patchy, camera, method):
    csimg.json(f"sense {camera} -o capture.npz")
    line = f"capture.npz --truth {camera.split()[0]} {method}"
    (plain, whole), (tiled, image) = csimg.solved(line), csimg.solved(f"{line} --tile 40")
    assert not np.array_equal(whole, image)
    assert tiled["psnr_db"] > plain["psnr_db"] - 0.1
    assert tiled["noise_std"] == plain["noise_std"]
    truth = patchy if whole.ndim == 3 else patchy[..., 0]
    assert_no_seam(image - truth, [whole - truth])


def test_tiles_that_follow_motion_leave_no_seam(csimg, patchy):
    """Where the patches lie tips choices of motion, so the whole scene has several results."""
    np.save("mask.npy", mask := np.random.default_rng(0).integers(0, 2, patchy.shape))
    np.save("y.npy", y := (mask * patchy).sum(axis=2))
    line = "y.npy --mask mask.npy --raw"
    (plain, whole), (tiled, image) = csimg.solved(line), csimg.solved(f"{line} --tile 40")
    assert tiled["noise_std"] == plain["noise_std"]
    wholes = np.array([whole] * 4)
    for left in (1, 2, 3):
        camera = cs.operator("cacti", mask=mask[:, left:])
        wholes[left, :, left:] = cs.reconstruct(y[:, left:], camera).image
    assert_no_seam(image - patchy, wholes - patchy)


def test_tiles_that_follow_motion_are_as_good_as_the_whole(patchy):
    """Where the wall's edge falls among the patches sways either by 0.5 dB, so it is moved."""
    losses = []
    for left in range(12):
        video = patchy[:, left:]
        camera = cs.operator("cacti", shape=video.shape)
        results = (
            next(cs.reconstruct_many([camera @ video], camera, tile=it)) for it in (None, 40)
        )
        whole, tiled = (cs.psnr(video, result.image, 255) for result in results)
        losses.append(whole - tiled)
    assert np.mean(losses) < 0.1


def assert_no_seam(error, untiled_errors):
    """A seam would be a line whose error, or whose step, stands out."""
    for axis in (0, 1):
        lines = [
            np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1) for x in (error, *untiled_errors)
        ]
        for after, *before in (lines, np.diff(lines, axis=1)):
            assert (after.std(axis=1) < 1.25 * np.std(before, axis=2).max(axis=0) + 0.5).all()


def test_a_costly_prior_is_tiled_from_the_same_start(csimg, patchy):
    """A few pixels sway one small strip by 0.3 dB either way, so five strips are averaged."""
    line = "strip.png --operator coded-aperture --ratio 0.25 --transform nonlocal --iterations 6"
    losses = []
    for top in range(0, 65, 16):
        iio.imwrite("strip.png", patchy[top : top + 32, :, 0].astype(np.uint8))
        plain, tiled = csimg.solved(line)[0], csimg.solved(f"{line} --tile 65")[0]
        losses.append(plain["psnr_db"] - tiled["psnr_db"])
    assert np.mean(losses) < 0.1


def test_the_weights_sum_to_one_and_a_blind_tile_does_no_harm():
    mask = np.ones((50, 203), np.float32)
    mask[:, 130:] = 0
    camera = cs.operator("coded-aperture", mask=mask, cell=(1, 1))
    scene = np.random.default_rng(0).random(mask.shape)
    (result,) = cs.reconstruct_many(
        [camera.forward(scene)], camera, tile=17, transform=lambda x, sigma: x, iterations=4
    )
    assert np.allclose(result.image[:, :130], scene[:, :130], atol=1e-3)
    assert np.isfinite(result.image).all()


def test_the_sample_of_a_large_scene_has_its_readings():
    camera = cs.operator("block", shape=(500, 450), size=10)
    scene = np.random.default_rng(0).random(camera.input_shape, np.float32)
    mosaic, y = sample(camera, camera.forward(scene))
    assert y.size < camera.forward(scene).size
    fit = mosaic.adjoint(mosaic.solve_gram(y))
    assert np.allclose(mosaic.forward(fit), y, atol=1e-3)
    whole = camera.adjoint(camera.solve_gram(camera.forward(scene)))
    assert np.allclose(fit[:70], whole[:70, :70], atol=1e-3)


@pytest.mark.parametrize("operator", ["hadamard", "bare"])
def test_an_operator_that_is_not_local_says_so(csimg, picture, plugins, operator):
    message = csimg.refuses(f"reconstruct scene.png --tile 16 --operator {operator}")
    assert f"{operator} is not local" in message


def test_after_ctrl_c_the_other_tiles_have_a_first_guess(csimg, patchy, interrupt, decibels):
    interrupt(4 + 4 + 2)
    line = "reconstruct still.png --operator coded-aperture --tile 40 --iterations 4 -o out.npy"
    run = csimg(line, "--json")
    assert (run.status, json.loads(run.out)["partial"]) == (130, True)
    assert decibels(patchy[..., 0], np.load("out-partial.npy")) > 18


@pytest.mark.skipif("CSIMG_DATA" not in os.environ, reason="CSIMG_DATA names no public data")
@pytest.mark.parametrize("line", ["video/drop8_cacti.mat", "set11/house.tif --operator block"])
def test_public_data(csimg, line):
    name, *more = line.split()
    file = Path(os.environ["CSIMG_DATA"], name)
    plain, tiled = (csimg.json("reconstruct", file, *more, *it) for it in ((), ("--tile", 128)))
    assert tiled["psnr_db"] > plain["psnr_db"] - 0.1
