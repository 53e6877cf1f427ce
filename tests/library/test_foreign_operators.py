"""Matrices, pairs of functions, SciPy's operators and users' own classes as the operator."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse
from scipy import ndimage
from scipy.io import savemat
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr, svds

import csimaging as cs
from csimaging.cli import main
from csimaging.core import registry


class Minimal(cs.Operator):
    """Only what is required, with results in float64."""

    def __init__(self, matrix, shape):
        self.matrix = matrix.astype(np.result_type(matrix, float))
        self.input_shape, self.output_shape = shape, (len(matrix),)

    def forward(self, x):
        return self.matrix @ x.ravel()

    def adjoint(self, y):
        return (y @ self.matrix.conj()).reshape(self.input_shape)


def pair(A):
    return (lambda x: A @ x.ravel(), lambda y: A.conj().T @ y)


FORMS = {
    "array": np.asarray,
    "fortran": np.asfortranarray,
    "lists": lambda A: A.tolist(),
    "sparse array": scipy.sparse.csc_array,
    "sparse matrix": scipy.sparse.coo_matrix,
    "scipy": aslinearoperator,
    "functions": pair,
    "class": lambda A: Minimal(A, (32, 24)),
}


def built_in(kind):
    return [plugin.name for plugin in registry.installed(kind) if plugin.package == "csimaging"]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_matrix_recovers_the_scene(form, scene, matrix):
    y = matrix @ scene.ravel()
    result = cs.reconstruct(y, FORMS[form](matrix), shape=scene.shape, iterations=20)
    assert cs.psnr(scene, result.image, 255) > 23


@pytest.mark.parametrize("form", FORMS)
def test_real_readings_of_a_complex_operator_are_refused_in_every_form(form, scene, matrix):
    with pytest.raises(cs.CsimagingError, match="complex"):
        cs.reconstruct(np.ones(len(matrix)), FORMS[form](1j * matrix), shape=scene.shape)


@pytest.mark.parametrize("form", FORMS)
def test_complex_readings_of_a_real_operator_are_refused_in_every_form(form, scene, matrix):
    with pytest.raises(cs.InputError, match="complex"):
        cs.reconstruct(np.full(len(matrix), 1j), FORMS[form](matrix), shape=scene.shape)


def test_an_operator_that_only_claims_to_be_real_is_found_out():
    fourier = LinearOperator((8, 8), np.fft.fft, np.fft.ifft, dtype=float)
    with pytest.raises(cs.InputError, match="complex"):
        cs.reconstruct(np.ones(8), fourier)


@pytest.mark.parametrize("transform", built_in("transform"))
@pytest.mark.parametrize("solver", built_in("solver"))
def test_a_minimal_class_gets_every_solver_and_prior(solver, transform, scene, camera):
    rows = camera.to_scipy() @ np.eye(scene.size)
    results = [
        cs.reconstruct(
            rows @ scene.ravel(), A, solver=solver, transform=transform, holdout=0.1, iterations=12
        )
        for A in (Minimal(rows, scene.shape), camera)
    ]
    assert results[0].image.dtype == np.float32
    assert results[0].holdout_db == pytest.approx(results[1].holdout_db, abs=1.5)
    own, known = (cs.psnr(scene, result.image, 255) for result in results)
    assert own == pytest.approx(known, abs=1)


@pytest.mark.parametrize("form", ["array", "sparse array", "scipy", "functions"])
def test_float64_stays_float64(form):
    A, x = np.random.default_rng(1).normal(size=(40, 80)), np.zeros(80)
    x[[3, 30, 70]] = 1, -2, 3
    result = cs.reconstruct(A @ x, FORMS[form](A), solver="gap:sparsity=4")
    np.testing.assert_allclose(result.image, x, atol=1e-10)


def test_functions_may_spoil_their_argument_and_reuse_their_result(scene, camera, y):
    def careless(method, shape):
        buffer = np.empty(shape, np.float32)

        def function(values):
            buffer[...] = method(values)
            values[...] = np.nan
            return buffer

        return function

    functions = careless(camera.forward, y.shape), careless(camera.adjoint, scene.shape)
    np.testing.assert_array_equal(
        cs.reconstruct(y, functions, iterations=10).image,
        cs.reconstruct(y, (camera.forward, camera.adjoint), iterations=10).image,
    )


def test_a_wrong_adjoint_draws_a_warning_at_the_call(camera, y):
    with pytest.warns(cs.DataWarning, match="not the transpose") as caught:
        cs.reconstruct(
            y,
            (camera.forward, lambda r: camera.adjoint(r)[::-1] / 9 + camera.adjoint(r)),
            iterations=2,
        )
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("operator", "shape", "remedy"),
    [
        (LinearOperator((6, 6), np.copy), None, "rmatvec"),
        (aslinearoperator(np.eye(6)), (2, 2), "maps 6 values to 6"),
        (aslinearoperator(np.eye(5)), None, "6 measurements"),
        ((lambda x: x[:3], np.copy), None, "result of forward must have shape"),
        ((np.ravel, lambda r: r.reshape(3, 2)), (2, 3), "result of adjoint must have shape"),
        ((lambda x: None, np.copy), None, "array of numbers"),
        ((lambda x: x * np.nan, np.copy), None, "NaN"),
        (Minimal(np.eye(6), (2, 3)), (3, 2), "Leave shape out"),
        (Minimal, None, "must be a name"),
        (np.copy, None, "pair of functions"),
    ],
)
def test_an_unusable_operator_is_refused(operator, shape, remedy):
    with pytest.raises(cs.InputError, match=remedy):
        cs.reconstruct(np.ones(6), operator, shape=shape)


def test_a_class_whose_result_would_be_broadcast_is_refused():
    A = Minimal(np.eye(6), (6,))
    A.forward = lambda x: x[:, None]
    with pytest.raises(cs.PluginError, match=r"Minimal.forward must return shape \(6,\)"):
        cs.reconstruct(np.ones(6), A)


def test_a_name_takes_its_ratio_from_the_measurements(scene, camera, y):
    np.testing.assert_array_equal(
        cs.reconstruct(y, "hadamard", shape=scene.shape, iterations=5).image,
        cs.reconstruct(y, camera, iterations=5).image,
    )


def test_scipy_solves_with_our_operator(camera, y):
    A = camera.to_scipy()
    np.testing.assert_allclose(lsqr(A, y)[0], camera.adjoint(y).ravel(), atol=0.01)
    assert svds(A, 1, return_singular_vectors=False, solver="lobpcg") == pytest.approx(1, 1e-3)
    with pytest.raises(cs.InputError, match="complex"):
        A @ np.full(A.shape[1], 1j)


@pytest.mark.parametrize("form", FORMS)
def test_complex_readings_equal_their_parts_stacked_by_hand(form, scene, matrix):
    C = matrix[:150] + 1j * matrix[150:]
    y = cs.simulate(scene, FORMS[form](C))
    np.testing.assert_allclose(y, C @ scene.ravel(), atol=0.05)
    by_hand, ours = (
        cs.psnr(scene, cs.reconstruct(readings, A, shape=scene.shape), 255)
        for readings, A in ((matrix @ scene.ravel(), matrix), (y, FORMS[form](C)))
    )
    assert ours == pytest.approx(by_hand, abs=0.3)


@pytest.mark.parametrize("way", ["npz", "mat", "snapshots", "class", "many"])
def test_complex_readings_come_in_every_way(way, scene, matrix, tmp_path):
    C = matrix[:150] + 1j * matrix[150:]
    y = C @ scene.ravel()
    if way == "many":
        result = next(cs.reconstruct_many([y], C, shape=scene.shape))
    elif way == "class":
        result = cs.load(y, operator=Minimal(C, scene.shape)).reconstruct()
    else:
        arrays = {"meas": np.column_stack([y, y]) if way == "snapshots" else y, "phi": C}
        file = tmp_path / ("a.mat" if way == "mat" else "a.npz")
        savemat(file, arrays) if way == "mat" else np.savez(file, **arrays)
        result = cs.load(file, shape=scene.shape).reconstruct()
    assert cs.psnr(scene, np.atleast_3d(result)[..., -1], 255) > 23


@pytest.mark.parametrize("form", ["array", "sparse array"])
def test_a_capture_keeps_a_complex_matrix(form, scene, matrix, tmp_path, capfd):
    C = matrix[:150] + 1j * matrix[150:]
    savemat(file := tmp_path / "a.mat", {"orig": scene, "phi": FORMS[form](C)})
    assert main(["sense", str(file), "--matrix", f"{file}:phi", "-o", f"{tmp_path}/a.npz"]) == 0
    capfd.readouterr()
    parts = cs.load(tmp_path / "a.npz").operator(scene)
    np.testing.assert_allclose(parts[0] + 1j * parts[1], C @ scene.ravel(), atol=0.05)


@pytest.mark.parametrize("snr", [None, 10])
def test_the_readings_of_a_complex_scene_draw_a_warning(scene, snr):
    fourier = partial(np.fft.fft2, norm="ortho"), partial(np.fft.ifft2, norm="ortho")
    y = cs.simulate(scene, fourier, snr=snr)
    assert not cs.reconstruct(y, fourier).warnings
    with pytest.warns(cs.DataWarning, match="seems to be complex"):
        cs.reconstruct(np.roll(y, 1, axis=0), fourier)


def test_a_complex_scene_is_refused(scene, camera, y):
    for call in (
        lambda: cs.simulate(1j * scene, camera),
        lambda: cs.reconstruct(y, camera, start=1j * scene),
        lambda: cs.load(1j * y, shape=scene.shape),
    ):
        with pytest.raises(cs.InputError, match="scenes are real"):
            call()


@pytest.mark.parametrize("factor", [0.01, 0.95, 768, -1])
@pytest.mark.parametrize("way", ["functions", "class", "load"])
def test_an_adjoint_of_another_scale_is_rescaled(factor, way, scene, matrix):
    A, y = Minimal(matrix, scene.shape), matrix @ scene.ravel()
    right = cs.reconstruct(y, A)
    A = Minimal(matrix, scene.shape)
    A.adjoint = lambda r: factor * Minimal.adjoint(A, r)
    if way == "load":
        result = cs.load(y, operator=A).reconstruct()
    else:
        result = cs.reconstruct(y, A if way == "class" else (A.forward, A.adjoint))
    assert f"Multiplied the adjoint by {1 / factor:.4g}" in result.notes[0]
    assert cs.psnr(right, result, 255) > 40


def test_a_class_whose_adjoint_forgets_to_turn_its_kernel_draws_a_warning(scene):
    A, kernel = Minimal(np.eye(1), scene.shape), np.array([[0.1, 0.8, 0.13]])
    A.output_shape = scene.shape
    A.forward = A.adjoint = lambda x: ndimage.convolve(x, kernel, mode="wrap")
    with pytest.warns(cs.DataWarning, match="not the transpose"):
        assert cs.reconstruct(A.forward(scene), A, iterations=4).warnings


@pytest.mark.parametrize("lead", [(1,), (1, 1), (3,), (1, 3)])
def test_pytorchs_layouts_are_pictures(lead, scene, tmp_path):
    picture = np.dstack([scene, scene / 2, 255 - scene]) if 3 in lead else scene
    camera, shape = cs.operator("hadamard", shape=picture.shape, ratio=0.4), (*lead, *scene.shape)

    def theirs(x):
        return np.moveaxis(np.atleast_3d(x), 2, 0).reshape(shape)

    def forward(x):
        return camera.forward(np.moveaxis(x.reshape(-1, *scene.shape), 0, 2))[None]

    y, steps = forward(theirs(picture)), []
    pair = forward, lambda r: theirs(camera.adjoint(r))
    result = cs.reconstruct(y, pair, callback=steps.append)
    plain = cs.reconstruct(y[0], camera)
    assert result.image.shape == steps[0].estimate.shape == shape
    assert cs.psnr(theirs(picture), result, 255) > cs.psnr(picture, plain, 255) - 0.5
    result.save(tmp_path / "a.npy")
    assert cs.psnr(plain, np.load(tmp_path / "a.npy"), 255) > 35


@pytest.mark.parametrize("form", ["array", "scipy"])
def test_a_forgotten_shape_draws_a_hint(form, scene, matrix):
    with pytest.warns(cs.DataWarning, match=r"shape=\(32, 24\)"):
        cs.reconstruct(matrix @ scene.ravel(), FORMS[form](matrix))


@pytest.mark.parametrize("period", [24, 32, 37.3, 300])
def test_a_periodic_signal_draws_no_such_hint(period, matrix):
    x = np.sin(2 * np.pi * np.arange(matrix.shape[1]) / period)
    assert not cs.reconstruct(matrix @ x, matrix).warnings
