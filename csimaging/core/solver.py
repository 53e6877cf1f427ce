"""The contract of a solver, what it is given and what it yields."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, real_array
from csimaging.core.operator import Operator
from csimaging.core.prior import Denoiser, Transform


class Level(NamedTuple):
    """The regularisation that the driver plans for one iteration.

    Example:
        >>> import csimaging as cs
        >>> sigma, rho = cs.Level(sigma=10.0, rho=0.5)
        >>> rho
        0.5
    """

    sigma: float
    """The prior's strength, in the scene's units."""

    rho: float
    """How far to distrust the measurements: the ρ of (AAᵀ + ρI)⁻¹. Zero asks for an exact fit."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything that a solver may know. The ground truth is never part of it.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> camera = cs.operator("hadamard", shape=(32, 32), ratio=0.25)
        >>> y = camera.forward(np.tri(32))
        >>> problem = cs.Problem(
        ...     measurements=y,
        ...     operator=camera,
        ...     prior=cs.transform("tv"),
        ...     start=camera.first_guess(y),
        ...     levels=[cs.Level(0.1, 0.0)] * 3,
        ... )
        >>> len(list(cs.solver("gap").steps(problem)))
        3
    """

    measurements: Array
    operator: Operator
    prior: Denoiser
    start: Array
    levels: Iterable[Level]
    """One for each iteration. Take them one at a time: each may depend on the step before."""
    bounds: tuple[float | None, float | None] = (None, None)
    feedback: Array | None = None
    """w − θ of the step that gave `start`, if any. An accelerated solver may carry on from it."""

    def residual(self, x: Array) -> Array:
        """Return y − Ax."""
        predicted = real_array(self.operator.forward(x), "result of forward", self.start.dtype)
        return np.asarray(self.measurements - predicted)

    def denoise(self, x: Array, sigma: float) -> Array:
        """Return `x` after the prior, then the bounds. A sigma of zero leaves the prior out."""
        if not sigma:
            return self.clip(x)
        x = self.prior.denoise(x, sigma)
        is_new = vars(type(self.prior)).get("returns_new_arrays") is True
        if is_new and x.dtype == self.start.dtype and self.bounds != (None, None):
            return np.clip(x, *self.bounds, out=x)  # A large cube is slow to allocate.
        return self.clip(x)

    def shrink(self, x: Array, threshold: float) -> Array:
        """Return the prior's proximal map at `x` (a transform's soft threshold), within bounds."""
        if isinstance(self.prior, Transform):
            return self.clip(self.prior.shrink(x, threshold))
        return self.denoise(x, threshold)

    def clip(self, x: Array) -> Array:
        """Return `x` within the bounds, in the problem's precision."""
        x = real_array(x, "estimate", self.start.dtype)
        return x if self.bounds == (None, None) else np.clip(x, *self.bounds)


@dataclass(frozen=True)
class Step:
    """The outcome of one iteration.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> camera = cs.operator("hadamard", shape=(32, 32), ratio=0.25)
        >>> y = camera.forward(np.tri(32))
        >>> steps = []
        >>> result = cs.reconstruct(y, camera, iterations=10, callback=steps.append)
        >>> steps[0]
        Step(iteration=1, planned=10)
    """

    projected: Array = field(repr=False)
    """The paper's w: the estimate moved towards the measurements."""

    estimate: Array = field(repr=False)
    """The paper's θ, mapped back to the signal."""

    residual: Array | None = field(default=None, repr=False)
    """y − A·estimate. A solver that has it at hand saves the driver from computing it."""

    iteration: int = field(default=0, kw_only=True)
    """Counted from one by the driver."""

    planned: int = field(default=0, kw_only=True)
    """The most iterations that the driver will run."""


class Solver(ABC):
    """An algorithm that alternates between the measurements and the prior. Define `steps`.

    Stopping, history, progress, divergence and Ctrl-C are the driver's work.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> class Alternate(cs.Solver):
        ...     def steps(self, problem):
        ...         A, x = problem.operator, problem.start
        ...         for sigma, rho in problem.levels:
        ...             w = x + A.adjoint(A.solve_gram(problem.residual(x), rho))
        ...             x = problem.denoise(w, sigma)
        ...             yield cs.Step(w, x)
        >>> camera = cs.operator("hadamard", shape=(32, 32), ratio=0.25)
        >>> y = camera.forward(np.tri(32))
        >>> cs.reconstruct(y, camera, solver=Alternate(), iterations=20).iterations
        20
    """

    scheduled: bool = True
    """Whether the solver follows `problem.levels`.

    If so, the driver starts from a first guess and calls `steps` once for each stage of its plan.
    If not, it calls `steps` once, from zero, the levels only count the iterations, and the
    solver may return early once it has converged.
    """

    @abstractmethod
    def steps(self, problem: Problem) -> Iterator[Step]:
        """Yield a step for each of `problem.levels`. Never change an array once it is yielded."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"
