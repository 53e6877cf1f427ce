"""Each check of a solver catches the fault that it is there for."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import csimaging as cs
from csimaging.testing import _solvers, check_solver

GAP = cs.solver("gap")


class Sound(cs.Solver):
    def steps(self, problem):
        return GAP.steps(problem)


def given(**changes):
    """GAP on a problem with some fields changed."""
    return lambda self, p: GAP.steps(replace(p, **{k: f(p) for k, f in changes.items()}))


def yielding(change):
    return lambda self, problem: map(change, GAP.steps(problem))


def overwriting_start(self, problem):
    problem.start[...] = 1
    return GAP.steps(problem)


def reusing_an_array(self, problem):
    estimate = np.empty_like(problem.start)
    for step in GAP.steps(problem):
        estimate[...] = step.estimate
        yield cs.Step(step.projected, estimate)


FAULTS = [
    ("builds", lambda self, problem: None, "TypeError"),
    ("steps", yielding(lambda step: step.estimate), "Yield cs.Step"),
    ("steps", given(levels=lambda p: list(p.levels)), "only when that step begins"),
    ("steps", given(levels=lambda p: itertools.islice(p.levels, 2)), "2 steps for 5 levels"),
    ("steps", given(levels=lambda p: itertools.repeat(cs.Level(0.1, 0.1))), "one level for each"),
    ("shapes", yielding(lambda s: cs.Step(s.residual, s.estimate)), "Step.projected"),
    ("dtypes", yielding(lambda s: cs.Step(s.projected, s.estimate.astype(float))), "float64"),
    ("residual", yielding(lambda s: replace(s, residual=-s.residual)), "leave it out"),
    ("recovery", given(levels=lambda p: (cs.Level(0, rho) for _, rho in p.levels)), "misses"),
    ("bounds", given(bounds=lambda p: (None, None)), "leaves the bounds"),
    ("repeatable", given(start=lambda p: np.random.default_rng().random(256, "f")), "Seed"),
    ("inputs_unchanged", overwriting_start, "problem.start"),
    ("inputs_unchanged", reusing_an_array, "after yielding"),
]


def test_a_sound_solver_passes():
    check_solver(Sound)


@pytest.mark.parametrize(("check", "fault", "advice"), FAULTS)
def test_a_fault_is_caught_and_explained(check, fault, advice, monkeypatch):
    monkeypatch.setattr(Sound, "steps", fault)
    with pytest.raises(cs.PluginError, match=f"\n- {check}: .*{advice}"):
        check_solver(Sound)


def test_a_local_class_fails_pickling_alone():
    class Local(Sound):
        pass

    with pytest.raises(cs.PluginError, match=r"contract.\n- pickling: .*top of a module.*$"):
        check_solver(Local)


def test_every_check_has_a_fault():
    caught = {"pickling", *(fault[0] for fault in FAULTS)}
    assert {check.__name__ for check in _solvers.CHECKS} < caught


class ImagesOnly(cs.Solver):
    def steps(self, problem):
        if problem.start.ndim < 2:
            raise cs.InputError("It takes images.")
        yield from GAP.steps(problem)


def test_a_solver_that_refuses_signals_gets_an_image():
    check_solver(ImagesOnly)
