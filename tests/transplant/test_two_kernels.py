"""One state model has the same answers from the `agents` solver and as a programme's life.

The two have separate kernels and separate random numbers, so chance is compared within its
standard error, and models without chance are compared exactly.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hepabm

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

OUTCOMES = ("life_years", "qalys", "cost")
TIMES = ["42 days", "6 weeks", "6 months", 0.5, 1, 2.25, 0]
LIFE_TABLE = {"ages": [0, 62, 65], "death_rates": [0.05, 0.2, 0.6]}
SURE_MOVES = st.builds(
    lambda time, clock: {"survival": {"fixed": time}, "clock": clock},
    st.sampled_from(TIMES),
    st.sampled_from(["time_in_state", "time_in_state", "time"]),
)
CHANCE_MOVES = st.sampled_from(
    [
        {"rate": 0.4},
        {"rate": "0.1 + 0.8 * (time_in_state < 1)"},
        {"rate": "0.02 * exp(0.3 * (age - 55))"},
        {"rate": "0.3 * (time > 2)", "hazard_ratio": 2},
        {"probability": 0.2, "per": "6 months"},
        {"survival": {"weibull": {"shape": 0.7, "scale": 3}}},
        {"survival": {"lognormal": {"meanlog": 0.5, "sdlog": 0.6}}, "clock": "time"},
        {"survival": {"gompertz": {"shape": 0.1, "rate": 0.0005}}, "clock": "age"},
        {"survival": {"life_table": LIFE_TABLE}, "hazard_ratio": "1 + (time_in_state < 0.5)"},
        {"survival": {"uniform": {"low": 0.5, "high": 2}}},
        {"survival": {"exponential": {"mean": 4}, "cap": 2}},
        {"survival": {"fixed": 3, "splice": {"at": 1, "then": {"exponential": {"rate": 1}}}}},
    ]
)
PAYOFFS = st.fixed_dictionaries(
    {
        "cost": st.sampled_from([0, 100, "900 if time_in_state < 0.3 else 50", "20 * time"]),
        "utility": st.sampled_from([1, 0.6, "0.9 - 0.02 * (age - 60)"]),
        "entry_cost": st.sampled_from([0, 70]),
    }
)


@st.composite
def models(draw, chance):
    """Without chance, moves only lead onwards, so that no loop takes no time."""
    names = ["a", "b", "c", "dead"]
    states = {"dead": {"dead": True, "entry_cost": 30}}
    for i, name in enumerate(names[:-1]):
        moves = {}
        for to in draw(st.permutations([other for other in names if other != name])):
            onwards = names.index(to) > i
            if to == names[i + 1] or ((chance or onwards) and draw(st.booleans())):
                kinds = [CHANCE_MOVES] * 3 * chance + [SURE_MOVES] * onwards
                moves[to] = draw(st.one_of(kinds)) | {"cost": draw(st.sampled_from([0, 40]))}
        states[name] = draw(PAYOFFS) | {"to": moves}
    model = {"horizon": draw(st.sampled_from([3, 6.5])), "age": 60, "start": "a", "states": states}
    if draw(st.booleans()):
        finding = {"sensitivity": 0.6 if chance else 1, "to": "c"}
        test = {"every": draw(st.sampled_from([0.5, 1])), "finds": {"b": finding}, "clear": ["a"]}
        model["tests"] = {"scan": test | {"cost": 25, "work_up_cost": 200}}
    return model


def both_ways(model, people):
    """Each person's outcomes, from the solver and from a programme."""
    settings = {"model": "states", "solver": "agents", "cohort_size": people, "step": "1 week"}
    life = hepabm.Scenario(settings | {"competing": "rates"} | model)
    groups = {"g": {"life": life, "per_year": people}}
    sections = {"counted_years": 1, "livers": {"per_year": 0}, "groups": groups}
    programme = hepabm.Scenario({"model": "transplant", **sections})
    return (hepabm.run(x, 1, threads=1, people=True).people for x in (life, programme))


@settings(max_examples=25)
@given(models(chance=False))
def test_models_without_chance_agree_exactly(model):
    solved, listed = both_ways(model, 12)
    for outcome in OUTCOMES:
        assert listed[outcome].to_numpy() == approx(solved[outcome][0], rel=1e-4, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=80)
@given(models(chance=True))
def test_models_with_chance_agree_within_sampling_error(model):
    solved, listed = both_ways(model, 10_000)
    for outcome in OUTCOMES:
        error = np.hypot(solved[outcome].sem(), listed[outcome].sem())
        mean = approx(solved[outcome].mean(), rel=1e-4, abs=4.5 * error + 1e-6)
        assert listed[outcome].mean() == mean


def test_the_first_listed_of_two_tied_moves_wins():
    moves = {"a": {"survival": {"fixed": "42 days"}}, "b": {"survival": {"fixed": "6 weeks"}}}
    states = {"s": {"to": moves}, "a": {}, "b": {"entry_cost": 1}}
    for people in both_ways({"horizon": 1, "start": "s", "states": states}, 300):
        assert people.cost.sum() == 0


def test_very_fast_moves_compete_fairly():
    states = {"s": {"to": {"a": {"rate": 1e8}, "b": {"rate": 1e8}}}, "a": {}, "b": {"utility": 0}}
    for people in both_ways({"horizon": 1, "start": "s", "states": states}, 20_000):
        assert (people.qalys > 0.5).mean() == approx(0.5, abs=0.014)  # four standard errors


def test_age_less_entry_age_is_followed_as_finely_as_time():
    state = {"cost": "12000 * exp(-12 * (age - entry_age))"}
    group = {"per_year": 20, "start": "a", "horizon": 10, "age": 50.3, "states": {"a": state}}
    sections = {"counted_years": 1, "livers": {"per_year": 0}, "groups": {"g": group}}
    people = hepabm.run(hepabm.Scenario({"model": "transplant", **sections}), 1, people=True).people
    assert people.cost.to_numpy() == approx(1000, rel=2e-3)
