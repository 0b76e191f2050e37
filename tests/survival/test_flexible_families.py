"""The gamma, generalised gamma, spline and Kaplan-Meier curves, and curves in other units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate, stats
from state_models import mortal, total

import hepabm
from hepabm._core.event_times import EventTimes
from hepabm.scenario.language.fields import validate
from hepabm.scenario.sections.distributions import Distribution
from hepabm.survival.event_times import may_never_end, pieces

SHARES = np.array([1 - 1e-7, 0.999, *np.linspace(0.99, 0.01, 50), 1e-4])
STEPS = {"times": [5, 13, 20, 25], "survival": [0.9, 0.7, 0.6, 0.6], "unit": "months"}
TAILED = {"kaplan_meier": STEPS | {"tail": {"exponential": {"mean": 30, "unit": "months"}}}}
SPLINE = {"knots": [-2, 0.5, 2], "gamma": [-1, 2.2, 0.1], "scale": "odds"}


def drawn(table, shares=SHARES):
    return EventTimes([pieces(validate(Distribution, table))]).at_survival(0, shares)


def stacy(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu + 2 * sigma * np.log(abs(q)) / q))


@pytest.mark.parametrize(
    "table, law",
    [
        ({"gamma": {"shape": 2.5, "rate": 0.5}}, stats.gamma(2.5, scale=2)),
        ({"gamma": {"shape": 0.4, "scale": "6 months"}}, stats.gamma(0.4, scale=0.5)),
        ({"gamma": {"shape": 5000, "scale": 1, "unit": "day"}}, stats.gamma(5000, 0, 1 / 365.25)),
        ({"gengamma": {"mu": 1, "sigma": 0.8, "q": 1.7}}, stacy(1, 0.8, 1.7)),
        ({"gengamma": {"mu": 1, "sigma": 0.8, "q": -0.6}}, stacy(1, 0.8, -0.6)),
        ({"gengamma": {"mu": 1, "sigma": 0.8, "q": 0}}, stats.lognorm(0.8, scale=np.e)),
        ({"spline": {"knots": [0, 1], "gamma": [0, 1.5]}}, stats.weibull_min(1.5)),
        ({"spline": {"knots": [0, 1], "gamma": [0, 2], "scale": "odds"}}, stats.fisk(2)),
        ({"spline": {"knots": [0, 1], "gamma": [0, 2], "scale": "normal"}}, stats.lognorm(0.5)),
        (
            {"gompertz": {"shape": 0.1, "rate": 0.02, "unit": "months"}},
            stats.gompertz(0.2, 0, 10 / 12),
        ),
        (
            {"lognormal": {"meanlog": 0, "sdlog": 1, "unit": "weeks"}},
            stats.lognorm(1, 0, 7 / 365.25),
        ),
    ],
)
def test_hazards_and_draws_are_scipys(table, law):
    exact = validate(Distribution, table).cumulative_hazard(law.isf(SHARES))
    assert exact == pytest.approx(-np.log(SHARES), rel=1e-6)
    assert law.logsf(drawn(table)) == pytest.approx(np.log(SHARES), rel=1e-4)


def test_the_generalised_gamma_passes_smoothly_through_the_lognormal():
    def hazard(q):
        table = {"gengamma": {"mu": 0, "sigma": 1, "q": q}}
        return validate(Distribution, table).cumulative_hazard(np.array([0, 0.1, 1, 20]))

    for q in (-1e-3, 1e-3):
        assert hazard(q * (1 - 1e-9)) == pytest.approx(hazard(q * (1 + 1e-9)), rel=1e-6)


def test_a_spline_is_the_natural_one_through_its_knots():
    curve = validate(Distribution, {"spline": SPLINE | {"scale": "hazard"}})
    knots, x = np.array(SPLINE["knots"]), np.linspace(-2, 2, 9)
    heights = np.log(curve.cumulative_hazard(np.exp(knots)))
    natural = interpolate.CubicSpline(knots, heights, bc_type="natural")
    assert np.log(curve.cumulative_hazard(np.exp(x))) == pytest.approx(natural(x))
    assert np.log(curve.cumulative_hazard(np.exp(5))) == pytest.approx(
        natural(2) + 3 * natural(2, 1)
    )


GENGAMMA = {"mu": st.floats(-2, 3), "sigma": st.floats(0.05, 2), "q": st.floats(-3, 3)}
SPLINES = {
    "knots": st.just([-2, 0, 0.7, 2]),
    "gamma": st.tuples(st.floats(-3, 1), st.floats(-1, 3), *[st.floats(-0.7, 0.7)] * 2),
    "scale": st.sampled_from(["hazard", "odds", "normal"]),
}


@settings(max_examples=30)
@given(
    st.fixed_dictionaries({"gengamma": st.fixed_dictionaries(GENGAMMA)})
    | st.fixed_dictionaries({"spline": st.fixed_dictionaries(SPLINES)}),
    st.floats(0.2, 5),
)
def test_the_core_is_within_its_stated_accuracy_even_where_a_spline_falls(table, ratio):
    table = table | {"hazard_ratio": ratio}
    curve, times = validate(Distribution, table), drawn(table)
    assert (
        np.diff(curve.cumulative_hazard(np.geomspace(1e-4, 1e3, 300)).clip(0, 500)) > -1e-9
    ).all()
    traced = (times > 1e-12) & (times < 1e6)
    assert curve.cumulative_hazard(times[traced]) == pytest.approx(-np.log(SHARES[traced]), 1e-4)
    assert (curve.cumulative_hazard(1e6) <= -np.log(SHARES[times >= 1e6]) * 1.0001).all()


def test_kaplan_meier_steps_then_its_tail():
    months = 12 * drawn(TAILED, [0.95, 0.89, 0.71, 0.65, 0.6 / np.e])
    assert months == pytest.approx([5, 13, 13, 20, 55])
    assert 12 * drawn(TAILED | {"hazard_ratio": 2}, [(0.6 / np.e) ** 2]) == pytest.approx(55)
    assert may_never_end(validate(Distribution, {"kaplan_meier": STEPS}))


CURVES = [
    {"gamma": {"shape": 2, "scale": 20, "unit": "months"}},
    {"gengamma": {"mu": 1, "sigma": 0.8, "q": -0.6}},
    {"spline": SPLINE},
    TAILED,
    {"kaplan_meier": STEPS | {"survival": [0.9, 0.7, 0.6, 0]}},
]


def restricted_mean(table, horizon=10):
    t = np.linspace(0, horizon, 12_001)
    return integrate.trapezoid(np.exp(-validate(Distribution, table).cumulative_hazard(t)), t)


@pytest.mark.parametrize("table", CURVES, ids=lambda table: next(iter(table)))
@pytest.mark.parametrize("solver", ["cohort", "sojourn", "agents"])
def test_every_solver_gives_the_area_under_the_curve(table, solver):
    more = {"cycle": "1 week", "horizon": "520 weeks"} if solver == "cohort" else {}
    scenario = mortal({"survival": table}, solver=solver, **more)
    result = hepabm.run(scenario, **{"replications": 20} if solver == "agents" else {})
    years = result.samples("life_years").ravel()
    error = 4 * years.std(ddof=1) / np.sqrt(len(years)) if solver == "agents" else 0.005
    assert years.mean() == pytest.approx(
        restricted_mean(table, 520 * 7 / 365.25 if more else 10), abs=error
    )


@pytest.mark.parametrize("table", CURVES, ids=lambda table: next(iter(table)))
def test_a_programmes_life_takes_up_a_curve_part_of_the_way_along(table):
    """On the clock of age, the core must find how much of the hazard lies behind."""
    dying = {"survival": table | {"cap": 10}, "clock": "age", "hazard_ratio": 0.5}
    states = {"alive": {"to": {"dead": dying}}, "dead": {"dead": True}}
    group = {"per_year": 1000, "traits": {"age": 0.75}, "start": "alive", "states": states}
    body = {"counted_years": 1, "horizon": 12, "livers": {"per_year": 0}, "groups": {"ill": group}}
    result = hepabm.run(hepabm.Scenario({"model": "transplant", **body}), replications=40)
    ages = np.linspace(0.75, 10, 10_001)
    hazard = validate(Distribution, table).cumulative_hazard(ages)
    years = result.samples("life_years").ravel() / 1000
    expected = integrate.trapezoid(np.exp((hazard[0] - hazard) / 2), ages)
    assert years.mean() == pytest.approx(expected, abs=3.5 * stats.sem(years))


@pytest.mark.parametrize(
    "table",
    [
        {"gamma": {"shape": "2 + x", "rate": 1}},
        {"gengamma": {"mu": 1, "sigma": 0.8, "q": "x"}},
        {"spline": SPLINE | {"gamma": [-1, "1.4 + x", "0.05 + x / 9"]}},
        {
            "kaplan_meier": STEPS
            | {"ratio": "exp(x)", "tail": {"fixed": {"time": "3 + x", "unit": "years"}}}
        },
    ],
    ids=lambda table: next(iter(table)),
)
def test_a_vectorised_psa_solves_each_draw_as_a_run_would(table):
    x = {"value": 0, "prior": {"uniform": {"low": -1.5, "high": 1.5}}}
    scenario = mortal({"survival": table}, cycle=0.5, parameters={"x": x})
    psa = hepabm.psa(scenario, draws=8, measure="life_years")
    alone = [total(hepabm.run(scenario.at({"x": x})), "life_years") for x in psa.inputs.x]
    assert psa.samples()[1][:, 0] == pytest.approx(alone)


@pytest.mark.parametrize(
    "table, message",
    [
        ({"weibull": {"shape": 1, "scale": "3 months", "unit": "months"}}, "so has the curve"),
        ({"weibull": {"shape": 1, "scale": 3}, "unit": "months"}, "belongs inside the family"),
        ({"weibull": {"shape": 1, "scale": 3, "unit": "monts"}}, "did you mean 'months'"),
        ({"spline": SPLINE | {"knots": [30, 400, 2000]}}, "logarithms of times"),
        ({"spline": SPLINE | {"gamma": [1, 2]}}, "3 knots and 2 gamma"),
        ({"kaplan_meier": STEPS | {"survival": [90, 70, 60, 60]}}, "write 95% as 0.95"),
        ({"kaplan_meier": STEPS | {"tail": {"exponential": {"rate": 1}}}}, "say which unit"),
    ],
)
def test_a_slip_is_refused(table, message):
    with pytest.raises(hepabm.InputError, match=message):
        mortal({"survival": table}, cycle=1)


@pytest.mark.parametrize(
    "table, message",
    [
        ({"kaplan_meier": STEPS}, "give it a tail"),
        ({"spline": SPLINE | {"gamma": [-1, 1, 0.3]}}, "negative hazard"),
    ],
)
def test_a_curve_that_stops_is_warned_of(table, message):
    with pytest.warns(hepabm.InputWarning, match=message):
        mortal({"survival": table}, cycle=1)


def test_a_parameter_named_like_a_family_displaces_no_other():
    scenario = mortal({"rate": "cap"}, cycle=1, parameters={"cap": 0.1})
    changes = {"parameters": {"gamma": 2}, "states": {"alive": {"cost": "gamma"}}}
    assert scenario.with_changes(changes).values == {"cap": 0.1, "gamma": 2}
