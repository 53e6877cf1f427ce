"""Each check of an operator catches the fault that it is there for."""

import numpy as np
import pytest

import csimaging as cs
from csimaging.testing import _operators, check_operator


class Sound(cs.Operator):
    """Weighs each pixel, so that AAᵀ is diagonal."""

    def __init__(self, shape: cs.Shape, seed: int = 0):
        self.input_shape = self.output_shape = shape
        self.weights = np.random.default_rng(seed).uniform(1, 2, shape).astype(np.float32)

    def forward(self, x):
        return self.weights * x

    def adjoint(self, y):
        return self.weights * y


class Complete(Sound):
    def solve_gram(self, r, rho=0.0):
        return r / (self.weights**2 + rho)

    def norm(self):
        return self.weights.max()

    def first_guess(self, y):
        return y / self.weights

    def simplified(self, y):
        return self, y

    def window(self, rows, columns):
        part = Sound(self.weights[rows, columns].shape)
        part.weights = self.weights[rows, columns]
        return part, (rows, columns)


initialise = Sound.__init__


def unseeded(self, shape, seed=0):
    initialise(self, shape, None)


def in_place(self, x):
    x *= self.weights
    return x


def buffered(self, x):
    return np.multiply(self.weights, x, out=vars(self).setdefault("buffer", np.empty_like(x)))


def with_lambda(self, shape):
    initialise(self, shape)
    self.hook = lambda: None


def grey_only(self, shape):
    height, width = shape
    initialise(self, (height, width))


FAULTS = [
    ("builds", "__init__", grey_only, "raise cs.InputError"),
    ("shapes", "__init__", lambda self, shape: None, "input_shape is None"),
    ("shapes", "adjoint", lambda self, y: (self.weights * y).ravel(), "adjoint returned shape"),
    ("shapes", "forward", lambda self, x: x.tolist(), "Return a NumPy array"),
    ("shapes", "forward", lambda self, x: x.missing, r"<lambda> \(test_operator_checks.py"),
    ("dtypes", "forward", lambda self, x: self.weights * x + 0j, "complex"),
    ("dtypes", "forward", lambda self, x: x.astype(int), "Return float32"),
    ("dtypes", "adjoint", lambda self, y: y / 0, "NaN or infinity"),
    ("linearity", "forward", lambda self, x: self.weights * x + 0.01, "forward is not linear"),
    ("linearity", "adjoint", lambda self, y: np.clip(y, -9, 9), "adjoint is not linear"),
    ("linearity", "forward", lambda self, x: 0 * x, "measures nothing"),
    ("adjoint", "adjoint", lambda self, y: y / self.weights, "not its inverse"),
    ("adjoint", "adjoint", lambda self, y: 1.001 * self.weights * y, "transpose"),
    ("solve_gram", "solve_gram", lambda self, r, rho: r / (self.weights + rho), "ρ = 0"),
    ("solve_gram", "solve_gram", lambda self, r, rho: r / self.weights**2, "misses r"),
    ("norm", "norm", lambda self: 1.0, "largest singular value is"),
    ("norm", "norm", lambda self: self.weights.max() ** 2, "largest singular value is"),
    ("first_guess", "first_guess", lambda self, y: np.clip(y, 0, 255), "does not scale"),
    ("simplified", "simplified", lambda self, y: (self, y / 2), "Treat both alike"),
    ("simplified", "simplified", lambda self, y: (self, np.nan_to_num(y)), "Leave them NaN"),
    ("window", "window", lambda self, *at: (Sound(self.weights[at].shape), at), "misses its"),
    ("repeatable", "__init__", unseeded, "Declare seed"),
    ("repeatable", "forward", lambda self, x: np.random.default_rng().permuted(x), "between"),
    ("inputs_unchanged", "forward", in_place, "forward changed its argument"),
    ("inputs_unchanged", "adjoint", buffered, "adjoint overwrote"),
    ("pickling", "__init__", with_lambda, "cannot be sent to a worker"),
]


@pytest.mark.parametrize("plugin", [Sound, Complete])
def test_a_sound_operator_passes(plugin):
    check_operator(plugin)


@pytest.mark.parametrize(("check", "method", "fault", "advice"), FAULTS)
def test_a_fault_is_caught_and_explained(check, method, fault, advice, monkeypatch):
    monkeypatch.setattr(Sound, method, fault)
    with pytest.raises(cs.PluginError, match=f"\n- {check}: .*{advice}"):
        check_operator(Sound)


def test_every_check_has_a_fault():
    assert {check.__name__ for check in _operators.CHECKS} < {fault[0] for fault in FAULTS}


class Masked(Sound):
    """Right for 0/1 masks only."""

    def __init__(self, mask: cs.Array, gain: float):
        self.input_shape = self.output_shape = mask.shape
        self.weights = gain * mask

    def solve_gram(self, r, rho=0.0):
        return np.divide(r, self.weights + rho, out=0 * r, where=self.weights + rho > 0)


def test_a_required_mask_is_made_up_and_grey():
    with pytest.raises(cs.PluginError, match="solve_gram: With mask 32×64"):
        check_operator(Masked, gain=1)
    check_operator(Masked, gain=1, mask=np.eye(6, dtype=np.float32))


def test_a_required_option_is_asked_for():
    with pytest.raises(cs.InputError, match="NAME:gain="):
        check_operator(Masked)


class Picky(Sound):
    def __init__(self, shape: cs.Shape, takes: cs.Shape = (16, 16, 4)):
        if shape != takes:
            raise cs.InputError(f"It takes {takes}.")
        super().__init__(shape)


def test_shapes_may_be_refused_but_not_all():
    check_operator(Picky)
    with pytest.raises(cs.InputError, match=r"refused every trial.*It takes \(5, 5\)"):
        check_operator(Picky, takes=(5, 5))
    check_operator(Picky, takes=(5, 5), shape=(5, 5))


def test_an_instance_is_refused():
    with pytest.raises(cs.InputError, match="a name or a subclass"):
        check_operator(Sound((4, 4)))
