"""The default is never far below what a plain method gives."""

import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from scipy import linalg, ndimage, signal

import csimaging as cs
from csimaging.recon.sliding import is_sliding_mask


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quality(x, y, camera, **settings):
    return cs.psnr(x, cs.reconstruct(y, camera, **settings).image, 255)


@pytest.mark.parametrize("spec", ["hadamard:order=zigzag", "hadamard:signed=false"])
def test_a_clean_full_scan_of_a_busy_picture_is_exact(spec, rng):
    camera = cs.operator(spec, shape=(32, 32), ratio=1)
    for _ in range(5):
        x = 128 + 100 * ndimage.gaussian_filter(rng.normal(size=(32, 32)), 0.6)
        assert quality(x, camera.forward(x), camera) > 50


def test_pairs_tell_a_grainy_scene_from_noisy_readings(rng):
    camera = cs.operator("hadamard:split=true", shape=(32, 32), ratio=1)
    flat = np.full((32, 32), 100.0)
    grainy = flat + rng.normal(0, 12, flat.shape)
    assert quality(grainy, camera.forward(grainy), camera) > 60
    y = camera.forward(flat) + rng.normal(0, 300, camera.output_shape)
    with pytest.warns(cs.DataWarning, match="mostly noise"):
        result = cs.reconstruct(y, camera)
    assert result.noise_std == pytest.approx(300, rel=0.2)
    inverse = np.linalg.lstsq(camera @ np.eye(1024), y.ravel())[0].reshape(32, 32)
    assert cs.psnr(flat, result.image, 255) > cs.psnr(flat, inverse, 255) + 6


def test_a_spectrometers_full_scan_is_no_worse_than_its_inverse(photograph, rng):
    shade = np.pad(photograph[40:56, 40:56], 8)[..., None] / 255
    cube, h = np.exp(-((np.arange(12) - 4 - 3 * shade) ** 2) / 9), (1 + linalg.hadamard(1024)) / 2
    for _ in range(3):
        y = h @ cube.reshape(1024, 12) + rng.normal(0, 0.1, (1024, 12))
        capture = cs.load(y, shape=cube.shape, operator="hadamard:order=natural,signed=false")
        inverse = np.linalg.solve(h, y).reshape(cube.shape)
        assert cs.psnr(cube, capture.reconstruct().image, 1) > cs.psnr(cube, inverse, 1) - 0.1


