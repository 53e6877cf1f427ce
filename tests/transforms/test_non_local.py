import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

import csimaging as cs
from csimaging.core.simd import LANES
from csimaging.transforms.motion.flow import Flow
from csimaging.transforms.non_local.groups import Grouping, Groups, padded
from csimaging.transforms.non_local.matrix_kernel import (
    invert,
    multiply,
    multiply_symmetric,
    transpose,
)

GROUPINGS = [Grouping(5, 4, 16, (1, 40, 40)), Grouping(8, 7, 48, (3, 40, 40), depth=2)]


def frames_for(grouping, photograph):
    """Three noisy frames, with 32 rows of patches, so that a window holds them all."""
    frames = np.stack([photograph[30 + k : 61 + grouping.size + k, 40:77] for k in range(3)])
    return padded(np.float32(frames + np.random.default_rng(0).normal(0, 5, frames.shape)) / 5)


def gain(scene, camera, snr=None, effort=0.5, **settings):
    """The decibels by which the prior beats the default."""
    y = cs.simulate(scene, camera, snr=snr)
    fast, best = (
        cs.psnr(scene, cs.reconstruct(y, camera, transform=prior, **settings).image, 255)
        for prior in (None, f"nonlocal:effort={effort}")
    )
    return best - fast


@pytest.mark.parametrize("side", [16, 32, 48])
def test_the_small_matrix_kernels_agree_with_numpy(side):
    x = np.random.default_rng(0).normal(size=(side, 80)).astype(np.float32)
    turned, gram, product = (np.empty(s, np.float32) for s in (x.T.shape, (side, side), x.shape))
    transpose(x.ravel(), side, 80, turned.ravel())
    assert np.array_equal(turned, x.T)
    multiply_symmetric(turned.ravel(), turned.ravel(), side, 80, gram.ravel())
    assert np.allclose(gram, x @ x.T, atol=1e-3)
    invert(gram.ravel(), side)
    multiply(gram.ravel(), x.ravel(), side, 80, product.ravel())
    assert np.allclose(product, np.linalg.pinv(x).T, atol=1e-5)


@pytest.mark.parametrize("grouping", GROUPINGS)
def test_a_group_holds_the_nearest_patches_of_all(photograph, grouping):
    frames = frames_for(grouping, photograph) + 1000
    spans = grouping.depth, grouping.size, grouping.size
    patches = sliding_window_view(frames[..., :-LANES], spans)
    for group in Groups(frames, grouping, turn=3).corners[::7]:
        t, i, j = np.unravel_index(group[:, 0], frames.shape)
        distances = np.sum((patches - patches[t[0], i[0], j[0]]) ** 2, axis=(3, 4, 5))
        searched = distances if grouping.window[0] > 1 else distances[t[0]]
        nearest = np.sort(searched, axis=None)[: grouping.patches]
        assert np.allclose(np.sort(distances[t, i, j]), nearest, rtol=1e-3)


@pytest.mark.parametrize(("count", "is_judged_apart"), [(1, False), (3, False), (1, True)])
@pytest.mark.parametrize("grouping", GROUPINGS)
def test_the_matrix_products_shrink_singular_values_as_an_svd_does(
    photograph, grouping, count, is_judged_apart
):
    frames = frames_for(grouping, photograph)
    channels = np.stack([frames, frames[::-1] / 2, frames[:, ::-1] / 3][:count])
    groups, threshold = Groups(frames, grouping, turn=0), 4.0
    judged = channels + np.sin(channels) if is_judged_apart else channels
    sums, counts = np.zeros((2, *channels.shape))
    for group in groups.corners:
        places = [
            np.s_[:, t : t + grouping.depth, i : i + grouping.size, j : j + grouping.size]
            for t, i, j in zip(*np.unravel_index(group[:, 0], frames.shape), strict=True)
        ]
        patches = np.array([[it[place] for place in places] for it in (judged, channels)], float)
        patches[:, :, 0] -= patches[:, :, 0].mean(axis=(2, 3, 4), keepdims=True)
        basis, rows = (patches - patches.mean(axis=1, keepdims=True)).reshape(2, len(places), -1)
        s, u = np.linalg.eigh(basis @ basis.T)
        energy = np.sum(s) / patches[0, :, 0].size
        b = 1 / (1 + (s / threshold**2 / (1 - 0.62 / (1 + energy / 2))) ** 2)
        b = 3 * b**2 - 2 * b**3
        for place, noise in zip(places, u * b @ u.T @ rows, strict=True):
            sums[place] += noise.reshape(sums[place].shape)
            counts[place] += 1
    found = groups.noise_in(channels, judged, threshold)
    assert np.allclose(found, sums / np.maximum(counts, 1), atol=0.02)


