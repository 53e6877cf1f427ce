"""The paper's four theorems, as six bounds with the rates γ1 to γ6.

All six say ‖w_{t+1} − x*‖² ≤ γ‖w_t − x*‖² + C‖ε‖², with γ = c·(1 − 2bα + aα²). The factor c is
what thresholding can cost: 2m* + 4, or twice that under noise. With e for e_max:

    rates     solver   a            b            C
    γ1, γ2    GAP      (1 − δ)/e    (1 − δ)/e    2α²/e_min
    γ3, γ5    AIT      e²           1 − δ        2α²e
    γ4, γ6    AIT      e(1 + δ)     1 − δ        2α²e

The conditions on δ, e and α all follow from γ < 1. Two statements are incomplete as printed:

- For γ4 and γ6, Theorems 3 and 4 ask only δ < 1/(c − 1) and e < c/(c − 1). Their range of steps
  is then often not real. `largest_delta` is the condition that the paper's derivation reaches.
- Theorems 2 and 4 add the noise term C‖ε‖² once, but every iteration adds it. `error` sums the
  series, which tends to C‖ε‖²/(1 − γ); `noise_gain` is C as printed.
"""

import math
from dataclasses import dataclass
from typing import Literal

from csimaging.analysis.theory._arguments import check_count, check_step
from csimaging.analysis.theory._constants import Eigenvalues
from csimaging.core.errors import InputError


@dataclass(frozen=True)
class Bound:
    """The bound whose rate is γ with the subscript `number`, for one δ, spectrum and m*."""

    number: int
    delta: float
    eigenvalues: Eigenvalues
    sparsity: int

    @property
    def solver(self) -> Literal["gap", "ait"]:
        return "gap" if self.number <= 2 else "ait"

    @property
    def theorem(self) -> int:
        return (1, 2, 3, 3, 4, 4)[self.number - 1]

    @property
    def noisy(self) -> bool:
        return self.theorem in (2, 4)

    @property
    def largest_eigenvalue(self) -> float:
        """The limit on e_max. At or above it, no δ gives γ < 1."""
        return self._share**-0.5 if self.number in (3, 5) else 1 / self._share

    @property
    def largest_delta(self) -> float:
        """The limit on δ at this e_max. At or above it, no step gives γ < 1. It may be negative."""
        e, share = self.eigenvalues.largest, self._share
        if self.solver == "gap":
            return 1 - share * e
        if self.number in (3, 5):
            return 1 - math.sqrt(share) * e
        return (2 + share * e - math.sqrt((share * e) ** 2 + 8 * share * e)) / 2

    @property
    def step_sizes(self) -> tuple[float, float] | None:
        """The open interval of α in which γ < 1, or None if the conditions fail."""
        if self.delta >= self.largest_delta or self._singular:
            return None
        a, b = self._coefficients
        reach = math.sqrt(max(1 - self._share * a / b**2, 0))
        return b / a * (1 - reach), b / a * (1 + reach)

    @property
    def best_step_size(self) -> float:
        """The α with the least γ."""
        a, b = self._coefficients
        return 1.0 if self.solver == "gap" else b / a

    @property
    def best_rate(self) -> float:
        """γ at the best step: the paper's γ*."""
        return self._rate(self.best_step_size)

    def rate(self, step_size: float) -> float:
        """Return γ at the step α. It promises convergence only if it is below 1."""
        check_step(step_size)
        return self._rate(step_size)

    def noise_gain(self, step_size: float) -> float:
        """Return C, the factor of ‖ε‖² that one iteration adds: zero in a noiseless theorem."""
        check_step(step_size)
        if not self.noisy:
            return 0.0
        if self._singular:
            return math.inf
        smallest, largest = self.eigenvalues
        return 2 * step_size**2 * (1 / smallest if self.solver == "gap" else largest)

    def error(self, iteration: int, step_size: float, initial: float, noise: float = 0.0) -> float:
        """Return the bound on ‖w_t − x*‖², given ‖w_0 − x*‖² = `initial` and ‖ε‖² = `noise`.

        It is infinite where the theorem promises nothing.
        """
        check_count(iteration, "iteration", least=0)
        rate = self.rate(step_size)
        if rate >= 1 or self._singular or (noise and not self.noisy):
            return math.inf
        decay = rate**iteration
        return decay * initial + self.noise_gain(step_size) * noise * (1 - decay) / (1 - rate)

    def _rate(self, alpha: float) -> float:
        a, b = self._coefficients
        return self._factor * max(1 - 2 * b * alpha + a * alpha**2, 0.0)

    @property
    def _factor(self) -> int:
        return (2 * self.sparsity + 4) * (2 if self.noisy else 1)

    @property
    def _share(self) -> float:
        """(c − 1)/c: the share of the squared error that the step towards y has to remove."""
        return 1 - 1 / self._factor

    @property
    def _singular(self) -> bool:
        return self.solver == "gap" and not self.eigenvalues.smallest

    @property
    def _coefficients(self) -> tuple[float, float]:
        e, b = self.eigenvalues.largest, max(1 - self.delta, 0.0)
        if self.solver == "gap":
            return b / e, b / e
        return e * (e if self.number in (3, 5) else 1 + self.delta), b


def bounds(delta: float, eigenvalues: tuple[float, float], sparsity: int) -> dict[int, Bound]:
    """Return the six bounds, keyed by the subscript of γ.

    Args:
        delta: The restricted isometry constant δ, of order m* + K.
        eigenvalues: The smallest and largest eigenvalue of AAᵀ.
        sparsity: m*, the number of entries that the solver keeps.

    Example:
        >>> from csimaging.analysis import theory
        >>> theory.bounds(0.01, (1.0, 1.0), 1)[1].best_rate < 1
        True
    """
    check_count(sparsity, "sparsity")
    smallest, largest = eigenvalues
    if not (0 <= smallest <= largest and 0 < largest < math.inf):
        raise InputError(
            f"The eigenvalues are (smallest, largest) of a nonzero AAᵀ, not {tuple(eigenvalues)}."
        )
    if not max(0, 1 - largest - 1e-5) <= delta < math.inf:
        raise InputError(
            f"No matrix has δ = {delta} and e_max = {largest:g}, as δ ≥ max(0, 1 − e_max). "
            "Take both from one matrix, with rip_constant and eigenvalues."
        )
    spectrum = Eigenvalues(smallest, largest)
    return {number: Bound(number, delta, spectrum, sparsity) for number in range(1, 7)}