# A sum of tones repeats itself as the rows of a picture do, which can draw the hint of a shape.
@pytest.mark.filterwarnings("ignore:The scene was solved as a signal:csimaging.DataWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("noise", "least"), [(0, 40), (0.03, 20)])
def test_a_square_matrix_of_zeros_and_ones_gives_back_a_dense_signal(seed, noise, least):
    random = np.random.default_rng(seed)
    x = np.sin(np.arange(256) * random.uniform(0.1, 1.5, (3, 1))).mean(axis=0)
    matrix = (random.random((256, 256)) < 0.5) * 1.0
    y = matrix @ x + random.normal(0, noise * (matrix @ x).std(), 256)
    assert cs.psnr(x, cs.reconstruct(y, matrix).image, 1) > least


@pytest.mark.parametrize("snr", [None, 35])
def test_more_measurements_never_hurt(photograph, snr):
    x = photograph[20:84, 30:94]
    cameras = [
        cs.operator("hadamard", shape=x.shape, ratio=r) for r in (0.2, 0.5, 0.8, 0.9, 0.97, 1)
    ]
    noise = snr and 10 ** (-snr / 20) * np.sqrt(np.mean(x**2))
    errors = np.random.default_rng(0).normal(0, noise or 0, x.size)
    scores = [quality(x, A.forward(x) + errors[: A.shape[0]], A) for A in cameras]
    assert np.diff(scores).min() > 0


@pytest.mark.filterwarnings("ignore::csimaging.DataWarning")
@pytest.mark.parametrize("order", ["permuted", "multilevel"])
def test_readings_that_are_mostly_noise_give_no_worse_than_flat_grey(photograph, order, rng):
    x = photograph[::2, ::2]
    camera = cs.operator("hadamard", shape=x.shape, ratio=0.25, order=order)
    noise = rng.normal(0, 20 * camera.forward(x - x.mean()).std(), camera.output_shape)
    noise *= camera.forward(np.ones(x.shape)) < 1  # The brightness itself is measured well.
    flat = np.full(x.shape, x.mean())
    assert quality(x, camera.forward(x) + noise, camera) > cs.psnr(x, flat, 255) - 0.2


@pytest.mark.parametrize("count", [12, 30])
def test_a_few_readings_give_no_worse_than_the_linear_estimate(photograph, count, rng):
    x, losses = photograph[::2, ::2][8:56, 8:56], []
    cosines = np.kron(*2 * [scipy.fft.dct(np.eye(48), norm="ortho", axis=0)])
    power = (1 + np.hypot(*np.indices(x.shape)).ravel()) ** -2.6
    for _ in range(12):
        A = rng.integers(0, 2, (count, x.size)) - 0.4
        smooth = A @ cosines.T * power @ cosines
        plain = np.linalg.solve(A @ smooth.T, A @ x.ravel()) @ smooth
        result = cs.reconstruct(A @ x.ravel(), A, shape=x.shape)
        assert "linear estimate" in result.notes[-1]
        losses.append(cs.psnr(x.ravel(), plain, 255) - cs.psnr(x, result.image, 255))
    assert np.mean(losses) < 0.2


@pytest.mark.filterwarnings("ignore::csimaging.DataWarning")
@pytest.mark.parametrize("spec", ["hadamard", "hadamard:split=true", "binary:signed=false"])
def test_a_handful_of_readings_gives_a_picture_of_the_right_brightness(photograph, spec):
    x = photograph[::8, ::8]
    for count in range(1, 7):
        camera = cs.operator(spec, shape=x.shape, ratio=count / x.size)
        image = cs.reconstruct(camera.forward(x), camera).image
        assert image.mean() == pytest.approx(x.mean(), rel=0.15)


@pytest.mark.parametrize("share", [0.15, 0.6])
def test_a_mask_times_a_picture_equals_the_selection_of_its_pixels(photograph, share, rng):
    x = photograph[::2, ::2]
    kept = rng.random(x.shape) < share
    matrix = scipy.sparse.eye(x.size, format="csr", dtype=np.float32)[np.flatnonzero(kept)]
    selected = quality(x, x[kept], matrix, shape=x.shape)
    assert quality(x, x * kept, (lambda v: v * kept,) * 2) == pytest.approx(selected, abs=0.3)
    capture = cs.load(x * kept, mask=1.0 * kept, operator="coded-aperture")
    assert cs.psnr(x, capture.reconstruct().image, 255) == pytest.approx(selected, abs=0.3)
    assert capture.inspect().measurements == kept.sum()


def test_black_among_sampled_pixels_is_not_dead():
    x = 200.0 * (np.indices((40, 40))[1] % 8 > 0)
    result = cs.reconstruct(x.ravel(), scipy.sparse.eye(x.size), shape=x.shape)
    assert not result.warnings
    assert np.allclose(result.image, x, atol=0.5)


@pytest.mark.parametrize("colours", [(), (3,)])
def test_a_hole_wider_than_a_patch_is_filled_smoothly(colours):
    rows, columns = np.indices((64, 64))
    x = np.multiply.outer(40 + 2 * rows + (columns - 20) ** 2 / 30, np.ones(colours))
    y = np.ma.masked_array(x.copy())
    y[20:48, 15:45] = np.ma.masked
    assert np.abs(cs.reconstruct(y, (lambda v: v,) * 2).image - x).max() < 1


def sliding(count, size, step=1):
    code = signal.max_len_seq(10)[0].astype(float)
    return np.stack([np.roll(code, step * k)[:size] for k in range(count)])


def test_only_a_sliding_mask_is_taken_for_one(rng):
    def camera(matrix):
        return cs.operator("matrix", matrix=matrix, shape=(31, 33))

    assert all(is_sliding_mask(camera(sliding(300, 1023, step))) for step in (1, -1, 33))
    blur = linalg.circulant(np.arange(1023) < 5)[:900]
    shuffled = rng.permutation(sliding(1023, 1023))[:300]
    assert not any(is_sliding_mask(camera(it)) for it in (blur, shuffled, rng.random((300, 1023))))


def test_a_sliding_mask_does_better_than_with_patches(photograph):
    x = np.pad(photograph[10:115:5, 10:115:5], ((5, 5), (6, 6)))
    A = sliding(400, x.size)
    ours, patches = (
        quality(x, A @ x.ravel(), A, shape=x.shape, transform=t) for t in (None, "patch-dct")
    )
    assert ours > patches + 1


@pytest.mark.parametrize(("frames", "widths"), [(16, (1.7, 1.7, 0)), (96, (1.2, 1.2, 8))])
def test_a_shutter_that_opens_each_pixel_once_beats_a_local_average(
    photograph, frames, widths, rng
):
    rows, columns = np.indices((48, 48))
    discs = (np.hypot(rows - 8 - 32 * t / frames, columns - 24) < 7 for t in range(frames))
    video = np.dstack([np.where(disc, 10, photograph[40:88, 40:88]) for disc in discs])
    times = 4 * (rows % 4) + columns % 4 if frames == 16 else rng.integers(0, frames, rows.shape)
    mask = np.eye(frames)[times]
    total, weight = (ndimage.gaussian_filter(it, widths) for it in (mask * video, mask))
    camera = cs.operator("cacti", mask=mask)
    assert quality(video, camera.forward(video), camera) > cs.psnr(video, total / weight, 255)


def test_photon_noise_in_a_snapshot_is_found(photograph):
    video = np.dstack([np.roll(photograph, t, axis=1) for t in range(8)])
    camera = cs.operator("cacti", shape=video.shape)
    y = cs.simulate(video, camera, photons=50)
    noise = float(np.std(y - camera.forward(video)))
    assert cs.reconstruct(y, camera).noise_std == pytest.approx(noise, rel=0.25)
    assert quality(video, y, camera) > quality(video, y, camera, noise=noise) - 0.4
    assert cs.reconstruct(camera.forward(video), camera).noise_std is None


def test_simulated_photons_are_poisson_counts_in_the_readings_units():
    x = np.repeat([10.0, 30.0], 20000)
    y = cs.simulate(x, (lambda v: v,) * 2, photons=8)
    counts = (y * 8 / 20).reshape(2, -1)
    assert np.allclose(counts, counts.round())
    assert np.allclose([counts.mean(axis=1), counts.var(axis=1)], [4, 12], rtol=0.03)
    assert not np.array_equal(y, cs.simulate(x, (lambda v: v,) * 2, photons=8, seed=1))


@pytest.mark.parametrize(
    ("photons", "said"), [(100, "split=true"), (0, "mean count"), (np.nan, "mean count")]
)
def test_photons_that_cannot_be_counted_are_refused(photograph, photons, said):
    with pytest.raises(cs.InputError, match=said):
        cs.simulate(photograph, "hadamard", photons=photons)
