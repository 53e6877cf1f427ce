"""The prior that follows motion, its optical flow, and video snapshots solved with it."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage
from skimage.registration import optical_flow_ilk

import csimaging as cs
from csimaging.core.threads import thread_limit
from csimaging.transforms import motion
from csimaging.transforms.motion.flow import Flow
from csimaging.transforms.motion.tracks import cover


def texture(shape, seed=0):
    """Detail at every scale, in about 0..255."""
    random = np.random.default_rng(seed)
    layers = (s * ndimage.gaussian_filter(random.normal(size=shape), s) for s in (1, 3, 9))
    return (128 + 80 * sum(layers)).astype(np.float32)


def pan(still, step, side=64, count=8):
    """H×W×T frames whose content moves by `step` each."""
    frames = (ndimage.shift(still, np.multiply(step, t - count + 1)) for t in range(count))
    return np.dstack([frame[:side, :side] for frame in frames])


def flow_of(frames):
    flow = Flow(frames.shape)
    for _ in range(3):
        flow.update(frames)
    return flow


def score(video, noise=0, camera=None, **settings):
    camera = camera or cs.operator("cacti", shape=video.shape)
    y = camera.forward(video)
    result = cs.reconstruct(
        y + np.random.default_rng(0).normal(0, noise, y.shape), camera, **settings
    )
    return cs.psnr(video, result.image, 255), result


@pytest.mark.parametrize("step", [(0, 0), (0.3, 1.6), (5.5, 0), (12, 50)])
def test_flow_finds_a_known_shift(step):
    frames = pan(texture((300, 400)), step, 256, 3).transpose(2, 0, 1)
    points = np.random.default_rng(0).uniform(70, 186, (200, 2))
    paths = flow_of(frames).follow(1, points)
    expected = points[:, None] + np.outer([-1, 0, 1], step)
    assert np.quantile(np.abs(paths - expected), 0.95) < 0.1


def test_flow_of_a_rotation_matches_scikit_image():
    first = texture((96, 112))
    frames = np.stack([first, ndimage.rotate(first, 3, reshape=False, mode="nearest")])
    points = np.mgrid[16:80:4, 16:96:4].reshape(2, -1).T
    expected = optical_flow_ilk(*frames / 255)[:, points[:, 0], points[:, 1]].T
    found = np.diff(flow_of(frames).follow(0, points + 0.5), axis=1)[:, 0]
    assert np.abs(expected).max() > 1.5
    assert np.abs(found - expected).mean() < 0.12


def test_flow_keeps_an_object_apart_from_its_background():
    frames = np.stack([texture((96, 96))] * 3)
    for t in range(3):
        frames[t, 30:62, 20 + 9 * t : 52 + 9 * t] = texture((32, 32), 1)
    moved = np.diff(flow_of(frames).follow(0, [(46, 36), (14, 36), (80, 60)]), axis=1)
    assert np.allclose(moved, [[(0, 9)], [(0, 0)], [(0, 0)]], atol=0.15)


@pytest.mark.parametrize(("size", "spacing"), [(8, 4), (16, 12)])
def test_tracks_reach_every_cell_and_threads_never_share_a_row(size, spacing):
    flow = Flow((11, 300, 37))
    flow.vectors[:] = np.random.default_rng(0).standard_cauchy(flow.vectors.shape)
    tracks = cover(flow, (300, 37), spacing, 8, turn=5)
    near = np.zeros((11, 300 + 2 * size, 37 + 2 * size), bool)
    for (first, length), centres in zip(tracks.spans, tracks.centres, strict=True):
        for t, (top, left) in enumerate(np.rint(centres[:length]).astype(int) + size, first):
            near[
                t, max(top - spacing, 0) : top + spacing, max(left - spacing, 0) : left + spacing
            ] = 1
    assert near[:, size:-size, size:-size].all()

    batched = []
    for order, bounds in tracks.batches(size):
        bands = [band for band in np.split(order, bounds)[1:-1] if len(band)]
        for upper, lower in pairwise(bands):
            assert tracks.rows[upper].max() + size < tracks.rows[lower].min()
        batched += [track for band in bands for track in band]
    assert sorted(batched) == list(range(len(tracks.spans)))


@pytest.mark.parametrize("size", [8, 16])
def test_the_shifted_dct_sees_a_shifted_cosine_as_one_coefficient(size):
    bases, _ = motion._shifted_dct(size)
    for phase, shift in ((0, -0.5), (8, 0), (13, 0.3125)):
        wave = np.cos(np.pi / size * 3 * (np.arange(size) + 0.5 - shift))
        assert np.allclose(bases[phase, 0] @ wave, np.eye(size)[3] * np.sqrt(size / 2), atol=1e-5)


@pytest.mark.parametrize(
    "shape", [(1, 1, 2), (3, 50, 1), (37, 2, 5), (21, 19, 50), (17, 23, 3, 2), (30, 41), (64,)]
)
def test_a_faint_sigma_gives_back_a_scene_of_any_shape(shape):
    x = np.random.default_rng(0).uniform(0, 255, shape).astype(np.float32)
    assert np.allclose(cs.transform("motion").denoise(x, 1e-3), x, atol=0.03)


@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_values_that_are_not_finite_are_passed_on(fault):
    x = np.ones((20, 20, 4), np.float32)
    x[3, 3, 1] = fault
    assert np.array_equal(cs.transform("motion").denoise(x, 0.1), x, equal_nan=True)


def test_threads_do_not_change_the_result():
    video = pan(texture((330, 330)), (3, 1), 272, 4)
    results = []
    for count in (1, 3):
        with thread_limit(count):
            results.append(cs.transform("motion").denoise(video, 10))
    assert np.array_equal(*results)


@pytest.mark.parametrize(("step", "lead"), [((0, 0), 8), ((0.4, 1.3), 4), ((1, 9), 2)])
def test_following_motion_beats_smoothing(step, lead):
    video = pan(texture((110, 170)), step, 96)
    assert score(video)[0] > score(video, transform="tv")[0] + lead


@pytest.mark.parametrize("count", [14, 22])
def test_what_stands_still_looks_still_through_many_frames(count):
    video = pan(texture((64, 96)), (0, 0), 64, count)
    for t in range(count):
        video[40:56, 2 * t : 2 * t + 16, t] = 250
    still = score(video, 10)[1].image[:24]
    assert np.abs(still - still.mean(axis=2, keepdims=True)).mean(axis=(0, 1)).max() < 1.5
    assert np.ptp(still.mean(axis=(0, 1))) < 0.01 * still.mean()


def test_diffusion_does_not_smear_a_fast_pan():
    video = pan(texture((96, 300)), (0, 28), 96)
    frame_by_frame = score(video, transform="tv:depth_weight=0")[0]
    assert score(video, transform="diffusion")[0] > frame_by_frame - 0.5


@pytest.mark.parametrize("gain", [1, 100])
def test_noise_in_a_snapshot_is_measured_and_none_is_invented(photograph, gain):
    video = pan(photograph, (0, 2), 112)
    mask = gain * np.random.default_rng(1).integers(0, 2, video.shape)
    camera = cs.operator("cacti", mask=mask)
    assert score(video, 0, camera)[1].noise_std is None
    assert score(video, 25 * gain, camera)[1].noise_std == pytest.approx(25 * gain, rel=0.2)


@pytest.mark.parametrize(
    ("transform", "lead"), [("motion", 1), ("diffusion", 0.2), ("tv", 1), ("wavelet", 1)]
)
def test_colours_are_recovered_together(photograph, transform, lead):
    tint = ndimage.gaussian_filter(texture((64, 64, 3)), (6, 6, 0)) / 160
    video = pan(photograph[20:, 30:], (0, 1), 64, 4)[:, :, None] * tint[..., None]
    mask = np.random.default_rng(0).integers(0, 2, (64, 64, 4))
    camera = cs.operator("cacti", mask=mask, bayer="rggb")
    apart = cs.transform(transform)
    apart.takes_colour_video = False
    together, alone = (score(video, 0, camera, transform=t)[0] for t in (transform, apart))
    assert together > alone + lead


@pytest.mark.parametrize("name", ["diffusion", "tv"])
def test_one_colours_last_frame_does_not_touch_the_next_colours_first(name):
    still = np.broadcast_to(np.float32([10, 90, 40])[:, None], (9, 11, 3, 5))
    assert np.allclose(cs.transform(name).denoise(still, 50), still, atol=1e-3)
