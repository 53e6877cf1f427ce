import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import csimaging as cs
from csimaging.core.metrics import quality


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(20, 30), (20, 30, 3)])
def test_scores_agree_with_scikit_image_on_the_range_of_the_type(dtype, shape):
    truth, image = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (2, *shape), dtype)
    axis = 2 if len(shape) == 3 else None
    assert cs.psnr(truth, image) == pytest.approx(peak_signal_noise_ratio(truth, image))
    assert cs.ssim(truth, image) == pytest.approx(
        structural_similarity(truth, image, channel_axis=axis, data_range=np.iinfo(dtype).max)
    )


def test_video_scores_the_mean_over_frames():
    truth = np.zeros((8, 8, 2))
    assert quality(truth, truth + np.array([0.1, 0.001]), 1, "video")[0] == pytest.approx(40)


def test_a_float_truth_needs_its_range():
    with pytest.raises(cs.InputError, match="data_range"):
        cs.psnr(np.zeros(3), np.ones(3))
