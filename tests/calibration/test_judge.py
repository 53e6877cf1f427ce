"""Proposals whose worth is known by construction are put to the judge."""

import math

import numpy as np
import pytest

import csimaging as cs
from csimaging.calibration.judge import verdict_on
from csimaging.calibration.proposal import Proposal, Rescale
from csimaging.calibration.recording import Camera, Recording

RAMP = np.linspace(-3000, 3000, 500)


@pytest.fixture
def verdict(picture, rng):
    """Judges a change to the readings of random patterns, after `fault` was added to them."""
    matrix = rng.integers(2, size=(500, 1024)).astype(float)
    camera = Camera(cs.operator("matrix", matrix=matrix, shape=(32, 32)))
    sound = matrix @ picture(32, 32).ravel() + rng.normal(0, 20, 500)

    def judged(fault, **change):
        before = Recording(camera, (sound + fault)[:, None], np.zeros(500, bool))
        proposal = Proposal(fault="A fault.", **change)
        return verdict_on(proposal, before, before.after(proposal))

    return judged


def test_the_right_correction_is_proved(verdict):
    assert verdict(RAMP, step=Rescale(offset=RAMP)) == "proved"


@pytest.mark.parametrize("evidence", [0, 100])
def test_a_correction_that_predicts_worse_is_rejected_whatever_its_evidence(evidence, verdict):
    assert verdict(0, step=Rescale(offset=RAMP), evidence=evidence) == "rejected"


def test_a_tie_needs_evidence_of_its_own(verdict):
    assert verdict(0, step=Rescale(-1.0)) == "rejected"
    assert verdict(0, step=Rescale(-1.0), evidence=100) == "proved"


def test_smaller_readings_are_no_better_in_the_recorded_units(verdict):
    assert verdict(0, step=Rescale(0.5), slope=0.5) == "rejected"


def test_a_plain_fact_needs_no_prediction(verdict):
    assert verdict(0, evidence=math.inf) == "proved"
