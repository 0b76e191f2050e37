import numpy as np
import pytest
from toy import toy

from hepabm import InputError

COUNT = 40_000


def with_prior(prior, value=0.25):
    return toy({"x": {"value": value, "prior": prior}, "y": 2}, {"a": {}})


def with_joint(prior):
    return toy({"a": 0.5, "b": 0.3, "c": "1 - a - b"}, {"a": {}}, priors={"abc": prior})


@pytest.mark.parametrize(
    ("prior", "mean", "sd"),
    [
        *(({f: {"mean": 0.3, "se": 0.1}}, 0.3, 0.1) for f in ["beta", "gamma", "lognormal"]),
        *(({f: {"se": "0.2 * x"}}, 0.25, 0.05) for f in ["beta", "normal", "uniform"]),
        ({"beta": {"alpha": 2, "beta": 6}}, 0.25, (12 / 576) ** 0.5),
        ({"gamma": {"shape": 4, "rate": 2}}, 2, 1),
        ({"gamma": {"shape": 4, "scale": "y"}}, 8, 4),
        ({"lognormal": {"meanlog": 0, "sdlog": 0.5}}, 1.133148, 0.603901),
        ({"normal": {"mean": -1, "sd": 2}}, -1, 2),
        ({"uniform": {"low": 1, "high": 3}}, 2, 3**-0.5),
    ],
)
def test_a_prior_has_the_moments_of_theory(prior, mean, sd):
    draws = with_prior(prior).draw(COUNT)["x"]
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / COUNT**0.5)
    assert draws.std() == pytest.approx(sd, rel=0.03)


@pytest.mark.parametrize("form", [{"alpha": [10, 6, 4]}, {"size": 20}, {"se": (0.25 / 21) ** 0.5}])
def test_dirichlet_shares_sum_to_one(form):
    draws = with_joint({"dirichlet": {"parameters": ["a", "b", "c"], **form}}).draw(COUNT)
    np.testing.assert_allclose(sum(draws.values()), 1)
    assert draws["b"].mean() == pytest.approx(0.3, abs=0.002)
    assert draws["b"].var() == pytest.approx(0.3 * 0.7 / 21, rel=0.03)


@pytest.mark.parametrize(
    "form",
    [{"covariance": [[4, -3], [-3, 9]]}, {"se": [2, 3], "correlation": [[1, -0.5], [-0.5, 1]]}],
)
def test_correlated_normals(form):
    draws = with_joint({"multivariate_normal": {"parameters": ["a", "b"], **form}}).draw(COUNT)
    np.testing.assert_allclose(np.cov(draws["a"], draws["b"]), [[4, -3], [-3, 9]], rtol=0.04)
    assert draws["a"].mean() == pytest.approx(0.5, abs=0.04)


def test_more_draws_or_another_prior_disturb_no_draw():
    scenario = with_prior({"gamma": {"se": 0.1}})
    more = scenario.with_changes({"parameters": {"y": {"prior": {"gamma": {"se": 0.8}}}}}).draw(20)
    np.testing.assert_array_equal(scenario.draw(10)["x"], more["x"][:10])
    assert not np.allclose(more["y"], 8 * more["x"])
    assert scenario.draw(1, seed=2)["x"] != more["x"][0]


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"beta": {"mean": 0.5, "se": 0.6}}, "must be below 0.5"),
        ({"beta": {"mean": 5, "se": 0.1}}, "between 0 and 1"),
        ({"gamma": {"shape": 2}}, "must have { shape, rate } or { shape, scale } or"),
        ({"gamma": {"mean": -1, "se": 1}}, "above 0"),
        ({"gama": {}}, "did you mean 'gamma'"),
        ({}, "exactly one of"),
        ({"uniform": {"low": 2, "high": 1}}, "not be above high"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(InputError, match=rf"parameters\.x\.prior.*{message}"):
        with_prior(prior).draw(1)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"covariance": [[1e-9, 2e-9], [2e-9, 1e-9]]}, "not positive semi-definite"),
        ({"covariance": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({"covariance": [[1, 0], [1]]}, "2 rows of 2"),
        ({"covariance": [[1, 0], [0, 1]], "parameters": ["a", "a"]}, "two priors"),
        ({"covariance": [[1, 0], [0, 1]], "parameters": ["a", "z"]}, "unknown parameter"),
    ],
)
def test_a_bad_joint_prior_is_refused(form, message):
    with pytest.raises(InputError, match=rf"priors\.abc.*{message}"):
        with_joint({"multivariate_normal": {"parameters": ["a", "b"], **form}}).draw(1)
