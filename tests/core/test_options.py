from enum import Enum
from pathlib import Path
from typing import Literal

import numpy as np
import pytest

import csimaging as cs
from csimaging.core.options import options_of, split_spec


class Side(Enum):
    LEFT = "left"


class Configurable:
    def __init__(
        self,
        count: int = 1,
        gain: "float | None" = None,
        fast: bool = False,
        mode: Literal["a", 2] = "a",
        cell: tuple[int, int] = (1, 1),
        file: Path | None = None,
        side: Side = Side.LEFT,
        table: np.ndarray | None = None,
        bare=0.5,
        unknown=None,
    ):
        pass


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("count", "3", 3),
        ("gain", "1e-3", 0.001),
        ("gain", "None", None),
        ("fast", "False", False),
        ("mode", "2", 2),
        ("cell", "2x3", (2, 3)),
        ("file", "a b.onnx", Path("a b.onnx")),
        ("side", "left", Side.LEFT),
        ("table", "rows.csv", "loaded rows.csv"),
        ("bare", "2", 2.0),
        ("unknown", "1", 1),
        ("unknown", "true", True),
        ("unknown", "db4", "db4"),
    ],
)
def test_text_becomes_the_annotated_type(key, text, value):
    parsed = options_of(Configurable)[key].parse(text, load=lambda name: f"loaded {name}")
    assert (parsed, type(parsed)) == (value, type(value))


@pytest.mark.parametrize(
    ("key", "text"), [("count", "2.5"), ("gain", "nan"), ("fast", "maybe"), ("mode", "b")]
)
def test_other_text_is_refused_by_name(key, text):
    with pytest.raises(cs.InputError, match=f"{key} takes"):
        options_of(Configurable)[key].parse(text)


def test_a_spec_keeps_colons_and_commas_inside_values():
    assert split_spec("x: step-size=1,rows=C:/a,b.mat:v") == (
        "x",
        {"step_size": "1", "rows": "C:/a,b.mat:v"},
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gpa", "Did you mean gap"),
        ("gap:sparsty=3", "Did you mean sparsity"),
        ("gap:3", "key=value"),
        ("gap:sparsity=1,sparsity=2", "twice"),
        ("gap:sparsity=0", "1 or more"),
        ("ait:step_size=-1", "positive"),
        ("fista:weight=-1", "zero or more"),
    ],
)
def test_a_bad_spec_says_what_to_write(spec, message):
    with pytest.raises(cs.InputError, match=message):
        cs.solver(spec)
