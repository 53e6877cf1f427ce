import numpy as np
import pytest
import scipy.linalg

import csimaging as cs
from csimaging.calibration import calibrate

ORDERS = ["natural", "sequency", "walsh", "zigzag", "cake-cutting", "multilevel"]
PAIRINGS = ["", ",signed=false", ",split=true"]


def warnings_of(y, operator):
    return [*calibrate(y.reshape(*operator.output_shape, 1), operator, correct=False).warnings]


def camera(options, ratio=1.0):
    return cs.operator(f"hadamard:{options}", shape=(32, 32), ratio=ratio)


@pytest.mark.parametrize("ratio", [0.3, 1.0])
@pytest.mark.parametrize(("order", "pairing"), list(zip(ORDERS, 2 * PAIRINGS, strict=True)))
def test_the_true_order_is_named_when_another_is_given(order, pairing, ratio, picture, rng):
    true = camera(f"order={order}{pairing}", ratio)
    y = true.forward(picture(32, 32))
    y = y + rng.normal(0, 0.05 * y[1:].std(), y.shape)
    assert warnings_of(y, true) == []
    for other in ("permuted", ORDERS[ORDERS.index(order) - 1]):
        (warning,) = warnings_of(y, camera(f"order={other}{pairing}", ratio))
        assert warning.endswith(f"order={order}{pairing}.")


@pytest.mark.parametrize("given", PAIRINGS)
@pytest.mark.parametrize("true", PAIRINGS)
def test_the_pairing_of_readings_made_with_scipy(true, given, picture):
    scene, signs = picture(32, 32).ravel(), scipy.linalg.hadamard(1024)
    pairs = np.column_stack([(signs > 0) @ scene, (signs < 0) @ scene])
    y = [signs @ scene, pairs[:, 0], pairs.ravel()][PAIRINGS.index(true)][:1024]
    warnings = warnings_of(y, camera(f"order=natural{given}", 0.5 if "split" in given else 1))
    assert [w.split()[-1] for w in warnings[:1]] == [f"order=natural{true}."] * (true != given)


@pytest.mark.parametrize("order", ["permuted", "natural", "walsh"])
def test_shuffled_readings_support_no_claim(order, picture, rng):
    y = camera("order=natural").forward(picture(32, 32))
    rng.shuffle(y[1:])
    assert calibrate(y[:, None], camera(f"order={order}")).warnings == ()


def test_a_list_of_rows_is_judged_as_it_is(picture, rng):
    rows = np.append(0, 1 + rng.permutation(1023)[:500])
    listed = cs.operator("hadamard", shape=(32, 32), rows=rows)
    y = listed.forward(picture(32, 32))
    y[17] = np.nan
    assert warnings_of(y, listed) == []


@pytest.mark.parametrize("ratio", [0.2, 1.0])
def test_the_order_of_unsigned_patterns_is_judged_at_any_size(ratio, picture):
    permuted, multilevel = (
        cs.operator(f"hadamard:order={order},signed=false", shape=(30, 40), ratio=ratio)
        for order in ("permuted", "multilevel")
    )
    y = multilevel.forward(picture(30, 40))
    assert warnings_of(y, multilevel) == []
    assert warnings_of(y, permuted)[-1].endswith("order=multilevel,signed=false.")
