"""Masked arrays as readings, and results as arrays and pictures."""

import imageio.v3 as iio
import numpy as np
import pytest

import csimaging as cs


@pytest.mark.parametrize("way", ["many", "load", "raw"])
def test_masked_readings_are_left_out_in_every_way(way, scene, camera, y):
    bad = np.arange(y.size) % 20 == 7
    masked = np.ma.array(np.where(bad, 1e6, y), mask=bad)
    if way == "many":
        result = next(cs.reconstruct_many([masked], camera))
    else:
        result = cs.load(masked, operator=camera).reconstruct(raw=way == "raw")
    np.testing.assert_allclose(result, cs.reconstruct(masked, camera), atol=0.01)


def test_a_masked_scene_is_refused(scene, camera):
    with pytest.raises(cs.InputError, match="masked"):
        cs.simulate(np.ma.masked_less(scene, 20), camera)


def test_a_saved_picture_keeps_its_levels_if_white_is_known(scene, camera, tmp_path):
    y = camera(60 + scene / 2)
    for bounds, white in ((0, 255), None), (None, 255):
        (result := cs.reconstruct(y, camera, bounds=bounds)).save(tmp_path / "a.png", white)
        np.testing.assert_allclose(iio.imread(tmp_path / "a.png"), result, atol=0.501)
    with pytest.raises(cs.InputError, match="white"):
        result.save(tmp_path / "a.png", data_range=0)
