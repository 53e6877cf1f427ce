import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

import csimaging as cs


def test_tv_matches_scikit_image(photograph):
    image = photograph[30:75, 40:91]
    expected = denoise_tv_chambolle(image.astype(float), weight=10, eps=1e-12, max_num_iter=5000)
    assert np.abs(cs.transform("tv").denoise(image, 10) - expected).mean() < 0.05


def test_tv_in_depth_moves_the_sides_of_a_step_together():
    # In 1-D, a plateau of n samples moves by weight/n towards its neighbour.
    cube = np.broadcast_to([0.0, 0, 10, 10, 10], (6, 7, 5))
    found = cs.transform("tv", depth_weight=0.5).denoise(cube, 6)
    assert np.allclose(found, [1.5, 1.5, 9, 9, 9], atol=1e-3)


@pytest.mark.parametrize("shape", [(20, 19, 8), (6, 41, 28), (1, 5, 2), (2, 3, 20)])
def test_diffusion_matches_plain_numpy(shape):
    from csimaging.transforms.diffusion import _FLOWS

    flow, sigma = _FLOWS["video"], 3.0
    x = u = np.random.default_rng(0).normal(0, 4, shape)
    for _ in range(flow.steps):
        down, across, deep = (np.diff(u, axis=a, append=u.take([-1], a)) for a in range(3))
        plane = flow.rate / np.sqrt(1 + (down**2 + across**2) / sigma**2)
        depth = flow.depth_rate / (1 + (deep / (sigma * flow.depth_edge)) ** 2)
        fluxes = down * plane, across * plane, deep * depth
        u = u + sum(np.diff(flux, axis=a, prepend=0) for a, flux in enumerate(fluxes))
    assert np.allclose(cs.transform("diffusion").denoise(x, sigma), u, atol=1e-4)
