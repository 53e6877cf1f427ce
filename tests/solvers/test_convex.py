"""FISTA and ADMM with `weight`, against other solutions of the same convex problem."""

import numpy as np
import pytest
import scipy.optimize
from skimage.restoration import denoise_tv_chambolle

import csimaging as cs


def lasso(A, y, weight):
    """With x = p − q and p, q ≥ 0, the ℓ₁ norm is linear and L-BFGS-B applies."""
    both = np.hstack([A, -A])

    def objective(z):
        r = both @ z - y
        return r @ r / 2 + weight * z.sum(), both.T @ r + weight

    size, options = both.shape[1], {"ftol": 1e-16, "gtol": 1e-11}
    bounds = size * [(0, None)]
    z = scipy.optimize.minimize(
        objective, np.zeros(size), jac=True, bounds=bounds, options=options
    ).x
    return z[: size // 2] - z[size // 2 :]


@pytest.mark.parametrize(("name", "weight"), [("fista", 5), ("admm", 5), ("admm", 0.05)])
def test_the_lasso_matches_scipy(name, weight):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 90))
    y = A[:, :6] @ rng.normal(size=6) + rng.normal(0, 0.01, 40)
    result = cs.reconstruct(y, A, solver=cs.solver(name, weight=weight))
    assert np.allclose(result.image, lasso(A, y, weight), atol=1e-4)


@pytest.mark.parametrize("name", ["fista", "admm"])
def test_tv_with_all_measurements_matches_scikit_image(photograph, name):
    scene = photograph[30:62, 40:72]
    camera = cs.operator("hadamard", shape=scene.shape, ratio=1)
    solver = cs.solver(name, weight=10)
    result = cs.reconstruct(camera.forward(scene), camera, transform="tv", solver=solver)
    expected = denoise_tv_chambolle(scene.astype(float), weight=10, eps=1e-12, max_num_iter=5000)
    assert np.abs(result.image - expected).mean() < 0.05
