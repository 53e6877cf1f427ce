"""The comparison of two accounts of one capture by the readings that they do not see."""

import numpy as np
import pytest

import csimaging as cs
from csimaging.recon.validation import Candidate, brightest_strip, compare, paired_test


def test_errors_of_half_the_size_are_clearly_better():
    """Errors of 2 and 1 are softened by half the lesser typical one, which is 1 / 1.28."""
    result, soft = paired_test(np.full(100, 2.0), np.ones(100)), 0.5 / 1.28
    assert result == pytest.approx((10 * np.log10((4 + soft**2) / (1 + soft**2)), 10), rel=1e-3)
    assert result.is_clearly_better
    assert paired_test(np.ones(100), np.full(100, 2.0)).is_likely_worse


def test_the_z_score_of_equally_good_errors_is_a_standard_normal():
    draws = np.random.default_rng(0).laplace(size=(400, 2, 200))
    scores = [paired_test(*errors).z for errors in draws]
    assert np.mean(scores) == pytest.approx(0, abs=0.15)
    assert np.std(scores) == pytest.approx(1, abs=0.1)


def test_no_single_reading_decides():
    before, after = np.random.default_rng(0).normal(size=(2, 200))
    before[0] = 1e6
    assert not paired_test(before, after).is_likely_better


def test_the_camera_that_took_the_readings_predicts_them_better(photograph):
    right, wrong = (cs.operator("binary", shape=(32, 32), ratio=0.4, seed=k) for k in (0, 1))
    y = right.forward(photograph[::4, ::4])
    assert compare(Candidate(y, wrong), Candidate(y, right)).is_clearly_better
    assert compare(Candidate(y, right), Candidate(y, right)) == (0, 0)


def test_a_held_out_reading_does_not_sway_the_prediction_of_the_others(photograph):
    camera = cs.operator("hadamard", shape=(32, 32), ratio=0.4)
    sound = Candidate(y := camera.forward(photograph[::4, ::4]).astype(float), camera)
    errors = sound.errors(held := sound.folds == 0)
    place = np.nanargmin(np.where(np.isfinite(errors), np.abs(y), np.nan))
    nudge = (np.arange(y.size) == place) * y[1:].std() / 100
    change = Candidate(y + nudge, camera).errors(held) - errors
    np.testing.assert_allclose(np.nan_to_num(change), nudge, atol=nudge.max() / 20)


def test_a_large_scene_is_compared_where_it_is_bright():
    camera, scene = cs.operator("cacti", shape=(128, 64, 4)), np.ones((128, 64, 4))
    scene[80:96] = 100
    y = camera.forward(scene)
    assert brightest_strip(y, camera, 16 * 64) == (slice(80, 96), slice(0, 64))
    assert brightest_strip(y, camera, y.size) is None
