"""Each check of a prior catches the fault that it is there for."""

import threading

import numpy as np
import pytest

import csimaging as cs
from csimaging.testing import _priors, check_transform


class Sound(cs.Transform):
    def analyze(self, x):
        return -x

    def synthesize(self, coefficients):
        return -coefficients


def hard(x, threshold):
    return x * (np.abs(x) > threshold)


def in_place(self, x, sigma):
    x[np.abs(x) < 3 * sigma] = 0
    return x


def remembering(self, x, sigma):
    self.calls = getattr(self, "calls", 0) + 1
    return hard(x, self.calls * sigma)


FAULTS = [
    ("builds", "denoise", lambda self, x, sigma: x + np.ones(x.shape[:2]), "colour.*InputError"),
    ("shapes", "denoise", lambda self, x, sigma: x[: len(x) // 2 * 2], "27×35.*returned shape"),
    ("dtypes", "denoise", lambda self, x, sigma: x.astype(np.uint8), "Return float32"),
    ("dtypes", "denoise", lambda self, x, sigma: x / x.max(), "blank image"),
    ("perfect_reconstruction", "synthesize", lambda self, c: -0.999 * c, "misses x by 0.1%"),
    ("shrink", "shrink", lambda self, x, threshold: hard(x, threshold), "soft threshold"),
    ("denoising", "denoise", lambda self, x, sigma: x.copy(), "leaves 100%"),
    ("denoising", "denoise", lambda self, x, sigma: x - hard(x, 3 * sigma), "rather than"),
    ("scaling", "denoise", lambda self, x, sigma: hard(x, 0.3), "any units"),
    ("scaling", "denoise", lambda self, x, sigma: hard(x, 3 * sigma).clip(0, 2), "any units"),
    ("schedule", "schedule", lambda self, scene: cs.Schedule(iterations=0), "positive"),
    ("repeatable", "denoise", remembering, "fresh object"),
    ("inputs_unchanged", "denoise", in_place, "denoise changed its argument"),
    ("inputs_unchanged", "analyze", lambda self, x: np.negative(x, out=x), "analyze changed"),
    ("pickling", "__init__", lambda self: setattr(self, "lock", threading.Lock()), "a worker"),
]


def test_a_sound_transform_passes():
    check_transform(Sound)


@pytest.mark.parametrize(("check", "method", "fault", "advice"), FAULTS)
def test_a_fault_is_caught_and_explained(check, method, fault, advice, monkeypatch):
    monkeypatch.setattr(Sound, method, fault)
    with pytest.raises(cs.PluginError, match=f"\n- {check}: .*{advice}"):
        check_transform(Sound)


def test_every_check_has_a_fault():
    assert {check.__name__ for check in _priors.CHECKS} < {fault[0] for fault in FAULTS}


class SignalsOnly(cs.Denoiser):
    def denoise(self, x, sigma):
        if x.ndim > 1:
            raise cs.InputError("It takes signals.")
        return hard(x, 3 * sigma)


def test_a_denoiser_may_refuse_kinds_of_scene():
    check_transform(SignalsOnly)
