"""Stored captures must open in every release, and rebuild the operator that measured them."""

import json
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from csimaging.acquisition.loading import acquire
from csimaging.acquisition.request import Request
from csimaging.core import registry
from csimaging.operators.hadamard.orders import Order

STORED = sorted(Path(__file__).parent.glob("version*/*.npz"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_the_rebuilt_operator_gives_the_stored_measurements(path):
    acquisition = acquire(str(path), Request())
    scene = (np.arange(np.prod(acquisition.scene_shape)) * 37 % 251).reshape(
        acquisition.scene_shape
    )
    stored = np.load(path)["measurements"]
    assert np.allclose(
        acquisition.operator.forward(scene), stored, atol=1e-5 * np.abs(stored).max()
    )


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_each_has_the_version_of_its_folder(path):
    header = json.loads(np.load(path)["csimaging_capture"].item())
    assert f"version{header['version']}" == path.parent.name


def test_every_operator_and_order_has_one():
    wanted = {
        plugin.name for plugin in registry.installed("operator") if plugin.package == "csimaging"
    }
    wanted |= {f"hadamard-{order}" for order in get_args(Order)}
    assert wanted <= {path.stem for path in STORED}
