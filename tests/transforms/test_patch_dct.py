import numpy as np
import pytest
import scipy.fft
import skimage.data

import csimaging as cs


def by_scipy(image, size, stride, rule, columns=slice(None)):
    """One patch at a time. `rule` gives the kept coefficients and the patch's weight."""
    lead = size - stride
    padded = np.pad(image.astype(float), (lead, size - 1), "symmetric")
    sums, weights = np.zeros((2, *padded.shape))
    for i in range(0, padded.shape[0] - size + 1, stride):
        for j in range(0, padded.shape[1] - size + 1, stride)[columns]:
            patch = np.s_[i : i + size, j : j + size]
            kept, weight = rule(scipy.fft.dctn(padded[patch], norm="ortho"))
            sums[patch] += weight * scipy.fft.idctn(kept, norm="ortho")
            weights[patch] += weight
    inside = np.s_[lead : lead + image.shape[0], lead : lead + image.shape[1]]
    return sums[inside] / weights[inside]


def soft(coefficients):
    return np.sign(coefficients) * np.maximum(np.abs(coefficients) - 30, 0), 1


def hard(coefficients):
    keep = np.abs(coefficients) > 2.7 * 11
    keep[0, 0] = True
    return coefficients * keep, 1 / keep.sum()


@pytest.mark.parametrize(
    ("shape", "size", "stride"),
    [((21, 150), 8, 1), ((30, 37), 8, 3), ((3, 5), 8, 1), ((16, 17), 5, 5), ((20, 40), 18, 4)],
)
def test_the_fused_kernel_matches_scipy(shape, size, stride):
    image = np.random.default_rng(0).normal(0, 8, shape).cumsum(axis=1).astype(np.float32)
    prior = cs.transform("patch-dct", size=size, stride=stride)
    assert np.allclose(prior.shrink(image, 30), by_scipy(image, size, stride, soft), atol=1e-3)
    assert np.allclose(prior.denoise(image, 11), by_scipy(image, size, stride, hard), atol=1e-3)


def test_colour_gains_from_the_correlation_of_its_channels():
    picture = skimage.data.astronaut()[64:192, 160:288].astype(float)
    noisy = picture + np.random.default_rng(0).normal(0, 20, picture.shape)
    prior = cs.transform("patch-dct")
    apart = np.dstack([prior.denoise(noisy[..., k], 20) for k in range(3)])
    assert cs.psnr(picture, prior.denoise(noisy, 20), 255) > cs.psnr(picture, apart, 255) + 1


@pytest.mark.parametrize("shape", [(19, 101), (2, 3), (40, 1)])
def test_a_run_takes_every_third_column_of_patches_in_turn(shape):
    image = np.random.default_rng(0).normal(0, 8, shape).cumsum(axis=1).astype(np.float32)
    run = cs.transform("patch-dct").begin("grey")
    for turn in (1, 2, 3):
        columns = slice((turn - 1) % 3, None, 3)
        assert np.allclose(run.denoise(image, 11), by_scipy(image, 8, 1, hard, columns), atol=1e-3)


@pytest.mark.parametrize("stride", [1, 3])
def test_bands_of_a_large_colour_picture_leave_no_seams(monkeypatch, stride):
    picture = skimage.data.astronaut()[:300, :40]
    prior = cs.transform("patch-dct", stride=stride)
    whole = prior.shrink(picture, 30)
    monkeypatch.setattr("csimaging.transforms.patch_dct._BAND_VALUES", 1)
    assert np.allclose(prior.shrink(picture, 30), whole, atol=1e-3)


def test_colour_video_gains_from_its_frames():
    video = np.stack(4 * [skimage.data.astronaut()[64:128, 160:224]], axis=-1).astype(float)
    noisy = video + np.random.default_rng(0).normal(0, 20, video.shape)
    prior = cs.transform("patch-dct")
    apart = np.stack([prior.denoise(noisy[..., k], 20) for k in range(4)], axis=-1)
    assert cs.psnr(video, prior.denoise(noisy, 20), 255) > cs.psnr(video, apart, 255) + 1
