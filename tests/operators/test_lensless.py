from itertools import product

import numpy as np
import pytest
from scipy import fft, ndimage, signal

import csimaging as cs
from csimaging.recon.blur import blur_of


def convolved(scene, psf):
    top, left = (side // 2 for side in psf.shape)
    return signal.fftconvolve(scene, psf)[top : top + len(scene), left : left + scene.shape[1]]


def noisy(values, std):
    return values + np.random.default_rng(1).normal(0, std, values.shape)


@pytest.fixture(scope="module")
def psf():
    spots = np.pad(np.random.default_rng(0).random((64, 64)) < 0.015, 16)
    return ndimage.gaussian_filter(spots / spots.sum(), 0.7)


@pytest.fixture(scope="module")
def scene(photograph):
    return np.pad(photograph[::2, ::2], 16)


@pytest.mark.parametrize("psf_shape", [(9, 12), (8, 13), (3, 4), (1, 1), (30, 25)])
def test_it_is_a_centred_convolution_that_the_sensor_crops(psf_shape):
    random = np.random.default_rng(0)
    psf, scene = random.random(psf_shape), random.random((9, 12))
    A = cs.operator("lensless", psf=psf, shape=scene.shape)
    assert np.allclose(A.forward(scene), convolved(scene, psf), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("colours", [(), (3,)])
def test_each_colour_meets_its_own_psf(colours):
    random = np.random.default_rng(0)
    psf, scene = random.random((6, 7, *colours)), random.random((6, 7, 3))
    y = cs.operator("lensless", psf=psf, shape=scene.shape).forward(scene)
    for k in range(3):
        expected = convolved(scene[..., k], psf[..., k] if colours else psf)
        assert np.allclose(y[..., k], expected, atol=1e-4)


@pytest.mark.parametrize(("shape", "binning"), [((12, 18), 3), ((10, 14), 2), ((12, 8), 4)])
def test_binning_is_exact_for_a_scene_that_is_even_within_bins(shape, binning):
    random = np.random.default_rng(0)
    psf = random.random(shape)
    A = cs.operator("lensless", psf=psf, binning=binning)
    scene = random.random(A.input_shape)
    y = convolved(np.kron(scene, np.ones((binning, binning))), psf)
    binned, readings = A.simplified(y)
    assert np.allclose(binned.forward(scene), readings, rtol=1e-4)
    assert A.forward(scene).mean() == pytest.approx(y.mean(), rel=1e-4)


@pytest.mark.parametrize(("shape", "binning"), [((7, 10), 1), ((11, 14), 3), ((4, 5, 3), 1)])
def test_adjoint_and_gram_match_the_dense_matrix(dense, shape, binning):
    random = np.random.default_rng(0)
    A = cs.operator("lensless", psf=random.random(shape) ** 4, binning=binning)
    matrix, r = dense(A), random.normal(size=shape)
    assert np.allclose(A.adjoint(r).ravel(), matrix.T @ r.ravel(), atol=1e-4)
    expected = np.linalg.solve(matrix @ matrix.T + 0.3 * np.eye(len(matrix)), r.ravel())
    assert np.allclose(A.solve_gram(r, 0.3).ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("smooth", [False, True])
def test_the_rough_solve_never_overshoots_by_a_third(dense, smooth):
    offsets = np.arange(-6, 7)
    bell = np.exp(-(offsets[:, None] ** 2 + offsets**2) / 4)
    psf = bell if smooth else np.random.default_rng(0).random((14, 16)) ** 8
    A, _ = cs.operator("lensless", psf=psf, shape=(18, 20)).simplified(np.zeros((18, 20)))
    rough, matrix = blur_of(A).approximation(np.zeros(0, int)), dense(A)
    solved = [rough.solve_gram(column.reshape(18, 20), 1e-6).ravel() for column in matrix.T]
    assert 1 < np.linalg.eigvalsh(np.array(solved) @ matrix)[-1] < 4 / 3


def test_a_clean_capture_gives_the_scene_back(scene, psf):
    result = cs.reconstruct(convolved(scene, psf), cs.operator("lensless", psf=psf))
    assert cs.psnr(scene, result.image, 255) > 42
    assert result.image.min() >= 0


def test_noise_is_measured_and_the_picture_beats_any_wiener_filter(scene, psf):
    y = noisy(convolved(scene, psf), 0.6)
    result = cs.reconstruct(y, cs.operator("lensless", psf=psf))
    assert result.noise_std == pytest.approx(0.6, rel=0.15)
    # The filter is even given the light that misses the sensor.
    whole = noisy(signal.fftconvolve(scene, psf), 0.6)
    transfer = fft.rfft2(psf, whole.shape)
    for damping in np.geomspace(1e-6, 1e-2, 9):
        spectrum = fft.rfft2(whole) * transfer.conj() / (abs(transfer) ** 2 + damping)
        filtered = fft.irfft2(spectrum, whole.shape)[:96, :96].clip(0)
        assert cs.psnr(scene, result.image, 255) > cs.psnr(scene, filtered, 255)


def test_a_saturated_patch_costs_little(scene, psf):
    y, A = noisy(convolved(scene, psf), 0.6), cs.operator("lensless", psf=psf)
    with pytest.warns(cs.DataWarning, match="NaN"):
        holed = cs.reconstruct(np.where(y > np.percentile(y, 98), np.nan, y), A).image
    assert cs.psnr(scene, holed, 255) > cs.psnr(scene, cs.reconstruct(y, A).image, 255) - 2


@pytest.mark.parametrize("psf_dark", [0, 1e-4])
def test_dark_levels_are_found(scene, psf, psf_dark):
    A = cs.operator("lensless", psf=psf + psf_dark)
    camera, dark, said = A.without_dark(noisy(convolved(scene, psf), 0.1) + 5)
    assert dark == pytest.approx(5, abs=0.3)
    assert np.allclose(camera.forward(scene), convolved(scene, psf), atol=0.01)
    assert len(said) == 1 + bool(psf_dark)


@pytest.mark.parametrize("kind", ["spots", "speckle", "wide tails"])
def test_sound_files_have_no_dark_level(photograph, psf, kind):
    offsets = np.arange(-48, 48)
    psf = {
        "spots": psf,
        "speckle": ndimage.gaussian_filter(noisy(0 * psf, 1), 1) ** 2,
        "wide tails": 1 / (4 + offsets[:, None] ** 2 + offsets**2),
    }[kind]
    y = convolved(photograph[:96, :96], psf)
    A = cs.operator("lensless", psf=psf)
    camera, dark, said = A.without_dark(noisy(y, 0.01 * y.mean()))
    assert (camera, dark.any(), said) == (A, False, [])


def test_a_labs_raw_colour_files_need_no_option(scene, psf):
    colour = np.dstack([scene, scene[::-1], scene.T])
    y = np.dstack([convolved(plane, psf) for plane in np.moveaxis(colour, 2, 0)])
    with pytest.warns(cs.DataWarning, match="dark level"):
        result = cs.load(y + np.array([4, 6, 5]), psf=psf + 1e-4).reconstruct()
    assert cs.psnr(colour, result.image, 255) > 40
    assert len(result.warnings) == 2


@pytest.mark.parametrize(
    ("sensor", "flags", "shape"),
    [
        ((1101, 1000), {}, (550, 500)),
        ((1101, 1000), {"operator": "lensless:binning=1"}, (1101, 1000)),
        ((123, 90), {"shape": (41, 30)}, (41, 30)),
    ],
)
def test_the_binning_follows_from_the_files(psf, sensor, flags, shape):
    A = cs.load(np.ones(sensor), psf=psf[24:72, 24:72], **flags).operator
    assert (A.input_shape, A.output_shape) == (shape, sensor)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "--psf"),
        ({"psf": np.zeros((4, 4))}, "blank"),
        ({"psf": np.full((4, 4), np.nan)}, "NaN"),
        ({"psf": np.ones((4, 4, 5))}, "H×W×3"),
        ({"psf": np.ones((4, 4, 3)), "shape": (4, 4)}, "grey"),
        ({"psf": np.ones((6, 6)), "binning": 3, "bayer": "rggb"}, "even"),
        ({"psf": np.ones((4, 4)), "binning": 0}, "binning"),
        ({"psf": np.ones((4, 4)), "binning": 5}, "binning"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.operator("lensless", **options)


def test_a_transposed_psf_is_refused():
    with pytest.raises(cs.InputError, match="transpose"):
        cs.load(np.ones((20, 30)), psf=np.ones((30, 20)))


@pytest.mark.filterwarnings("ignore::csimaging.DataWarning")
@pytest.mark.parametrize("is_cut_off", [True, False])
def test_a_psf_that_the_sensor_cut_off_is_named(scene, is_cut_off):
    whole = 1.0 * (ndimage.gaussian_filter(noisy(np.zeros((192, 192)), 1), 1.2) > 0)
    psf = whole[48:-48, 48:-48]
    y = convolved(scene, whole if is_cut_off else psf)
    for raw, share in product((False, True), (1e-3, 3e-2)):
        said = cs.load(noisy(y, share * y.mean()), psf=psf).reconstruct(raw=raw).warnings
        assert any("cut off at the sensor's edge" in text for text in said) is is_cut_off


def mosaic(light, bayer):
    cell = np.reshape(["rgb".index(colour) for colour in bayer], (2, 2))
    rows, columns = np.indices(light.shape[:2])
    return light[rows, columns, cell[rows % 2, columns % 2]]


@pytest.fixture(scope="module")
def colour(scene):
    return np.dstack([scene, 0.7 * scene, np.where(scene > 0, 255 - scene, 0)])


@pytest.mark.parametrize("bayer", ["rggb", "gbrg"])
def test_under_a_mosaic_each_pixel_reads_one_colour(bayer):
    random = np.random.default_rng(0)
    psf, scene = random.random((7, 9, 3)), random.random((7, 9, 3))
    light = np.dstack([convolved(scene[..., k], psf[..., k]) for k in range(3)])
    A = cs.operator("lensless", psf=psf, bayer=bayer)
    assert np.allclose(A.forward(scene), mosaic(light, bayer), atol=1e-4)


@pytest.mark.parametrize("binning", [2, 4])
@pytest.mark.parametrize("psf_shape", [(12, 16), (5, 6)])
def test_a_binned_mosaic_is_exact_for_a_scene_that_is_even_within_bins(binning, psf_shape):
    random = np.random.default_rng(0)
    psf, scene = random.random(psf_shape), random.random((12 // binning, 16 // binning, 3))
    A = cs.operator("lensless", psf=psf, shape=scene.shape, binning=binning, bayer="gbrg")
    fine = scene.repeat(binning, 0).repeat(binning, 1)
    light = np.dstack([convolved(fine[..., k], psf) for k in range(3)])
    binned, readings = A.simplified(mosaic(light, "gbrg"))
    assert np.allclose(binned.forward(scene), readings, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::csimaging.DataWarning")
@pytest.mark.parametrize("binning", [1, 2])
@pytest.mark.parametrize("psf_is_raw", [False, True])
def test_a_raw_colour_capture_gives_the_scene_in_colour(colour, psf, binning, psf_is_raw):
    gains = np.array([0.5, 1, 0.3]) if psf_is_raw else np.ones(3)
    light = np.dstack([convolved(plane, psf) for plane in np.moveaxis(colour, 2, 0)])
    y, given = (
        noisy(mosaic(light * gains, "grbg"), 0.02) + 3,
        mosaic(psf[..., None] * gains, "grbg"),
    )
    capture = cs.load(y, psf=given, operator=f"lensless:bayer=grbg,binning={binning}")
    assert any("raw mosaic" in note for note in capture.notes) is psf_is_raw
    side = 96 // binning
    truth = colour.reshape(side, binning, side, binning, 3).mean(axis=(1, 3))
    assert cs.psnr(truth, capture.reconstruct(), 255) > 25


def test_a_psf_with_a_noisy_dark_level_is_not_cut_off(scene, psf):
    capture = cs.load(noisy(convolved(scene, psf), 0.1) + 5, psf=noisy(psf + 2e-4, 4e-5))
    assert all("dark level of" in text for text in capture.inspect().warnings)


def test_noise_that_fades_at_high_frequencies_is_not_taken_for_faint(scene):
    spots = np.pad(np.random.default_rng(0).random((64, 64)) < 0.015, 16)
    psf, white = ndimage.gaussian_filter(spots / spots.sum(), 2), noisy(0.0 * scene, 1)
    A, y = cs.operator("lensless", psf=psf), convolved(scene, psf)
    faded, level = (
        cs.reconstruct(y + it, A) for it in (ndimage.gaussian_filter(white, 0.8), white)
    )
    assert cs.psnr(scene, faded, 255) > cs.psnr(scene, level, 255) - 1


def test_binning_leaves_the_noise_of_a_reading_what_it_is(scene, psf):
    smooth = ndimage.gaussian_filter(psf, 2)
    camera = cs.operator("lensless", psf=smooth, binning=2)
    result = cs.reconstruct(noisy(convolved(scene, smooth), 0.1), camera)
    assert result.noise_std == pytest.approx(0.1, rel=0.2)
