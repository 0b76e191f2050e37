import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from toy import toy

from hepabm.experiments.search import surrogate
from hepabm.experiments.search.choosing import undominated
from hepabm.experiments.search.space import Space
from hepabm.experiments.search.surrogate import Kernel, Surrogate, Transform

RNG = np.random.default_rng(1)
X, NEW = RNG.random((600, 2)), RNG.random((50, 2))
NOISE = RNG.normal(size=600)


def wave(x):
    return np.sin(4 * x[:, 0]) + x[:, 1]


def test_with_few_points_it_is_the_textbooks_gaussian_process():
    x, y, kernel = X[:30], wave(X[:30]), Kernel(np.array([0.4, 0.9]), 0.01, 2.0, Transform())
    gain = np.linalg.solve(kernel(x, x) + 0.01 * np.eye(30), kernel(x, NEW)).T
    mean, sd = Surrogate(x, y, kernel).mean_and_sd(NEW)
    assert mean == pytest.approx(y.mean() + gain @ (y - y.mean()), abs=1e-6)
    assert sd == pytest.approx(2 * np.sqrt(1 - (gain * kernel(NEW, x)).sum(axis=1)), abs=1e-5)


def test_the_likelihoods_slopes_are_its_differences():
    squares = (5 * (X[:20].T[:, :, None] - X[:20].T[:, None, :]) ** 2).reshape(2, -1)
    terms, logs = (squares, wave(X[:20]), 0.02, -0.3), np.array([-1, 0.2, -3, 0.5])
    differences = approx_fprime(logs, lambda x: surrogate._misfit(x, *terms)[0])
    assert surrogate._misfit(logs, *terms)[1] == pytest.approx(differences, rel=1e-4)


def test_many_noisy_points_are_averaged_and_their_noise_is_found():
    y = wave(X) + 0.3 * NOISE
    kernel = Kernel.fitted(X, y)
    assert kernel.signal * kernel.noise**0.5 == pytest.approx(0.3, rel=0.2)
    assert np.std(Surrogate(X, y, kernel).mean(NEW) - wave(NEW)) < 0.08
    assert surrogate.held_out_error(X, y, 0) == pytest.approx(0.3, rel=0.2)


@settings(max_examples=30)
@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=12, unique=True))
def test_the_front_is_what_nothing_beats(rows):
    beaten = {a for a in rows for b in rows if a != b and all(map(int.__le__, b, a))}
    assert {rows[i] for i in undominated(np.array(rows))} == set(rows) - beaten


@settings(max_examples=30)
@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e7), st.floats(-0.1, 1.1))
def test_a_rounded_value_keeps_its_bounds_and_its_place(low, width, place):
    space = Space.of(
        toy({"x": 0}, {"s": {"effect": "x"}}), "s", {"x": (low, low + width)}, (), True
    )
    value = space.from_cube(np.array([[place]]))
    assert low <= value.item() <= low + width
    assert space.to_cube(value).item() == pytest.approx(np.clip(place, 0, 1), abs=0.005)
