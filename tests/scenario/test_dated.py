"""Strategies that start on a date: what a scenario accepts, and the past that it gives."""

import pickle
import tomllib

import pytest
from state_models import mortal

import hepabm

PROGRAMME = """
format = 1
model = "transplant"
burn_in = 3
counted_years = 2
horizon = 6
parameters = { supply = 10, price = 100, risk = 0.1, when = 1.5, bonus = 1, slope = 0.1 }
livers.per_year = "supply"
allocation.rank = ["points"]
formulas = { points = "bonus * waited", frail = "1 + slope * time_in_state + by_age" }
tables.by_age = { ages = [0, 100], values = [0, 1] }
[groups.adults]
per_year = 12
start = "waiting"
traits.age = { normal = { mean = 50, sd = 5 }, low = 18 }
states.dead.dead = true
states.grafted.to.dead = { rate = 0.05, hazard_ratio = "frail" }
[groups.adults.states.waiting]
list = "active"
to.dead.rate = "risk"
surgery = { cost = "price", then = { dead = 0.02, grafted = {} } }
[strategies.today]
[strategies.new]
"""


def dated(changes="", starts="1"):
    return hepabm.Scenario(tomllib.loads(f"{PROGRAMME}starts = {starts}\n{changes}"))


@pytest.mark.parametrize(
    "changes",
    [
        "",
        'allocation.rank = ["age"]',
        "offers.accepted = 0.5",
        "livers.traits.old = { chance = 0.1 }\noffers.accepted = '1 - organ.old'",
        "adults.per_year = { starts = [0, 2], values = [12, 20] }",
        "adults.states.waiting.surgery.then.dead = 0.01",
        "parameters = { supply = 20, price = 5, bonus = 2 }",
        "formulas.points = 'age'",
        "parameters.risk = 0.1",
    ],
)
def test_what_can_start_on_a_date(changes):
    scenario = dated(changes, '"when"')
    assert scenario.starts == {"new": 1.5}
    assert scenario.past is scenario.definitions["today"]


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ("parameters.risk = 0.2", "groups.adults.states.waiting.to.dead.rate"),
        ("parameters.slope = 0.2", "groups.adults.states.grafted.to.dead.hazard_ratio"),
        ("formulas.frail = 2", "groups.adults.states.grafted.to.dead.hazard_ratio"),
        ("tables.by_age.values = [0, 2]", "groups.adults.states.grafted.to.dead.hazard_ratio"),
        ("adults.traits.age.low = 20", "groups.adults.age"),
        ("adults.states.waiting.cost = 5", "groups.adults.states.waiting.cost"),
        ("adults.blood = { A = 1 }", "groups.adults.blood.A"),
        ("centres.a.at = [0, 0]", "centres"),
        ("burn_in = 4", "burn_in"),
    ],
)
def test_a_change_that_cannot_start_on_a_date_is_refused_by_name(changes, place):
    with pytest.raises(hepabm.InputError, match=f"'new': {place}.*cannot change on a date"):
        dated(changes)


@pytest.mark.parametrize(
    ("starts", "words"),
    [("-1", "at least 0"), ("2030", "calendar year"), ("6", "ends 6 years"), ("[1]", "a number")],
)
def test_a_start_that_cannot_be_met_is_refused(starts, words):
    with pytest.raises(hepabm.InputError, match=f"starts: .*{words}"):
        dated(starts=starts)


def test_only_a_programme_has_dated_strategies():
    with pytest.raises(hepabm.InputError, match="starts: only a transplant programme"):
        mortal({"rate": 1}, strategies={"new": {"starts": 1}})


def test_the_start_and_the_past_follow_every_copy():
    scenario = dated("parameters.supply = 20", '"when months"').with_values(when=6)
    moved = scenario.at({"supply": 7}).alone("new")
    saved = hepabm.Scenario(tomllib.loads(moved.to_toml()))
    for copy in (moved, pickle.loads(pickle.dumps(moved)), saved):
        assert copy.starts == {"new": 0.5}
        assert (copy.past.livers.per_year, copy.definitions["new"].livers.per_year) == (7, 20)
        assert copy.warnings == []
    assert (scenario.only("today").starts, scenario.only("today").past) == ({}, None)


def test_only_chooses_strategies_in_order():
    assert dated().only("new", "today").strategies == ("new", "today")
    for names, words in [(["nwe"], "did you mean 'new'"), ([], "at least"), (["new"] * 2, "twice")]:
        with pytest.raises(hepabm.InputError, match=words):
            dated().only(*names)
