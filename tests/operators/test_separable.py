import numpy as np
import pytest
from scipy import linalg
from scipy.io import savemat

import csimaging as cs


@pytest.mark.parametrize("sides", [((4, 6), (5, 7)), ((9, 6), (5, 7)), ((8, 3), (9, 4))])
@pytest.mark.parametrize("rho", [0, 0.3])
def test_it_is_the_kronecker_product(sides, rho, dense):
    random = np.random.default_rng(0)
    left, right = (random.random(shape) for shape in sides)
    A, matrix = cs.operator("separable", left=left, right=right), np.kron(left, right)
    r = random.normal(size=A.output_shape)
    assert np.allclose(dense(A), matrix, atol=1e-6)
    inverse = np.linalg.pinv(matrix @ matrix.T + rho * np.eye(r.size), 1e-12)
    expected = inverse @ r.ravel()
    assert np.allclose(A.solve_gram(r, rho).ravel(), expected, atol=1e-4 * abs(expected).max())
    assert A.norm() == pytest.approx(np.linalg.norm(matrix, 2))


@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_flatcams_file_needs_only_the_cameras_name(photograph, tmp_path, channels):
    random = np.random.default_rng(0)
    left, right = (linalg.circulant(random.random(97) < 0.5)[:80, :64] * 1.0 for _ in range(2))
    scene = photograph[::2, ::2]
    scene = np.dstack([scene, scene / 2, scene.T]) if channels else scene
    y = np.einsum("ij,jk...,lk->il...", left, scene, right, optimize=True)
    savemat(
        tmp_path / "a.mat",
        {"meas": y + random.normal(0, 50, y.shape), "left": left, "right": right},
    )
    result = cs.load(tmp_path / "a.mat", operator="separable").reconstruct()
    assert cs.psnr(scene, result, 255) > 30
    assert not result.warnings


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "both its matrices"),
        ({"left": np.eye(4), "shape": (4, 4)}, "both its matrices"),
        ({"left": np.eye(4), "right": np.ones(4)}, "rows and columns"),
        ({"left": np.eye(4), "right": np.eye(3, 5), "shape": (4, 3)}, "transpose"),
        ({"shape": (4, 4), "ratio": -1}, "ratio"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.operator("separable", **options)
