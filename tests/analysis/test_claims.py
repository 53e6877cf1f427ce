"""The paper's sparse-signal claims that hold, on the same 20 seeded draws as `csimg paper`."""

import re

import numpy as np
import pytest

import csimaging as cs
from csimaging.analysis.paper import EXPERIMENTS, PAPER_FIGURES, PAPER_PICTURES, convergence, noise
from csimaging.analysis.paper.findings import Claim
from csimaging.analysis.paper.study import Case, Study, solve, sparse_signal


@pytest.fixture(scope="module")
def study():
    return Study()


def test_the_claims_on_convergence(study):
    verdicts = {name: claim.verdict for name, claim in convergence.claims(study).items()}
    assert verdicts.pop("ait-linear") == verdicts.pop("ait-60") == "holds in part"
    assert verdicts == dict.fromkeys(verdicts, "holds")


def test_gap_works_for_any_kept_count_and_ait_does_not(study):
    for sparsity in (40, 62, 70, 100):
        for snr, goal in ((None, 1e-6), (60, 0.1)):
            assert study[Case("gap", sparsity=sparsity, snr=snr, goal=goal)].final.max() < goal
    assert study[Case("ait", sparsity=80)].final.min() > 1


def test_a_step_near_two_is_faster(study):
    usual, long = (study[Case("gap", step_size=step)].iterations_to() for step in (1.0, 1.9))
    assert (long < usual).all()


def test_the_papers_noise_estimate_needs_a_large_kept_count():
    claims = noise.run(Study(draws=4)).claims
    assert claims["noise-debiased"].passed == claims["noise-printed"].passed == 4
    assert claims["noise-printed-at-k"].passed == 0


def test_each_figure_of_the_paper_is_named_beside_a_chart():
    assert set(PAPER_FIGURES) <= {name for each in EXPERIMENTS.values() for name in each.charts}
    named = " ".join([*PAPER_FIGURES.values(), PAPER_PICTURES])
    assert sorted(map(int, re.findall(r"\d+", named))) == list(range(1, 12))


@pytest.mark.parametrize("solver", ["gap", "ait"])
def test_errors_are_those_of_the_papers_equations(study, solver):
    A, x = study.operator(0).to_scipy() @ np.eye(512), sparse_signal(20, 0)
    back, theta, expected = np.linalg.pinv(A) if solver == "gap" else A.T, 0 * x, []
    for _ in range(15):
        w = theta + 0.9 * back @ (A @ x - A @ theta)
        theta = w * np.maximum(1 - np.sort(abs(w))[-21] / abs(w), 0)
        expected.append(np.sum((w - x) ** 2))
    np.testing.assert_allclose(study[Case(solver, step_size=0.9)].errors[0, :15], expected)


@pytest.mark.parametrize("solver", ["gap", "ait"])
def test_runs_in_lockstep_take_the_steps_of_the_solvers(solver):
    study = Study(draws=3, seed=5)
    cases = [Case(solver, 9, 30, 0.8, 60.0, "binary"), Case(solver, 20, entries="binary")]
    study.prepare(cases)
    for case in cases:
        A, x, steps = study.operator(7, "binary"), sparse_signal(case.nonzeros, 7), []
        named = cs.solver(solver, sparsity=case.sparsity or 20, step_size=case.step_size)
        y = cs.simulate(x, A, snr=case.snr, seed=7)
        solve(y, A, transform="identity", solver=named, iterations=12, callback=steps.append)
        expected = [np.sum((step.projected - x) ** 2) for step in steps]
        np.testing.assert_allclose(study[case].errors[2, :12], expected)


def test_matrices_have_the_papers_scale(study):
    gaussian, binary = (
        study.operator(0, entries).to_scipy() @ np.eye(512) for entries in ("gaussian", "binary")
    )
    assert gaussian.shape == (300, 512)
    assert gaussian.var() == pytest.approx(1 / 300, rel=0.02)
    np.testing.assert_allclose(np.unique(binary), [-(300**-0.5), 300**-0.5])


@pytest.mark.parametrize(
    ("passed", "verdict"),
    [(18, "holds"), (17, "holds in part"), (10, "holds in part"), (9, "does not hold")],
)
def test_a_verdict_follows_from_the_draws(passed, verdict):
    assert Claim("", "", np.arange(20) < passed, "").verdict == verdict


def test_ctrl_c_is_not_taken_for_a_failed_draw():
    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(np.ones(2), np.eye(2), solver=cs.solver("gap", sparsity=1), callback=interrupt)
