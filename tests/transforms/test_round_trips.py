import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import csimaging as cs

SIDES = st.integers(1, 40)
SHAPES = st.tuples(SIDES) | st.tuples(SIDES, SIDES) | st.tuples(SIDES, SIDES, st.integers(1, 4))
TRANSFORMS = [
    "dct",
    "identity",
    "patch-dct",
    "patch-dct:stride=3",
    "wavelet",
    "wavelet:name=bior4.4,levels=3",
    "wavelet:name=db2,invariant=true",
]


@pytest.mark.parametrize("spec", TRANSFORMS)
@given(shape=SHAPES)
def test_synthesis_undoes_analysis_and_shrink_is_the_two_with_a_threshold(spec, shape):
    x = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    prior = cs.transform(spec)
    coefficients = prior.analyze(x)
    assert np.allclose(prior.synthesize(coefficients), x, atol=1e-4)
    shrunk = np.sign(coefficients) * np.maximum(np.abs(coefficients) - 0.5, 0)
    assert np.allclose(prior.shrink(x, 0.5), prior.synthesize(shrunk), atol=1e-4)


def test_wavelet_coefficients_are_those_of_pywavelets(photograph):
    bands = pywt.wavedec2(photograph, "db4", "periodization", level=2)
    found = cs.transform("wavelet", name="db4", levels=2).analyze(photograph)
    assert np.allclose(np.sort(found), np.sort(pywt.ravel_coeffs(bands)[0]), atol=1e-2)


def test_the_invariant_wavelet_commutes_with_shifts(photograph):
    prior = cs.transform("wavelet", invariant=True)
    moved = prior.denoise(np.roll(photograph, (1, 3), (0, 1)), 20)
    assert np.allclose(moved, np.roll(prior.denoise(photograph, 20), (1, 3), (0, 1)), atol=1e-2)


@pytest.mark.parametrize(
    "spec",
    [
        "patch-dct:size=1",
        "patch-dct:stride=9",
        "wavelet:name=db0",
        "tv:depth_weight=-1",
        "nonlocal:effort=0",
    ],
)
def test_impossible_options_are_refused(spec):
    with pytest.raises(cs.InputError):
        cs.transform(spec)
