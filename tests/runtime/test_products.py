"""Products by blocks, against NumPy's own."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastcost as fc
from fastcost._runtime.products import gram, times

#: One block; whole blocks only; a remainder; enough for threads; and too wide for blocks.
SHAPES = [(0, 3), (7, 1), (4096, 8), (5000, 8), (70_001, 8), (600, 40)]


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_products_of_whole_numbers_are_exact(shape, order, alone):
    rng = np.random.default_rng(0)
    tall = np.asarray(rng.integers(-9, 10, shape), float, order=order)
    small = rng.integers(-9, 10, (shape[1], shape[1])).astype(float)
    assert_array_equal(gram(tall, alone=alone), tall.T @ tall)
    for factor in (small, small.T, small[:, :1], small[0]):
        assert_array_equal(times(tall, factor, alone=alone), tall @ factor, strict=True)


def test_sums_have_the_same_bits_on_one_thread():
    tall = np.random.default_rng(0).normal(size=(70_001, 8))
    on_all = gram(tall)
    fc.set_threads(1)
    assert_array_equal(gram(tall), on_all)
