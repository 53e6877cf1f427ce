"""The public captures. Two iterations are enough to show that each opens with one command."""

import os
from pathlib import Path

import numpy as np
import pytest

import csimaging as cs

DATA = os.environ.get("CSIMG_DATA")
PAIRS = "--operator hadamard:order=natural,split=true --shape 32x32"


@pytest.mark.skipif(not DATA, reason="CSIMG_DATA does not name the folder of public data")
@pytest.mark.parametrize(
    ("file", "flags", "shape"),
    [
        ("video/drop8_cacti.mat", "", [256, 256, 40]),
        ("video-real/4fan14_cacti.mat", "", [256, 256, 14]),
        ("spectral-real/scene1.mat", "--operator cassi:step=2 --mask mask.mat", [660, 660, 28]),
        ("block-real/house.mat", "--matrix phi.mat", [264, 264]),
        ("single-pixel-real/*_80000_*", PAIRS, [32, 32]),
        ("single-pixel-real/touch*", "--operator hadamard:order=walsh --shape 32x32", [32, 32]),
        ("single-pixel-real/peppers*", "", [32, 32]),
    ],
)
def test_opens(csimg, file, flags, shape):
    path = next(Path(DATA).resolve().glob(file))
    words = [path.with_name(word) if word.endswith(".mat") else word for word in flags.split()]
    assert csimg.solved("--iterations 2", path, *words)[0]["shape"] == shape


@pytest.mark.skipif(not DATA, reason="CSIMG_DATA does not name the folder of public data")
def test_the_noise_of_a_real_snapshot_is_not_far_above_its_held_out_error(csimg):
    file = Path(DATA, "video-real/4fan14_cacti.mat")
    record = csimg.json("reconstruct --holdout 0.05 -o fan.npy", file)
    error = np.sqrt(np.mean(cs.load(file).measurements ** 2)) * 10 ** (-record["holdout_db"] / 20)
    assert record["noise_std"] < 1.3 * error
