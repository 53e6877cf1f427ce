"""Any function (image, sigma) → image as the prior."""

import numpy as np
import pytest
from skimage import restoration

import csimaging as cs

DENOISERS = {
    "chambolle": restoration.denoise_tv_chambolle,
    "wavelet": restoration.denoise_wavelet,
    "nl-means": lambda x, s: restoration.denoise_nl_means(x, 3, 4, h=0.8 * s, sigma=s),
}


@pytest.mark.parametrize("name", DENOISERS)
def test_scikit_image_denoises_in_any_units(name, scene, camera, y):
    scores = [
        cs.psnr(
            scene, cs.reconstruct(unit * y, camera, transform=DENOISERS[name]).image / unit, 255
        )
        for unit in (1, 1 / 255, 257)
    ]
    assert min(scores) > cs.psnr(scene, camera.adjoint(y), 255) + 4
    assert np.ptp(scores) < 0.5


def test_a_function_may_spoil_its_argument_and_reuse_its_result(scene, camera, y):
    prior, buffer = cs.transform("patch-dct"), np.empty(scene.shape, np.float32)

    def careless(x, sigma):
        buffer[...] = prior.denoise(x, sigma)
        x[...] = np.nan
        return buffer

    np.testing.assert_array_equal(
        *(
            cs.reconstruct(y, camera, transform=f, solver="fista").image
            for f in (careless, prior.denoise)
        )
    )


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (restoration.denoise_nl_means, "Wrap this one"),  # Its second parameter is the patch size.
        (lambda x: x, "Wrap this one"),
        (lambda x, *, sigma: x, "Wrap this one"),
        (lambda x, sigma: x.T, "must have shape"),
        (lambda x, sigma: None, "array of numbers"),
        (lambda x, sigma: x + 1j, "complex"),
        (cs.Transform, "must be a name"),
    ],
)
def test_an_unusable_function_is_refused(function, remedy, camera, y):
    with pytest.raises(cs.InputError, match=remedy):
        cs.reconstruct(y, camera, transform=function)


def test_a_class_that_returns_complex_numbers_is_refused(camera, y):
    class Complex(cs.Denoiser):
        def denoise(self, x, sigma):
            return x + 1j

    with pytest.raises(cs.InputError, match="complex"):
        cs.reconstruct(y, camera, transform=Complex())


def test_a_function_that_returns_nan_gives_no_image(camera, y):
    with pytest.raises(cs.DivergenceError):
        cs.reconstruct(y, camera, transform=lambda x, sigma: x * np.nan)
