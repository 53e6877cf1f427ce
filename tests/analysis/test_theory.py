"""The theory, against dense linear algebra, the paper's formulas as printed and real runs."""

import math
from itertools import combinations, pairwise

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import csimaging as cs
from csimaging.analysis import theory
from csimaging.analysis.paper.theorems import nearly_square


def gaussian(count, size, seed=0):
    return np.random.default_rng(seed).normal(size=(count, size)) / math.sqrt(count)


def steps_of(A, y, solver, sparsity, step_size, iterations):
    steps = []
    method = cs.solver(solver, sparsity=sparsity, step_size=step_size)
    cs.reconstruct(
        y, A, transform="identity", solver=method, iterations=iterations, callback=steps.append
    )
    return steps


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
def test_eigenvalues_match_singular_values(wrap):
    A = gaussian(30, 70)
    singular = np.linalg.svd(A, compute_uv=False)
    assert theory.eigenvalues(wrap(A)) == pytest.approx(singular[[-1, 0]] ** 2, rel=1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_eigenvalues_of_a_large_operator_come_from_iteration(dtype):
    A = gaussian(700, 1400)
    expected = np.linalg.eigvalsh(A @ A.T)[[0, -1]]
    assert theory.eigenvalues(aslinearoperator(A.astype(dtype))) == pytest.approx(expected, 1e-3)


def test_eigenvalues_of_cameras():
    hadamard = cs.operator("hadamard", shape=(64, 64), ratio=0.3)
    assert theory.eigenvalues(hadamard) == pytest.approx((1, 1), rel=1e-4)
    mask = np.random.default_rng(0).integers(0, 2, (40, 40, 4)).astype(np.float32)
    assert theory.eigenvalues(cs.operator("cacti", mask=mask)) == pytest.approx((0, 4), rel=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 9, 50])
def test_the_rip_constant_is_exact_for_a_tiny_matrix(order):
    A = gaussian(6, 9)
    parts = [A[:, support] for support in combinations(range(9), min(order, 9))]
    expected = max(np.linalg.norm(B.T @ B - np.eye(B.shape[1]), 2) for B in parts)
    rip = theory.rip_constant(A, order)
    assert rip.exact
    assert rip.value == pytest.approx(expected)


def test_a_sampled_rip_constant_is_a_lower_bound_and_says_so():
    # Without one flat direction, AᵀA = I − 11ᵀ/N and δ is S/N on every support.
    flat = np.linalg.svd(np.ones((1, 100))).Vh[1:]
    rip = theory.rip_constant(flat, 10)
    assert not rip.exact
    assert rip.value == pytest.approx(0.1)
    assert "lower bound" in str(rip)
    A = gaussian(300, 512)
    few, many = (theory.rip_constant(A, 4, samples=count).value for count in (3, 300))
    assert 0 < few < many < np.linalg.norm(A, 2) ** 2 - 1


def printed(number, m, e, d):
    """γ(α), the range of α and γ*, copied from the paper."""
    low, high = (2 * m + 3, 2 * m + 4) if number in (1, 3, 4) else (4 * m + 7, 4 * m + 8)
    if number in (1, 2):
        centre, root = 1, math.sqrt(1 - e * low / ((1 - d) * high))
        rate, best = lambda a: 1 + (a**2 - 2 * a) * (1 - d) / e, (e - (1 - d)) / e
    else:
        top = e**2 if number in (3, 5) else e * (1 + d)
        centre, root = (1 - d) / top, math.sqrt(1 - low * top / (high * (1 - d) ** 2))
        rate, best = lambda a: 1 + a**2 * top - 2 * a * (1 - d), (top - (1 - d) ** 2) / top
    return lambda a: high * rate(a), (centre * (1 - root), centre * (1 + root)), high * best


@pytest.mark.parametrize("number", range(1, 7))
def test_bounds_follow_the_papers_formulas(number):
    bound = theory.bounds(0.008, (0.9, 1.004), 3)[number]
    rate, steps, best = printed(number, 3, 1.004, 0.008)
    assert bound.rate(0.93) == pytest.approx(rate(0.93))
    assert bound.step_sizes == pytest.approx(steps)
    assert [bound.rate(end) for end in bound.step_sizes] == pytest.approx([1, 1])
    assert bound.best_rate == pytest.approx(best)
    assert bound.best_step_size == pytest.approx(sum(steps) / 2)
    gain = {2: 2 * 0.81 / 0.9, 5: 2 * 0.81 * 1.004, 6: 2 * 0.81 * 1.004}.get(number, 0)
    assert bound.noise_gain(0.9) == pytest.approx(gain)
    at_the_limits = (
        theory.bounds(bound.largest_delta, bound.eigenvalues, 3)[number],
        theory.bounds(0, (1, bound.largest_eigenvalue), 3)[number],
    )
    assert [each.best_rate for each in at_the_limits] == pytest.approx([1, 1])


