import numpy as np
import pytest
from scipy import stats

from hepabm._core import streams


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]  # seed 1234567
    assert streams.uniforms(1234567, 3) == pytest.approx(np.array(published, float) / 2**64, 1e-15)


def test_neighbouring_keys_give_unrelated_uniform_streams():
    keys = [streams.key(seed, r, p) for seed in range(4) for r in range(4) for p in range(4)]
    draws = np.array([streams.uniforms(key, 2000) for key in keys])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    correlations = np.corrcoef(draws)[np.triu_indices(len(keys), 1)]
    assert stats.kstest(correlations * np.sqrt(2000), "norm").pvalue > 0.001
