import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import csimaging as cs
from csimaging.core.simd import LANES
from csimaging.transforms._patch_groups import Grouping, Groups, padded

GROUPINGS = [Grouping(5, 4, 16, (1, 40, 40)), Grouping(8, 7, 48, (3, 40, 40), depth=2)]


@pytest.fixture
def planes(photograph):
    frames = np.stack([photograph[30 + k : 70 + k, 40:77] for k in range(3)])
    return padded(np.float32(frames + np.random.default_rng(0).normal(0, 5, frames.shape)) / 5)


@pytest.mark.parametrize("grouping", GROUPINGS)
def test_a_group_holds_the_nearest_patches_of_all(planes, grouping):
    spans = grouping.depth, grouping.size, grouping.size
    patches = sliding_window_view(planes[..., :-LANES], spans)
    for group in Groups(planes, grouping, grouping.depth, turn=3)._corners[::7]:
        t, i, j = np.unravel_index(group, planes.shape)
        distances = np.sum((patches - patches[t[0], i[0], j[0]]) ** 2, axis=(3, 4, 5))
        searched = distances if grouping.window[0] > 1 else distances[t[0]]
        nearest = np.sort(searched, axis=None)[: grouping.patches]
        assert np.allclose(np.sort(distances[t, i, j]), nearest, rtol=1e-4)


@pytest.mark.parametrize("grouping", GROUPINGS)
def test_the_matrix_products_shrink_singular_values_as_an_svd_does(planes, grouping):
    groups, threshold = Groups(planes, grouping, grouping.depth, turn=0), 4.0
    sums, counts = np.zeros((2, *planes.shape))
    for group in groups._corners:
        places = [
            np.s_[t : t + grouping.depth, i : i + grouping.size, j : j + grouping.size]
            for t, i, j in zip(*np.unravel_index(group, planes.shape), strict=True)
        ]
        rows = np.array([planes[place].ravel() for place in places], float)
        u, s, vt = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
        b = 1 / (1 + (s / threshold) ** 2)
        for _ in range(2):
            b = 3 * b**2 - 2 * b**3
        for place, noise in zip(places, u * (s * b) @ vt, strict=True):
            sums[place] += noise.reshape(sums[place].shape)
            counts[place] += 1
    assert np.allclose(
        groups.noise_in(planes, threshold, 2), sums / np.maximum(counts, 1), atol=0.02
    )


@pytest.mark.parametrize("kind", ["grey", "colour", "video", "spectral"])
def test_it_beats_the_fast_default(photograph, kind):
    crop = photograph[20:84, 36:100]
    name, scene = {
        "grey": ("hadamard:ratio=0.2", crop),
        "colour": ("hadamard", np.dstack([crop, 0.9 * crop + 5, 0.7 * crop + 30])),
        "video": ("cacti", np.dstack([photograph[20:84, 30 + k : 94 + k] for k in range(8)])),
        "spectral": ("cassi", crop[..., None] * np.linspace(1, 0.4, 6)),
    }[kind]
    camera = cs.operator(name, shape=scene.shape)
    fast, best = (
        cs.psnr(scene, cs.reconstruct(camera.forward(scene), camera, transform=prior).image, 255)
        for prior in (None, "nonlocal:effort=0.7")
    )
    assert best > fast + 0.5
