"""Lives as states, traits and formulas, against theory, SciPy and the other solvers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from transplant.programmes import SEVERITY, exponential

import hepabm
from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.fields import validate
from hepabm.scenario.sections.distributions import Distribution

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

DEAD = {"dead": {"dead": True}}
SURGERY = {"list": "active", "surgery": {"then": "dead"}}


def without_livers(count, **group):
    """About `count` people, who all come within an instant."""
    data = {"model": "transplant", "counted_years": 1e-6, "livers": {"per_year": 0}}
    burst = {"starts": [0, 1e-6], "values": [count * 1e6, 0]}
    return data | {"groups": {"g": {"per_year": burst} | group}}


def people_of(data):
    return hepabm.run(hepabm.Scenario(data), 1, people=True).people


def close(ours, theirs, error):
    return abs(ours - theirs) <= 4 * error + 1e-9


def mean_and_error(samples):
    return samples.mean(), stats.sem(samples)


@pytest.mark.slow
def test_a_group_is_the_same_with_clocks_as_with_states():
    severity = {key: SEVERITY[key] for key in ("scores", "review_every", "changes")}
    clock, graft = (
        {"weibull": {"shape": 1.3, "scale": 3}},
        {"gompertz": {"shape": 0.1, "rate": 0.1}},
    )
    payoffs = {"waiting": {"cost": 10, "utility": 0.5}, "relisted": {"cost": 90, "utility": 0.1}}
    payoffs |= {
        "graft": {"cost": 2, "utility": 0.8},
        "transplant_cost": 50,
        "retransplant_cost": 70,
    }
    clocks = {"urgent": 0.1, "surgical_death": 0.1, "graft_failure": 0.2, "payoffs": payoffs}
    clocks |= {"death_clock": clock, "relisted_clock": exponential(0.1), "graft_survival": graft}
    clocks["severity"] = severity | {"death": SEVERITY["death"]}

    to = {"dead": {"survival": clock}}
    to["failed"] = {"rate": 0.2, "hazard_ratio": "exp(0.08 * (score - 15))"}
    waiting = payoffs["waiting"] | {"to": to}
    waiting["surgery"] = {"cost": 50, "then": {"dead": 0.1, "relisted": 0.2, "grafted": {}}}
    relisted = payoffs["relisted"] | {"list": "urgent", "to": {"dead": {"rate": 10}}}
    relisted["surgery"] = {"cost": 70, "then": {"dead": 0.1, "grafted": {}}}
    states = DEAD | {"waiting": waiting | {"list": "active"}, "acute": waiting | {"list": "urgent"}}
    states |= {"relisted": relisted, "failed": DEAD["dead"]}
    states["grafted"] = payoffs["graft"] | {"to": {"dead": {"survival": graft}}}
    life = {"start": {"acute": 0.1, "waiting": {}}, "states": states, "severity": severity}

    # A relisted patient keeps their score with clocks, and draws a new one with states.
    allocation = {"rank": ["0 if urgent else score"]}
    blood = {"blood": {"A": 0.5, "O": 0.5}}
    data = {"model": "transplant", "burn_in": 2, "counted_years": 5, "allocation": allocation}
    data |= {"livers": {"per_year": 40} | blood, "discounting": {"rate": 0.05}}
    one, other = (
        hepabm.run(
            hepabm.Scenario(data | {"groups": {"g": {"per_year": 50} | blood | g}}), 300, seed
        )
        for seed, g in enumerate((clocks, life))
    )
    for outcome in one.outcomes:
        (a, a_se), (b, b_se) = (mean_and_error(x.samples(outcome)[:, 0]) for x in (one, other))
        assert close(a, b, np.hypot(a_se, b_se)), outcome


@pytest.mark.parametrize("rules", [{}, {"allocation": {"rank": ["-waited"]}}])
def test_a_list_of_states_is_a_birth_death_chain_in_any_order(rules):
    n = np.arange(500)
    chance = np.cumprod(np.where(n == 0, 1, 30 / (28 + n * 0.5)))
    chance /= chance.sum()
    states = DEAD | {"ill": SURGERY | {"to": {"dead": {"rate": 0.5}}}}
    data = {"model": "transplant", "burn_in": 10, "counted_years": 20, "livers": {"per_year": 28}}
    data["groups"] = {"g": {"per_year": 30, "start": "ill", "states": states}}
    result = hepabm.run(hepabm.Scenario(data | rules), 100, years=True)
    waits = result.waits.query("group == blood == 'all'").iloc[0]
    assert close(waits.days, 365.25 * (n @ chance) / 30, waits.days_se)
    last = result.years.query("year == 19").set_index("outcome")
    exact = {"waiting": n @ chance, "exported": 28 * chance[0], "waitlist_deaths": n @ chance / 2}
    for outcome, value in exact.items():
        assert close(last["mean"][outcome], value, last.se[outcome]), outcome


FAMILIES = [
    ({"normal": {"mean": -3, "sd": 2}}, stats.norm(-3, 2)),
    ({"lognormal": {"meanlog": -1, "sdlog": 0.6}}, stats.lognorm(0.6, scale=np.exp(-1))),
    ({"uniform": {"low": -2, "high": 5}}, stats.uniform(-2, 7)),
    ({"exponential": {"mean": 3}}, stats.expon(scale=3)),
    ({"exponential": {"rate": 3}}, stats.expon(scale=1 / 3)),
    ({"weibull": {"shape": 1.7, "scale": 4}}, stats.weibull_min(1.7, scale=4)),
    ({"weibull": {"shape": 0.5, "rate": 2}}, stats.weibull_min(0.5, scale=0.25)),
    ({"gompertz": {"shape": 0.1, "rate": 0.02}}, stats.gompertz(0.2, scale=10)),
    ({"loglogistic": {"shape": 3, "scale": 2}}, stats.fisk(3, scale=2)),
    ({"gamma": {"shape": 2.5, "scale": 3}}, stats.gamma(2.5, scale=3)),
    ({"gamma": {"shape": 0.5, "rate": 4}}, stats.gamma(0.5, scale=0.25)),
    ({"beta": {"alpha": 2, "beta": 0.7}}, stats.beta(2, 0.7)),
]


@pytest.mark.parametrize(("family", "exact"), FAMILIES)
def test_a_trait_has_scipys_distribution_whole_truncated_and_far_in_a_tail(family, exact):
    shares = [(0, 1), (0.3, 1), (0, 0.6), (0.6, 0.9), (1 - 1e-7, 1), (0, 1e-7)]
    traits = {}
    for i, (low, high) in enumerate(shares):
        ends = {"low": low, "high": high}
        traits[f"x{i}"] = family | {k: exact.ppf(p) for k, p in ends.items() if 0 < p < 1}
    people = people_of(without_livers(2000, traits=traits, start="dead", states=DEAD))
    for name, (low, high) in zip(traits, shares, strict=True):
        places = (exact.cdf(people[name]) - low) / (high - low)
        assert 0 <= places.min() <= places.max() <= 1
        assert stats.kstest(places, "uniform").pvalue > 1e-4, name
    assert abs(stats.spearmanr(people.x0, people.x1).statistic) < 4 / np.sqrt(2000)


TIMES = [
    exponential(2),
    {"weibull": {"shape": 0.6, "scale": 3}},
    {"weibull": {"shape": 2.5, "rate": 0.05}, "hazard_ratio": 0.7},
    {"gompertz": {"shape": 0.4, "rate": 0.1}},
    {"gompertz": {"shape": -0.4, "rate": 0.5}},
    {"lognormal": {"meanlog": 0.8, "sdlog": 0.7}},
    {"loglogistic": {"shape": 2, "scale": 2}},
    {"uniform": {"low": 0.5, "high": 5}},
    {"fixed": 2.6},
    {"piecewise": {"starts": [0, 1, 2.2, 3], "rates": [0.2, 0, 1, 0.3]}},
    {"life_table": {"ages": [0, 1, 2, 4], "death_rates": [0.5, 0.1, 0.3, 1]}},
    exponential(4) | {"cap": 3.4},
    exponential(4) | {"splice": {"at": 2, "then": {"weibull": {"shape": 2, "scale": 3}}}},
    exponential(4)
    | {"splice": {"at": 2, "then": {"lognormal": {"meanlog": 0, "sdlog": 1}}, "how": "restart"}},
]


def check_survival(people, times, hazards):
    alive = 1 - (people.died.to_numpy()[:, None] <= times).mean(axis=0)
    exact = np.exp(-hazards)
    assert close(alive, exact, np.sqrt(exact * (1 - exact) / len(people))).all(), (alive, exact)


@pytest.mark.parametrize("clock", ["time_in_state", "age"])
@pytest.mark.parametrize("time", TIMES)
def test_a_hazard_follows_its_clock_under_a_ratio_that_each_review_changes(time, clock):
    # The score climbs 4 points every half year, so the ratio is known.
    severity = {"scores": {"values": [10], "shares": [1]}, "review_every": 0.5}
    severity["changes"] = {"values": [4], "shares": [1]}
    move = {"survival": time, "clock": clock, "hazard_ratio": "abs(score - 18) / 8"}
    states = DEAD | {"ill": SURGERY | {"to": {"dead": move}}}
    data = without_livers(5000, start="ill", states=states, severity=severity, traits={"age": 0.8})

    times = np.arange(17) / 4
    ratios = abs(np.minimum(10 + 4 * (times[:-1] // 0.5), 40) - 18) / 8
    with np.errstate(all="ignore"):
        hazard = validate(Distribution, time, {}).cumulative_hazard(times + 0.8 * (clock == "age"))
        gained = np.nan_to_num(np.diff(hazard), nan=np.inf, posinf=np.inf)
    check_survival(people_of(data | {"horizon": 5}), times[1:], np.cumsum(ratios * gained))


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("2 if time_in_state < 0.3 else 0.1", lambda t: 0.1 * t + 1.9 * np.minimum(t, 0.3)),
        ("3 * (61 <= age < 61.1)", lambda t: 3 * np.clip(t - 0.6, 0, 0.1)),
        (
            "0.2 * floor(2 * time)",
            lambda t: sum(0.2 * np.maximum(t - k / 2, 0) for k in range(1, 9)),
        ),
        ("time^2 > 2", lambda t: np.maximum(t - np.sqrt(2), 0)),
        ("0.1 * exp(0.3 * (age - 60.4))", lambda t: np.expm1(0.3 * t) / 3),
        ("0.3 * time_in_state^-0.7", lambda t: t**0.3),
    ],
)
def test_a_formula_of_a_clock_is_integrated_jumps_and_all(rate, hazard):
    times, group = np.array([0.01, 0.29, 0.31, 0.65, 1, 1.5, 3]), {"age": 60.4, "start": "ill"}
    dying = DEAD | {"ill": {"to": {"dead": {"rate": rate}}}}
    data = without_livers(10_000, **group, states=dying) | {"horizon": 4}
    check_survival(people_of(data), times, hazard(times))

    paying = DEAD | {"ill": {"cost": rate, "to": {"dead": {"survival": {"fixed": 3}}}}}
    cost = people_of(without_livers(9, **group, states=paying)).cost
    smooth = "exp" in rate or "^-" in rate
    assert cost.to_numpy() == pytest.approx(hazard(3), rel=5e-3 if smooth else 1e-6)


@pytest.mark.slow
def test_a_group_that_is_never_listed_has_the_sojourn_solvers_outcomes():
    background = {"survival": {"gompertz": {"shape": 0.09, "rate": 1e-4}}, "clock": "age"}
    onset = {"survival": {"weibull": {"shape": 1.5, "scale": 8}}, "cost": 30}
    states = {
        "well": {"cost": "5 + age / 10", "utility": "norms"}
        | {"to": {"hidden": onset, "dead": background}},
        "hidden": {"utility": 0.7, "to": {"late": {"probability": 0.4, "per": 1}}},
        "early": {"cost": "80 if time_in_state < 0.5 else 9", "entry_qalys": -0.1, "utility": 0.8}
        | {"to": {"dead": background | {"hazard_ratio": 3}, "well": {"rate": "0.02 * time"}}},
        "late": {"entry_cost": 200, "utility": 0.4, "cost": 60}
        | {"to": {"dead": {"rate": 0.5, "coefficients": {"age - 60": 0.03}}}},
        "dead": {"dead": True, "entry_cost": 20},
    }
    scan = {"every": 0.5, "first": 0.25, "until": 8, "adherence": 0.8, "cost": 2, "clear": ["well"]}
    scan |= {"finds": {"hidden": {"sensitivity": 0.6, "to": "early"}}, "specificity": 0.9}
    scan |= {"work_up_cost": 11, "work_up_qalys": -0.01}
    start = {"well": 0.8, "biopsy": {"cost": 40, "then": {"hidden": 0.5, "early": {}}}}
    life = {"age": {"ages": [50, 70], "weights": [1, 3]}, "start": start, "states": states}
    life["tests"] = {"scan": scan}
    common = {"horizon": 15, "discounting": {"cost": 0.04, "health": 0.02}}
    common["tables"] = {"norms": {"ages": [50, 65, 80], "values": [0.9, 0.85, 0.7]}}
    exact = hepabm.run(hepabm.Scenario({"model": "states", "solver": "sojourn"} | common | life))
    people = people_of(without_livers(40_000, **life) | common)
    assert len(exact.outcomes) > 15
    for outcome in set(exact.outcomes) - {"people"}:
        mean, error = mean_and_error(people[outcome])
        assert close(mean, exact.samples(outcome)[0, 0], error), outcome


ATOMS = st.sampled_from(["x", "y", "n", "0", "1", "0.5", "-2", "k", "t", "(kind == 'a')"])
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in [*"+-*/<>", "<=", ">=", "==", "!=", "and", "or"]),
    *(f"{name}({{}})" for name in ["exp", "log", "sqrt", "abs", "floor", "ceil", "logistic", "-"]),
    *("min({}, {})", "max({}, {}, {})", "(not {})", "({} if {} else {})", "({} in ({}, {}))"),
    *("({} < {} <= {})", "(({})^{})", "('a' in (kind, 'b' if {} else 'a'))"),
]
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=12,
)


def is_tame(value):
    return np.asarray(value).dtype.kind == "U" or np.all(np.abs(value) < 1e9)


@settings(max_examples=15)
@given(st.lists(FORMULAS, min_size=12, max_size=12))
def test_the_core_evaluates_a_formula_as_numpy_does(texts):
    x, y = [-1.5, 0, 0.1, 0.3, 2, 7], [2.25, 0, 0.2, 0.1 + 0.2, -1, 7]
    columns = {"x": x, "y": y, "n": [0, 1, 2, 3, 2, 1], "age": [0, 10, 15, 20, 30, 99]}
    columns["kind"] = [*"ababab"]
    table = {"ages": [10, 30], "values": [1, 3]}
    known = {name: np.array(cells) for name, cells in columns.items()}
    known |= {"k": 0.1 * 3, "t": np.interp(columns["age"], *table.values())}
    # The core stops at NaN, even in a comparison, so keep the formulas that have none in any part.
    sound = [text for text in texts if all(is_tame(part(known)) for part in parse(text).parts)]
    traits = {f"f{i}": text for i, text in enumerate(sound)}
    data = without_livers(
        40, population={"columns": columns}, traits=traits, start="dead", states=DEAD
    )
    people = people_of(data | {"parameters": {"k": "0.1 * 3"}, "tables": {"t": table}})
    rows = np.searchsorted(columns["age"], people.age)
    for name, text in traits.items():
        expected = np.broadcast_to(parse(text)(known), 6)[rows]
        np.testing.assert_allclose(people[name], expected, 1e-12, 1e-15, err_msg=text)
