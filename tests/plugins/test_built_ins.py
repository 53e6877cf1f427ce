"""Every built-in plugin keeps the contract that others are held to."""

from typing import get_args

import numpy as np
import pytest
import scipy.sparse

import csimaging as cs
from csimaging import testing
from csimaging.core import registry
from csimaging.core.channels import PerChannel
from csimaging.operators.hadamard.orders import Order

BUILT_IN = [
    (kind, plugin.name)
    for kind in registry.CONTRACTS
    for plugin in registry.installed(kind)
    if plugin.package == "csimaging"
]
WITH_OPTIONS = [
    *(
        ("operator", f"hadamard:order={order},{patterns}")
        for order in get_args(Order)
        for patterns in ("signed=true", "signed=false", "split=true")
    ),
    ("operator", "hadamard:ratio=1,shape=100"),
    ("operator", "binary:signed=false"),
    ("operator", "block:size=8,ratio=0.9"),
    ("operator", "coded-aperture:cell=3x2"),
    ("operator", "cassi:step=2,direction=-1"),
    ("operator", "cassi:axis=0"),
    ("operator", "cassi:step=0"),
    ("operator", "cacti:bayer=gbrg"),
    ("operator", "cacti:shape=9x6x3x4"),
    ("operator", "lensless:bayer=rggb,shape=9x12x3"),
    ("operator", "lensless:bayer=gbrg,binning=2,shape=6x8x3"),
    ("operator", "lensless:bayer=bggr,binning=4,shape=5x4x3"),
    ("operator", "separable:ratio=1"),
    ("transform", "patch-dct:size=4"),
    ("transform", "patch-dct:stride=3"),
    ("transform", "wavelet:name=haar,levels=1"),
    ("transform", "wavelet:name=bior4.4"),
    ("transform", "identity:ground=true"),
    ("transform", "wavelet:name=db2,invariant=true"),
    ("transform", "tv:depth_weight=0"),
    ("solver", "gap:sparsity=8"),
    ("solver", "gap:step_size=1.5"),
    ("solver", "ait:sparsity=12"),
    ("solver", "fista:weight=0.005"),
    ("solver", "admm:weight=0.005"),
]
RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.normal(size=(20, 64))
WITH_ARRAYS = {
    "float64": ("matrix", {"matrix": MATRIX}),
    "repeated rows": ("matrix", {"matrix": np.vstack([MATRIX, MATRIX]), "shape": (8, 8)}),
    "sparse": ("matrix", {"matrix": scipy.sparse.csr_array(MATRIX * (MATRIX > 1))}),
    "complex": ("matrix", {"matrix": MATRIX[:10] + 1j * MATRIX[10:]}),
    "tall sides": ("separable", {"left": MATRIX[:, :9], "right": MATRIX[:7, :12]}),
    "block": ("block", {"matrix": MATRIX}),
    "aperture": ("cassi", {"mask": RANDOM.random((12, 10)), "bands": 3, "step": 2}),
    "integer mask": ("cacti", {"mask": RANDOM.integers(0, 116, (9, 7, 3), np.uint8)}),
    "rows": ("hadamard", {"rows": np.array([5, 1, 9, 40]), "signed": False}),
}


@pytest.mark.parametrize(("kind", "spec"), BUILT_IN + WITH_OPTIONS)
def test_a_built_in_passes(kind, spec):
    getattr(testing, f"check_{kind}")(spec)


@pytest.mark.parametrize("case", WITH_ARRAYS)
def test_a_built_in_passes_with_arrays_of_the_users(case):
    name, options = WITH_ARRAYS[case]
    testing.check_operator(name, **options)


@pytest.mark.parametrize("camera", ["hadamard:split=true", "binary"])
def test_several_detectors_pass(camera):
    class Detectors(PerChannel):
        def __init__(self):
            super().__init__(cs.operator(camera, shape=(8, 6), ratio=0.5), 4)

        def __reduce__(self):
            return PerChannel, (self.camera, 4)

    testing.check_operator(Detectors)
