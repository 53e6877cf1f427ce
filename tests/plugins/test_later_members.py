"""A plugin written for the first release may use any later member's name for its own ends."""

import numpy as np
import pytest

import csimaging as cs
from csimaging.core.hooks import optional_method

FIRST_RELEASE = {
    *("adjoint", "default_transform", "dtype", "first_guess", "forward", "norm", "scene"),
    *("simplified", "solve_gram", "to_scipy", "window", "window_step"),
    *("analyze", "begin", "denoise", "schedule", "shrink", "synthesize", "scheduled", "steps"),
}
OWN_USES = {
    "text": "mine",
    "number": 3,
    "array": np.arange(3.0),
    "method": lambda self, a, b, c, d: 1 / 0,
}


class Rows(cs.Operator):
    input_shape, output_shape = (16, 16), (8, 16)

    def forward(self, x):
        return x[::2] + x[1::2]

    def adjoint(self, y):
        return y.repeat(2, axis=0)


class Samples(cs.Transform):
    def analyze(self, x):
        return x.copy()

    def synthesize(self, coefficients):
        return coefficients.copy()


def with_later_names(cls, value, *more):
    names = {name for name in dir(cls) if not name.startswith("_")} - FIRST_RELEASE
    names -= {"input_shape", "output_shape"}
    assert names
    return type(cls.__name__, (cls,), dict.fromkeys([*names, *more], value))()


@pytest.mark.filterwarnings("ignore::csimaging.DataWarning")
@pytest.mark.parametrize("use", OWN_USES)
@pytest.mark.parametrize("solver", ["gap", "gap:sparsity=40"])
def test_the_result_is_the_same(use, solver, photograph):
    y = Rows().forward(photograph[::8, ::8])
    camera = with_later_names(Rows, OWN_USES[use], "shape", "T", "H", "matvec", "rmatvec")
    images = [
        cs.load(y, operator=operator).reconstruct(transform=prior, solver=solver, iterations=12)
        for operator, prior in (
            (Rows(), Samples()),
            (camera, with_later_names(Samples, OWN_USES[use])),
        )
    ]
    assert np.array_equal(images[0].image, images[1].image)


def stuck(y, loudly=False):
    return ["The shutter stuck."]


@pytest.mark.parametrize(
    "hook", [staticmethod(stuck), lambda self, y, loudly=False: stuck(y), lambda self, a: stuck(a)]
)
def test_a_hook_works_in_any_form_that_can_be_called(hook):
    camera = type("Mine", (Rows,), {"reading_warnings": hook})()
    with pytest.warns(cs.DataWarning, match="stuck"):
        cs.reconstruct(np.ones((8, 16)), camera, iterations=2)


@pytest.mark.parametrize(
    "member",
    [
        lambda self, clues: True,
        staticmethod(lambda files: True),
        classmethod(lambda cls, clues, path: True),
    ],
)
def test_a_hook_that_is_passed_over_draws_a_warning(member):
    with pytest.warns(UserWarning, match=r"Mine.fits_files is passed over.*classmethod"):
        hook = optional_method(type("Mine", (Rows,), {"fits_files": member}), "fits_files")
    assert hook(cs.Clues(options={})) is False
