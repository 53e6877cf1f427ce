"""Whether the theorems apply to an operator."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from csimaging.analysis.theory._arguments import check_count, check_step, checked_operator
from csimaging.analysis.theory._bounds import Bound, bounds
from csimaging.analysis.theory._constants import Rip, eigenvalues, rip_constant

Verdict = Literal["holds", "refuted", "unknown"]


@dataclass(frozen=True)
class Guarantee:
    """The verdict on one theorem. A solver may still converge where its theorem is "refuted"."""

    verdict: Verdict
    reason: str
    bound: Bound
    """The theorem's better bound. Unless `rip.exact`, the true one can only be worse."""
    rip: Rip

    def __str__(self) -> str:
        case = f"{self.bound.solver.upper()}, {'with' if self.bound.noisy else 'without'} noise"
        return f"Theorem {self.bound.theorem} ({case}): {self.verdict}. {self.reason}"


def guarantees(
    operator: Any, nonzeros: int, sparsity: int | None = None, *, step_size: float | None = None
) -> dict[int, Guarantee]:
    """Return the verdict on each of the four theorems, by its number.

    Args:
        operator: A, at the scale at which it is used.
        nonzeros: K, the number of nonzero entries in the signal.
        sparsity: m*, the number that the solver keeps. The default is K.
        step_size: α. The default asks whether any step will do.

    Example:
        >>> import numpy as np
        >>> from csimaging.analysis import theory
        >>> theory.guarantees(np.eye(4, 16), 2)[1].verdict
        'refuted'
    """
    A = checked_operator(operator)
    sparsity = nonzeros if sparsity is None else sparsity
    check_count(nonzeros, "number of nonzeros")
    check_count(sparsity, "sparsity")
    if step_size is not None:
        check_step(step_size)
    spectrum, rip = eigenvalues(A), rip_constant(A, nonzeros + sparsity)
    ratio = math.prod(A.output_shape) / math.prod(A.input_shape)
    # 1 − δ is at most the mean squared length of a column, trace(AAᵀ)/N ≤ (M/N)·e_max.
    delta = max(rip.value, 1 - min(ratio, 1) * spectrum.largest)
    six = bounds(delta, spectrum, sparsity).values()

    def judge(theorem: int) -> Guarantee:
        bound = min(
            (bound for bound in six if bound.theorem == theorem),
            key=lambda bound: bound.best_rate if step_size is None else bound.rate(step_size),
        )
        needs = f"γ{bound.number} < 1 needs"
        if obstacle := _obstacle(bound, nonzeros, ratio, step_size):
            return Guarantee("refuted", f"{needs} {obstacle}", bound, rip)
        if not rip.exact:
            reason = f"{needs} δ < {bound.largest_delta:.4g}, and all that is known is {rip}."
            return Guarantee("unknown", reason, bound, rip)
        alpha = step_size or bound.best_step_size
        reason = f"With {rip}, γ{bound.number} = {bound.rate(alpha):.4g} at α = {alpha:.4g}."
        return Guarantee("holds", reason, bound, rip)

    return {theorem: judge(theorem) for theorem in range(1, 5)}


def _obstacle(bound: Bound, nonzeros: int, ratio: float, step_size: float | None) -> str | None:
    """The first condition that is certain to fail. A larger δ would mend none of them."""
    largest, most = bound.eigenvalues.largest, bound.largest_eigenvalue
    if bound.sparsity < nonzeros:
        return f"m* ≥ K, but m* = {bound.sparsity} and K = {nonzeros}."
    if ratio <= 1 / most:
        return f"M/N > {1 / most:.4g} at any scale of A, but M/N = {ratio:.4g}."
    if largest >= most:
        return f"e_max < {most:.4g}, but e_max = {largest:.4g}."
    if bound.delta >= bound.largest_delta:
        return f"δ < {bound.largest_delta:.4g}, but δ is at least {bound.delta:.4g}."
    if bound.step_sizes is None:
        return "AAᵀ to be invertible, but the rows of A are dependent."
    low, high = bound.step_sizes
    if step_size is not None and not low < step_size < high:
        return f"{low:.4g} < α < {high:.4g}, but α = {step_size:g}."
    return None
