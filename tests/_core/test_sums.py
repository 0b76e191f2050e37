import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepabm._core.sums import counts, sums
from hepabm._core.vector import Vectorised

EXP = Vectorised(np.exp)


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 1, 3, 4, 255, 256, 257, 700]), max_size=6), st.floats(0, 1))
def test_each_run_has_the_sum_that_it_would_have_alone(sizes, share):
    rng = np.random.default_rng(1)
    values, who = rng.random(sum(sizes)), rng.random(sum(sizes)) < share
    runs = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
    found = sums(values, sizes, EXP, -0.5, who)
    exact = [math.fsum(math.exp(-x / 2) for x in values[run][who[run]]) for run in runs]
    np.testing.assert_allclose(found, exact, rtol=1e-13)
    np.testing.assert_allclose(sums(values, sizes), [math.fsum(values[r]) for r in runs], 1e-13)
    assert counts(who, sizes).tolist() == [who[run].sum() for run in runs]
    for run, size, total in zip(runs, sizes, found, strict=True):
        assert sums(values[run], [size], EXP, -0.5, who[run]) == total


@pytest.mark.parametrize("sizes", [[2], [2, 2], [4, -1], [2**63 - 1, 2**63 - 1, 5]])
def test_runs_must_cover_the_array(sizes):
    with pytest.raises(ValueError, match="cover"):
        sums(np.ones(3), sizes)
    with pytest.raises(ValueError, match="cover"):
        counts(np.ones(3, bool), sizes)
