import math

import numpy as np
import pytest

from hepabm._core.vector import Vectorised

EDGES = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 1e-310, -1e-20, 709.7, 710, -750, 1e308, -1e308]
each = pytest.mark.parametrize("function", [np.log, np.exp, np.log1p, np.expm1])


@each
def test_values_are_those_of_the_math_module_but_for_rounding(function):
    values = np.exp(np.random.default_rng(1).uniform(-30, 6, 2_000))
    if function in (np.exp, np.expm1):
        values[::2] *= -1
    expected = [getattr(math, function.__name__)(value) for value in values]
    np.testing.assert_array_max_ulp(Vectorised(function).in_place(values), np.array(expected), 4)


@each
def test_the_edges_are_numpys(function):
    with np.errstate(all="ignore"):
        expected = function(EDGES)
    np.testing.assert_allclose(Vectorised(function).in_place(EDGES), expected, rtol=1e-15)


@each
def test_a_value_does_not_depend_on_its_place_or_its_neighbours(function):
    of = Vectorised(function).in_place
    values = np.random.default_rng(2).permutation([*EDGES, *np.linspace(0.01, 9, 50)])
    alone = [of(value) for value in values]
    for start in range(9):
        np.testing.assert_array_equal(of(values[start:].copy()), alone[start:])


def test_nothing_is_written_beyond_an_array_or_between_its_elements():
    values, of = np.zeros(12), Vectorised(np.exp).in_place
    assert of(values[::2]).tolist() == [1] * 6
    assert of(values[1:6]).tolist() == [1] * 5
    assert values.tolist() == [0, *[1] * 5, *[0] * 6]
