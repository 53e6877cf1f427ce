import numpy as np
import pytest
import scipy.stats

import csimaging as cs
from csimaging.core.stream import Stream


def test_normals_are_standard_and_independent():
    values = Stream(1, "test").normal(200_001)
    assert scipy.stats.kstest(values, "norm").pvalue > 0.01
    first, second = values[:100_000], values[100_001:]
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.01
    assert abs(np.corrcoef(first**2, second**2)[0, 1]) < 0.01


@pytest.mark.parametrize("count", [1, 2, 255, 256, 257])
def test_a_permutation_holds_every_index_once(count):
    assert sorted(Stream(0, "test").permutation(count)) == list(range(count))


def test_seeds_purposes_and_parts_give_different_streams():
    keys = [(0, "a", 0), (1, "a", 0), (0, "b", 0), (0, "a", 1), (2**40, "a", 0)]
    assert len({int(Stream(*key).words(1)[0]) for key in keys}) == len(keys)


def test_a_negative_seed_is_refused():
    with pytest.raises(cs.InputError, match="seed"):
        Stream(-1, "test")