def test_the_printed_conditions_of_theorem_3_do_not_suffice():
    delta, largest, sparsity = 0.15, 1.16, 1
    assert delta < 1 / (2 * sparsity + 3)
    assert 1 + delta < largest < (2 * sparsity + 4) / (2 * sparsity + 3)
    bound = theory.bounds(delta, (1, largest), sparsity)[4]
    assert bound.step_sizes is None
    assert min(bound.rate(step) for step in np.linspace(0.01, 3, 300)) > 1


def test_the_noise_term_accumulates():
    bound, error = theory.bounds(0.01, (0.9, 1.01), 2)[2], 5.0
    for iteration in range(30):
        assert bound.error(iteration, 1, 5.0, noise=0.1) == pytest.approx(error)
        error = bound.rate(1) * error + bound.noise_gain(1) * 0.1


def test_no_bound_is_given_outside_a_theorem():
    assert theory.bounds(3.0, (1, 5), 2)[1].rate(2.5) >= 1
    assert theory.bounds(0.5, (1, 1), 2)[1].error(3, 1, 1.0) == math.inf
    assert theory.bounds(0.01, (1, 1), 2)[1].error(3, 1, 1.0, noise=0.1) == math.inf


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("number", range(1, 7))
def test_each_iteration_contracts_within_the_bound(number, seed):
    A, random = nearly_square(96, seed), np.random.default_rng(seed)
    bound = theory.bounds(theory.rip_constant(A, 2).value, theory.eigenvalues(A), 1)[number]
    x = np.eye(96)[random.integers(96)] * random.normal()
    noise = 1e-3 * random.normal(size=95) * bound.noisy
    for alpha in np.linspace(*bound.step_sizes, 7)[1:-1]:
        steps = steps_of(A, A @ x + noise, bound.solver, 1, alpha, 6)
        errors = [x @ x, *(np.sum((step.projected - x) ** 2) for step in steps)]
        for t, (before, after) in enumerate(pairwise(errors), 1):
            assert after <= bound.rate(alpha) * before + bound.noise_gain(alpha) * (noise @ noise)
            assert after <= bound.error(t, alpha, x @ x, noise @ noise)


def test_guarantees_hold_and_gap_has_the_better_rate():
    four = theory.guarantees(nearly_square(128, 0), 1)
    assert [each.verdict for each in four.values()] == ["holds"] * 4
    assert four[1].bound.best_rate < four[3].bound.best_rate < 1
    assert four[2].bound.best_rate < four[4].bound.best_rate < 1


def test_sampling_never_certifies():
    guarantee = theory.guarantees(nearly_square(128, 0), 2)[1]
    assert guarantee.verdict == "unknown"
    assert "lower bound" in guarantee.reason


@pytest.mark.parametrize("scale", [1, 0.43, 0.01])
def test_no_scale_rescues_the_papers_own_matrix(scale):
    four = theory.guarantees(scale * gaussian(300, 512), 20)
    assert all(each.verdict == "refuted" and "M/N" in each.reason for each in four.values())


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda A: A, {"nonzeros": 2, "sparsity": 1}, "m* ≥ K"),
        (lambda A: A, {"nonzeros": 1, "step_size": 1.9}, "α = 1.9"),
        (lambda A: 2 * A, {"nonzeros": 1}, "e_max"),
        (lambda A: A * (np.arange(40) > 0), {"nonzeros": 1}, "δ is at least 1"),
        (lambda A: np.vstack([A, 0 * A[:1]]), {"nonzeros": 1}, "invertible"),
    ],
)
def test_a_refutation_names_the_condition(change, options, cause):
    guarantee = theory.guarantees(change(nearly_square(40, 0)), **options)[1]
    assert guarantee.verdict == "refuted"
    assert cause in str(guarantee)


@pytest.mark.filterwarnings("ignore:The result does not explain")  # The readings are random.
def test_the_papers_noise_estimate_is_the_residual():
    A, y = gaussian(30, 50), np.random.default_rng(1).normal(size=30)
    *_, before, last = steps_of(A, y, "gap", 5, 1.3, 4)
    estimate = theory.estimate_noise(A, last.projected, before.estimate, 1.3)
    np.testing.assert_allclose(estimate, y - A @ before.estimate)


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.eigenvalues("hadamard"),
        lambda: theory.eigenvalues(np.full((2, 3), np.nan)),
        lambda: theory.rip_constant(np.eye(3), 0),
        lambda: theory.rip_constant(np.eye(3), 1.5),
        lambda: theory.guarantees(np.zeros((3, 3)), 1),
        lambda: theory.guarantees(np.eye(3), 1, step_size=math.nan),
        lambda: theory.bounds(0.1, (2, 1), 1),
        lambda: theory.bounds(0.1, (0.2, 0.5), 1),
        lambda: theory.estimate_noise(np.eye(3), np.ones(4), np.ones(3)),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(cs.InputError):
        call()
