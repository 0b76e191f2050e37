import numpy as np
import pytest
from scipy.special import stdtrit

from hepabm.economics.estimates import margin


@pytest.mark.parametrize(
    "count", [2, 100, 101, 1_000, 10**6, np.array([101, 500]), np.array([3, 500])]
)
def test_a_margin_is_student_s_t(count):
    np.testing.assert_allclose(margin(2.0, count), 2 * stdtrit(count - 1, 0.975), rtol=1e-10)
