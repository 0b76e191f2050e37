import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import hepabm
from hepabm.economics.estimates import margin, mean_and_se
from hepabm.report.plots.uncertainty import _ellipse

STUDENT = {2: 12.706, 4: 3.182, 31: 2.042, None: 1.960}  # by the number of samples


@pytest.mark.parametrize("count", STUDENT)
def test_margins_are_those_of_student_s_table(count):
    assert margin(1, count) == approx(STUDENT[count], abs=5e-4)


def test_an_interval_from_four_samples_covers_95_in_100():
    mean, se = mean_and_se(np.random.default_rng(1).standard_normal((4, 20_000)))
    assert (abs(mean) < margin(se, 4)).mean() == approx(0.95, abs=0.005)


def test_an_ellipse_from_six_draws_holds_95_in_100_of_the_next():
    inside = []
    for draws in np.random.default_rng(1).standard_normal((1000, 2, 7)):
        cloud = draws[:, :6]
        points = np.column_stack([_ellipse(cloud)[:, 0], draws[:, 6]]).T - cloud.mean(axis=1)
        edge, further = (p @ np.linalg.solve(np.cov(cloud), p) for p in points)
        inside.append(further < edge)
    assert np.mean(inside) == approx(0.95, abs=0.02)


def test_bars_and_bands_are_as_wide_as_their_replications_need():
    result = hepabm.run("single-queue", 4)
    ax = hepabm.plots.waits(result, ax=Figure().subplots())
    (_, low), (_, high) = ax.collections[0].get_segments()[0]
    se = result.waits.query("group == 'all' and patients > 0").days_se.iloc[0]
    assert (high - low) / 2 / se == approx(STUDENT[4], abs=5e-4)

    found = hepabm.diagnose("single-queue", 4)
    ax = hepabm.plots.running_means(found, ax=Figure().subplots())
    x, y = ax.collections[0].get_paths()[0].vertices.T
    errors = found.running_means.groupby("replications").se.first()
    for count in (2, 4):
        assert np.ptp(y[x == count]) / 2 / errors[count] == approx(STUDENT[count], abs=5e-4)
