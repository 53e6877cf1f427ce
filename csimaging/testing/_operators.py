"""The checks of an operator."""

from itertools import product

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.operator import Operator, row_energy
from csimaging.testing._trial import (
    ROUNDING,
    Inapplicable,
    Trial,
    noise,
    overrides,
    require,
    require_close,
    require_floats,
    require_pure,
    require_shape,
    through_pickle,
)

_SOLVE_TOLERANCE = 2e-3


def _setting(trial: Trial, method: str | None = None) -> tuple[Operator, Array, Array]:
    """A new operator, a random scene and random readings. A default `method` is not checked."""
    A = trial.build()
    if method and not overrides(A, Operator, method):
        raise Inapplicable("It uses the default.")
    return A, noise(A.input_shape, 0, A.dtype), noise(A.output_shape, 1, A.dtype)


def shapes(trial: Trial) -> None:
    A = trial.build()
    for name in ("input_shape", "output_shape"):
        sides = getattr(A, name, None)
        require(
            isinstance(sides, tuple)
            and sides
            and all(isinstance(side, int | np.integer) and side > 0 for side in sides),
            f"{name} is {sides!r}. Set it to a tuple of positive integers.",
        )
    A, x, y = _setting(trial)
    require_shape(A.forward(x), A.output_shape, "forward")
    require_shape(A.adjoint(y), A.input_shape, "adjoint")


def dtypes(trial: Trial) -> None:
    A, x, y = _setting(trial)
    require(x.dtype in (np.float32, np.float64), f"dtype is {x.dtype}. Use float32 or float64.")
    require_floats(A.forward(x), A.dtype, "forward")
    require_floats(A.adjoint(y), A.dtype, "adjoint")


def linearity(trial: Trial) -> None:
    A, x, y = _setting(trial)
    for name, method, a in (("forward", A.forward, x), ("adjoint", A.adjoint, y)):
        b = noise(a.shape, 2, A.dtype)
        require_close(
            2 * method(a.copy()) - 300 * method(b.copy()),
            method(2 * a - 300 * b),
            f"{name} is not linear (off by {{}}). Leave out offsets, noise, clipping and rounding.",
        )
    require(np.any(A.forward(x)), "forward returns zeros, so it measures nothing. Check its mask.")


def adjoint(trial: Trial) -> None:
    A, x, y = _setting(trial)
    # Random pairs are nearly orthogonal, so a small wrong factor shows only in ⟨Ax, Ax⟩.
    seen = np.array(A.forward(x.copy()), A.dtype)
    for readings in (seen, y):
        left, right = inner(seen, readings), inner(x, A.adjoint(readings.copy()))
        require(
            abs(left - right) <= ROUNDING * length(seen) * length(readings),
            f"⟨Ax, y⟩ is {left:.6g} but ⟨x, Aᵀy⟩ is {right:.6g}. Make adjoint the transpose of "
            "forward, not its inverse: the same steps in reverse, each transposed, equally scaled.",
        )


def solve_gram(trial: Trial) -> None:
    A, x, y = _setting(trial, "solve_gram")
    gain = row_energy(A)
    require_floats(A.solve_gram(y.copy(), 0.0), A.dtype, "solve_gram with ρ = 0")
    for rho, r in ((0.0, np.array(A.forward(x), A.dtype)), (0.05 * gain, y), (3 * gain, y)):
        z = A.solve_gram(r.copy(), rho)
        require_shape(z, A.output_shape, "solve_gram")
        require_close(
            rho * z + A.forward(A.adjoint(z)),
            r,
            f"(AAᵀ + ρI)·solve_gram(r, ρ) misses r by {{}} at ρ = {rho:.3g}. Correct solve_gram, "
            "or delete it to use the default.",
            _SOLVE_TOLERANCE,
        )


def norm(trial: Trial) -> None:
    A, _, _ = _setting(trial, "norm")
    claimed, measured = A.norm(), Operator.norm(A)
    require(
        0.99 * measured <= claimed <= 1.5 * measured,
        f"norm returns {claimed:.4g}, but the largest singular value is {measured:.4g}. Return "
        "that or a close upper bound, or delete norm to use the default.",
    )


def first_guess(trial: Trial) -> None:
    A, x, _ = _setting(trial, "first_guess")
    y = np.array(A.forward(np.abs(x)), A.dtype)
    guess = A.first_guess(y.copy())
    require_shape(guess, A.input_shape, "first_guess")
    require_floats(guess, A.dtype, "first_guess")
    require_close(
        A.first_guess(256 * y),
        256 * guess,
        "first_guess does not scale with the readings (off by {}). Assume no range of values.",
    )


def simplified(trial: Trial) -> None:
    A, x, _ = _setting(trial, "simplified")
    y = np.array(A.forward(x.copy()), A.dtype)
    simpler, readings = A.simplified(y.copy())
    require_close(
        readings,
        simpler.forward(x),
        "The readings from simplified are not what its operator measures (off by {}). Treat "
        "both alike, and keep the scene's units.",
    )
    require(
        np.isnan(A.simplified(y * np.nan)[1]).all(),
        "simplified turns missing readings into numbers. Leave them NaN, so they are left out.",
    )


def window(trial: Trial) -> None:
    A, x, _ = _setting(trial, "window")
    halves = []
    for side, step in zip(A.input_shape, A.window_step(), strict=False):
        middle = side // 2 // step * step
        halves.append([slice(0, middle), slice(middle, side)] if middle else [slice(0, side)])
    parts = [(place, cut) for place in product(*halves) if (cut := A.window(*place))]
    if not parts:
        raise Inapplicable("It offers no windows.")
    y = np.array(A.forward(x.copy()))
    for (rows, columns), (part, index) in parts:
        require_close(
            part.forward(x[rows, columns].copy()),
            y[index],
            f"The window of rows {rows.start}:{rows.stop} and columns {columns.start}:"
            f"{columns.stop} misses its readings by {{}}. Correct its operator, its index or "
            "window_step, or return None if light crosses the window's edge.",
        )


def repeatable(trial: Trial) -> None:
    A, x, _ = _setting(trial)
    first = np.array(A.forward(x.copy()))
    require_close(
        A.forward(x.copy()), first, "forward differs between calls. Draw patterns in __init__."
    )
    require_close(
        trial.build().forward(x),
        first,
        "The same options give another operator, so captures cannot be read back. Declare seed, "
        "and draw every random number from it.",
    )


def inputs_unchanged(trial: Trial) -> None:
    A, x, y = _setting(trial)
    require_pure(A.forward, x, "forward")
    require_pure(A.adjoint, y, "adjoint")
    for name, method in (
        ("solve_gram", lambda r: A.solve_gram(r, 0.5)),
        ("first_guess", A.first_guess),
        ("simplified", lambda r: A.simplified(r)[1]),
    ):
        if overrides(A, Operator, name):
            require_pure(method, y, name)


def pickling(trial: Trial) -> None:
    A, x, y = _setting(trial)
    if overrides(A, Operator, "solve_gram"):
        A.solve_gram(y, 0.5)  # Whatever it caches must be pickled too.
    seen = np.array(A.forward(x.copy()))
    require_close(
        through_pickle(A).forward(x),
        seen,
        "A pickled copy gives other readings. Keep all its state.",
    )


CHECKS = (
    shapes,
    dtypes,
    linearity,
    adjoint,
    solve_gram,
    norm,
    first_guess,
    simplified,
    window,
    repeatable,
    inputs_unchanged,
    pickling,
)
