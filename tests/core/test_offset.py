import math

import numpy as np
import pytest

from csimaging.core.offset import fit_offset

MASKS = np.random.default_rng(0).random((200, 16))


def unexplained(y):
    """Each row is its mask times an unknown brightness, which least squares removes."""
    return y - MASKS * np.sum(y * MASKS, axis=1, keepdims=True) / np.sum(MASKS**2, axis=1)[:, None]


def test_the_level_is_found_within_its_error_despite_rough_groups():
    random = np.random.default_rng(1)
    detail = random.normal(size=MASKS.shape) * np.where(np.arange(200) % 4, 0.1, 30)[:, None]
    level, error = fit_offset(unexplained, MASKS * random.uniform(0, 99, (200, 1)) + 7 + detail)
    assert level == pytest.approx(7, abs=4 * error)
    assert error < 0.01


def test_a_level_that_any_scene_explains_is_unknown():
    assert fit_offset(lambda y: y - y.mean(axis=1, keepdims=True), MASKS) == (0, math.inf)
