import numpy as np
import pytest
import pywt

import csimaging as cs


def textbook(camera, y):
    """Shrink the wavelet coefficients of a copy that is shifted at random."""
    x, rng = camera.adjoint(y), np.random.default_rng(0)
    for threshold in np.geomspace(150, 8, 60):
        shift = rng.integers(0, 8, 2)
        moved = np.roll(x + camera.adjoint(y - camera(x)), shift, (0, 1))
        coarse, *details = pywt.wavedec2(moved, "sym8", "periodization", 3)
        details = [[pywt.threshold(band, threshold, "garrote") for band in it] for it in details]
        x = np.roll(pywt.waverec2([coarse, *details], "sym8", "periodization"), -shift, (0, 1))
    return x + camera.adjoint(y - camera(x))


@pytest.mark.parametrize("solver", ["gap", "ait"])
@pytest.mark.parametrize("ratio", [0.1, 0.3])
def test_it_beats_the_textbook_loop_and_the_undecimated_one_beats_it(photograph, ratio, solver):
    camera = cs.operator("hadamard", shape=photograph.shape, ratio=ratio)
    y, priors = camera.forward(photograph), ("wavelet", "wavelet:invariant=true")
    images = [cs.reconstruct(y, camera, transform=it, solver=solver).image for it in priors]
    scores = [cs.psnr(photograph, image, 255) for image in (textbook(camera, y), *images)]
    assert scores == sorted(scores)


def test_every_discrete_wavelet_recovers_a_picture(photograph):
    x = photograph[::4, ::4]
    camera = cs.operator("hadamard", shape=x.shape, ratio=0.5)
    y = camera.forward(x)
    for name in pywt.wavelist(kind="discrete"):
        result = cs.reconstruct(y, camera, transform=f"wavelet:name={name}", iterations=25)
        assert cs.psnr(x, result.image, 255) > cs.psnr(x, camera.adjoint(y), 255) + 6, name


def test_undecimated_shrinking_is_that_of_pywavelets():
    x = np.random.default_rng(0).normal(size=64).cumsum()
    coarse, *details = pywt.swt(x, "db3", 2, trim_approx=True)
    expected = pywt.iswt([coarse, *(pywt.threshold(it, 1, "garrote") for it in details)], "db3")
    prior = cs.transform("wavelet", name="db3", levels=2, invariant=True)
    assert np.allclose(prior.denoise(x, 0.5), expected, atol=1e-4)