def test_the_search_follows_a_pan_far_beyond_its_window(photograph):
    frames = np.float32([photograph[16:112, 9 * k : 96 + 9 * k] for k in range(4)]) / 5
    flow = Flow(frames.shape)
    flow.update(frames, scans=6, coarse=8)
    guide = padded(frames)
    corners = Groups(guide, Grouping(8, 8, 16, (4, 8, 16)), 0, flow).corners[..., 0]
    t, i, j = np.unravel_index(corners, guide.shape)
    place = j + 9 * t
    copies = np.sum((i == i[:, :1]) & (place == place[:, :1]), axis=1)
    always_seen = (place[:, 0] >= 27) & (place[:, 0] <= 88)
    assert np.mean(copies[always_seen] == 4) > 0.8


@pytest.mark.parametrize("bends", [False, True])
def test_groups_stay_inside_the_frames_whatever_the_flow(bends):
    random = np.random.default_rng(0)
    guide, flow = padded(random.random((5, 30, 41), np.float32)), Flow((5, 30, 41))
    flow.vectors[:] = random.normal(0, 25, flow.vectors.shape)
    groups = Groups(guide, Grouping(6, 5, 32, (3, 8, 16), depth=3, bends=bends), 1, flow)
    t, i, j = np.unravel_index(groups.corners, guide.shape)
    assert (i.max(), j.max()) == (30 - 6, 41 - 6)
    assert np.all(np.diff(t) == 1)
    assert all(len(np.unique(group, axis=0)) == 32 for group in groups.corners)


@pytest.mark.parametrize("kind", ["grey", "colour", "video", "colour video", "spectral"])
def test_it_beats_the_fast_default(photograph, kind):
    crop = photograph[20:84, 36:100]
    video = np.dstack([photograph[20:84, 30 + k : 94 + k] for k in range(8)])
    name, scene = {
        "grey": ("hadamard:ratio=0.2", crop),
        "colour": ("hadamard", np.dstack([crop, 0.9 * crop + 5, 0.7 * crop + 30])),
        "video": ("cacti", video),
        "colour video": ("cacti", np.stack([video, 0.9 * video + 5, 0.7 * video + 30], axis=2)),
        "spectral": ("cassi", crop[..., None] * np.linspace(1, 0.4, 6)),
    }[kind]
    assert gain(scene, cs.operator(name, shape=scene.shape), effort=0.7) > 0.5


@pytest.mark.parametrize("snr", [30, 20, 10])
def test_it_is_no_worse_than_the_default_in_noise(photograph, snr):
    assert gain(photograph, cs.operator("hadamard", shape=photograph.shape), snr) > -0.1


def test_noise_in_many_readings_of_a_soft_picture_is_not_taken_for_structure(photograph):
    soft = ndimage.gaussian_filter(photograph, 1.5)
    assert gain(soft, cs.operator("hadamard:ratio=0.4", shape=soft.shape), 20, effort=1) > -0.1


@pytest.mark.parametrize("kind", ["stars", "smooth"])
def test_it_is_no_worse_than_the_default_where_nothing_repeats(kind):
    random = np.random.default_rng(1)
    if kind == "stars":
        points = (random.random((96, 96)) < 0.004) * random.uniform(100, 1200, (96, 96))
        scene = 10 + ndimage.gaussian_filter(points, 1)
    else:
        scene = 128 + ndimage.gaussian_filter(random.normal(0, 900, (96, 96)), 6)
    scene += random.normal(0, 1.5, scene.shape)
    assert gain(scene, cs.operator("hadamard", shape=scene.shape)) > -0.1


def test_grain_that_cannot_be_recovered_draws_no_stripes_in_a_plain_sky():
    scene = np.repeat(np.linspace(200, 170, 128)[:, None], 128, axis=1)
    scene[64:] = 110 + np.random.default_rng(0).normal(0, 15, (64, 128))
    camera = cs.operator("hadamard", shape=scene.shape)
    fast, best = (
        cs.reconstruct(camera @ scene, camera, transform=prior).image
        for prior in (None, "nonlocal")
    )
    assert np.std((best - scene)[:56]) < np.std((fast - scene)[:56])


def test_its_momentum_does_not_run_away_with_a_solver_that_has_its_own(photograph):
    scene = np.dstack([photograph[20:68, 30 + k : 78 + k] for k in range(8)])
    camera = cs.operator("cacti", shape=scene.shape)
    assert gain(scene, camera, effort=1, solver="fista") > 0


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize(
    ("scene", "shape"),
    [
        ("signal", (200,)),
        ("grey", (5, 37)),
        ("colour", (25, 9, 3)),
        ("video", (19, 30, 2)),
        ("video", (26, 27, 11)),
        ("video", (13, 25, 3, 1)),
        ("spectral", (21, 26, 9)),
    ],
)
def test_it_removes_noise_at_any_shape_and_scale(scene, shape, scale):
    noisy = np.float32(scale * np.random.default_rng(0).normal(50, 1, shape))
    run = cs.transform("nonlocal").begin(scene)
    for _ in range(6):
        result = run.denoise(noisy, 2 * scale)
        assert (result.shape, result.dtype) == (shape, np.float32)
        assert np.sqrt(np.mean((result / scale - 50) ** 2)) < (0.75 if scene == "signal" else 0.5)
