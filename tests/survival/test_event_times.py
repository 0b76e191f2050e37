"""The core's event times, against SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from hepabm._core import streams
from hepabm._core.event_times import EventTimes
from hepabm.scenario.language.fields import validate
from hepabm.scenario.sections.distributions import Distribution
from hepabm.survival.event_times import may_never_end, pieces

SURVIVAL = np.array([1 - 1e-9, 0.99, 0.8, 0.5, 0.2, 0.01, 1e-9])


def times(table, survival=SURVIVAL):
    return EventTimes([pieces(validate(Distribution, table))]).at_survival(0, survival)


@pytest.mark.parametrize(
    "table, law",
    [
        ({"exponential": {"rate": 0.5}}, stats.expon(scale=2)),
        ({"exponential": {"mean": "6 months"}, "hazard_ratio": 2}, stats.expon(scale=0.25)),
        ({"weibull": {"shape": 1.5, "scale": 80}}, stats.weibull_min(1.5, scale=80)),
        ({"weibull": {"shape": 1.5, "rate": 0.00139754}}, stats.weibull_min(1.5, scale=80)),
        ({"gompertz": {"shape": 0.1, "rate": 0.02}}, stats.gompertz(0.2, scale=10)),
        ({"gompertz": {"shape": 0, "rate": 4}}, stats.expon(scale=0.25)),
        ({"lognormal": {"meanlog": 1, "sdlog": 0.7}}, stats.lognorm(0.7, scale=np.e)),
        ({"loglogistic": {"shape": 2.5, "scale": 3}}, stats.fisk(2.5, scale=3)),
        ({"uniform": {"low": 2, "high": 5}}, stats.uniform(2, 3)),
        ({"piecewise": {"starts": [0, 1], "rates": [0, 2]}}, stats.expon(1, 0.5)),
    ],
)
def test_quantiles_are_scipys(table, law):
    assert times(table) == pytest.approx(law.isf(SURVIVAL), rel=1e-5)


def test_a_falling_gompertz_hazard_spares_some_for_ever():
    table = {"gompertz": {"shape": -0.2, "rate": 0.1}}
    fifth, just, never = times(table, [0.8, 0.606532, 0.606530])
    assert fifth == pytest.approx(2.955545, abs=1e-6)
    assert just < never == np.inf
    assert may_never_end(validate(Distribution, table))
    assert not may_never_end(validate(Distribution, table | {"cap": 9}))


def test_a_redraw_may_fall_short_of_the_splice():
    later = {"at": 2, "how": "redraw", "then": {"uniform": {"low": 0, "high": 10}}}
    table = {"exponential": {"rate": 0.3}, "splice": later}
    drawn = times(table, streams.uniforms(streams.key(1), 20_000))

    def cdf(t):
        return -np.expm1(-0.3 * np.minimum(t, 2)) + np.exp(-0.6) * t / 10

    assert stats.kstest(drawn, cdf).pvalue > 0.001


POSITIVE = st.floats(0.2, 5)
FAMILIES = st.one_of(
    st.fixed_dictionaries({name: st.fixed_dictionaries(arguments)})
    for name, arguments in {
        "exponential": {"rate": POSITIVE | st.just(0)},
        "weibull": {"shape": POSITIVE, "scale": POSITIVE},
        "gompertz": {"shape": st.floats(-1, 1), "rate": POSITIVE},
        "lognormal": {"meanlog": st.floats(-1, 2), "sdlog": POSITIVE},
        "loglogistic": {"shape": POSITIVE, "scale": POSITIVE},
        "uniform": {"low": st.floats(0, 1), "high": st.floats(1, 9)},
        "fixed": {"time": POSITIVE},
        "piecewise": {
            "starts": st.just([0, 0.5, 2]),
            "rates": st.lists(POSITIVE | st.just(0), min_size=3, max_size=3),
        },
    }.items()
)


def modified(then):
    hows = st.sampled_from(["continue", "restart"])
    splice = st.fixed_dictionaries({"at": POSITIVE, "then": then, "how": hows})
    extras = {"hazard_ratio": POSITIVE, "cap": POSITIVE, "splice": splice}
    return st.builds(dict.__or__, FAMILIES, st.fixed_dictionaries({}, optional=extras))


@settings(max_examples=200)
@given(modified(modified(FAMILIES)))
def test_a_time_is_where_the_cumulative_hazard_reaches_its_draw(table):
    distribution, survival = validate(Distribution, table), np.array([0.9, 0.6, 0.3, 0.05])
    drawn, reach = times(table, survival), -np.log(survival)
    finite = np.isfinite(drawn)
    assert finite.all() or may_never_end(distribution)
    before = distribution.cumulative_hazard(np.where(finite, drawn * (1 - 1e-9), 1e6))
    assert (before <= reach + 1e-7).all()
    after = distribution.cumulative_hazard(drawn[finite] * (1 + 1e-9))
    assert (after >= reach[finite] - 1e-7).all()


def test_a_function_that_hides_its_loop_gives_the_same_times(monkeypatch):
    table, ufunc = {"lognormal": {"meanlog": 0, "sdlog": 1}}, special.ndtri_exp
    direct = times(table)
    monkeypatch.setattr(special, "ndtri_exp", lambda x: ufunc(x))
    assert np.array_equal(times(table), direct)
