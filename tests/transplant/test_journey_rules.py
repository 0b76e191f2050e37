"""Policies in Python under [offers], names that a scenario has taken, and what `check` refuses."""

import json
import tomllib

import pandas as pd
import pytest
from hypothesis import given, settings
from transplant.journeys import journeys, laid_over
from transplant.test_whole_programmes import ROUNDS
from transplant.whole_programmes import SEEDS

import hepabm

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

SMALL = """
model = "transplant"
counted_years = 2
horizon = 2
burn_in = 1
centres.near = { at = [60, 10], traits.bold = 0 }
centres.far = { at = [62, 10], traits.bold = 1 }
statistics.busy = { of = "transplants", window = 0.05 }
livers = { per_year = 40, traits.dcd.chance = 0.3, extra.older.per_year = 9 }
offers.accepted = "0.2 if centre.busy else 0.6"
offers.hours_to_answer = 0.5
offers.deadline = 2
offers.rescue = "offer >= 2"

[groups.g]
per_year = 60
start = "listed"
severity.scores = { values = [10, 30], shares = [0.5, 0.5] }
states.listed = { list = "active", to.dead.rate = 0.5, surgery.then.grafted = 1 }
states.grafted.to.dead.rate = 0.1
states.dead.dead = true
"""


def small(changes=""):
    return hepabm.Scenario(laid_over(tomllib.loads(SMALL), tomllib.loads(changes)))


def heaviest(patient):
    return -patient.traits["weight"]


POLICIES = [
    lambda organ, patients: sorted(patients, key=heaviest),
    lambda organ, patients: min(patients, key=heaviest),
]


def check_policies(data, seed):
    data = json.loads(json.dumps(data)) | {"horizon": 2}
    for group in data["groups"].values():  # so that no two weigh the same
        if group.pop("population", None):
            group["traits"] = {
                "sex": "male",
                "age": 50,
                "weight": {"uniform": {"low": 50, "high": 99}},
            }
            group["traits"]["sex"] = {"shares": {"male": 0.5, "female": 0.5}}
    data["allocation"] |= {"abo": "compatible", "classes": [], "rank": ["weight"]}
    expected = hepabm.run(hepabm.Scenario(data), 1, seed, spells=True)
    data["allocation"]["rank"] = ["-waited"]
    for policy in POLICIES:
        model = hepabm.TransplantModel(
            hepabm.Scenario(data), rng=seed, policy=policy, step_days=400
        )
        model.run_model()
        result = model.result(spells=True)
        pd.testing.assert_frame_equal(result.spells, expected.spells)
        pd.testing.assert_frame_equal(result.livers, expected.livers)


@pytest.mark.slow
@settings(max_examples=2 * ROUNDS, phases=["generate"])
@given(journeys, SEEDS)
def test_a_policy_orders_the_list_as_a_rank_would(data, seed):
    check_policies(data, seed)


def test_an_organ_knows_its_source():
    scenario = small("livers.extra.older.traits.dcd = 2")
    model = hepabm.TransplantModel(scenario, rng=1)
    model.run_until(2)
    organs = model.agents_by_type[hepabm.Organ]
    assert {(x.source, x.traits["dcd"]) for x in organs} == {
        ("usual", 0),
        ("usual", 1),
        ("older", 2),
    }


def test_a_dated_model_reports_the_statistics_of_the_years_before_its_date():
    scenario = small("strategies.s = { starts = 1.5, offers.deadline = 1 }")
    model = hepabm.TransplantModel(scenario, rng=1, step_days=365)
    model.run_model()
    batch = hepabm.run(scenario, 1, years=True).statistics
    pd.testing.assert_frame_equal(model.result(years=True).statistics, batch)
    assert {*batch.year} == {0, 1}


@pytest.mark.parametrize("name", ["hours", "rescue"])
@pytest.mark.parametrize("place", ["parameters", "formulas", "groups.g.traits"])
def test_a_scenarios_own_name_wins(name, place):
    scenario = small(f'{place}.{name} = 7\ngroups.g.states.listed.surgery.cost = "{name}"')
    result = hepabm.run(scenario, 1, spells=True)
    assert result.samples("cost")[0, 0] == 7 * result.samples("transplants")[0, 0] > 0
    assert result.livers.rescued.iloc[-1] > 0
    assert result.spells.columns.is_unique


def test_a_livers_own_source_wins():
    cost = 'groups.g.states.listed.surgery.cost = "organ.source"'
    result = hepabm.run(small(f"livers.traits.source = 7\n{cost}"), 1, spells=True)
    assert result.samples("cost")[0, 0] == 7 * result.samples("transplants")[0, 0] > 0
    assert {*result.spells.organ_source.dropna()} == {7}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ('offers.deadline = "score"', "deadline: `score` has no value"),
        ('offers.hours_to_consider = "score"', "a centre sees only the liver"),
        ('offers.rescue = "distance > 3"', "rescue: `distance` has no value"),
        ("offers.hours_to_answer = -1", "at least 0"),
        ("offers.rescue = \"organ.source == 'oldr'\"", "did you mean 'older'"),
        ('allocation.rank = ["hours"]', "ordered before any offer"),
        ('livers.cost = "distance"', "may read only the liver"),
        ("livers.extra.usual.per_year = 3", "call none 'usual'"),
        ('livers.extra.older.traits.old = 1\noffers.deadline = "organ.old"', "livers lacks it"),
        ('groups.g.states.listed.cost = "hours"', "without a graft"),
        ('groups.g.states.grafted.cost = "centre.busy"', "a statistic is for match formulas"),
        ('statistics.busy.same = "bld"', "did you mean 'bold'"),
        ('statistics.busy.otherwise = "score"', "only the centre's own traits"),
        ('statistics.busy.statistic = "quantile 90"', "from 0 to 1"),
        ('statistics.x = { of = "deaths", where = "organ.dcd" }', "involve no liver"),
        ('statistics.x = { of = "discards", where = "score" }', "only the liver and `year`"),
        ('statistics.bold.of = "deaths"', "a trait of the centres too"),
        (
            '[strategies.s]\nstarts = 1\nlivers.traits.x = 1\nstatistics.busy.where = "organ.x"',
            "livers that came before `starts`",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_a_run(changes, words):
    with pytest.raises(hepabm.InputError, match=words):
        small(changes)


@pytest.mark.parametrize(
    ("extreme", "plain"),
    [
        ("statistics.busy.every = 1e-9", ""),
        ("statistics.busy.every = 5e-324", ""),
        ("statistics.busy.window = 1e-300", "offers.accepted = 0.6"),
        ("statistics.busy.every = 1e18", "statistics.busy.every = 9"),
        ("statistics.busy.least = 1e18", "offers.accepted = 0.6"),
        ("statistics.busy.within = 1e29", "statistics.busy.within = 300"),
        ("offers.most = 1e18", ""),
    ],
)
def test_an_extreme_value_means_what_its_limit_does(extreme, plain):
    assert hepabm.run(small(extreme), 2).livers.equals(hepabm.run(small(plain), 2).livers)
