"""Scenarios whose referrals and livers come from registry files."""

import numpy as np
import pytest
from transplant.programmes import exponential, fixed, programme

import hepabm
from hepabm import InputError
from hepabm.scenario.files import SHIPPED

CANDIDATES = """id,listed,blood,removed,outcome,centre
died,2020-01-01,O,2020-01-11,death,east
grafted,2020-01-02,O,2020-01-21,transplant,east
waits,2020-01-03,O,,,west
left,2020-01-04,O,2020-01-31,too sick,west
"""
SCENARIO = """
format = 1
model = "transplant"
counted_years = 1
livers.recorded = { file = "livers.csv", start = 2020-01-01 }

[groups.patients]
death_clock = { fixed = "100 days" }
graft_survival = { fixed = 10 }

[groups.patients.recorded]
file = "candidates.csv"
start = 2020-01-01
outcomes = { "too sick" = "removal" }
removals = "died"
"""


@pytest.fixture
def load(tmp_path):
    def call(old="", new="", livers="2020-01-05,AB", candidates=CANDIDATES):
        (tmp_path / "candidates.csv").write_text(candidates)
        (tmp_path / "livers.csv").write_text(f"id,date,blood\nL,{livers}")
        (tmp_path / "own.toml").write_text(SCENARIO.replace(old, new))
        return hepabm.load(tmp_path / "own.toml")

    return call


def days_of(scenario, event):
    return list(hepabm.run(scenario, 1, people=True).people[event] * 365.25)


@pytest.mark.parametrize(
    ("new", "deaths"),
    [
        ('removals = "died"', [10, 120, 130, 30]),
        ('removals = "modelled"', [10, 120, 130, 130]),
        ('removals = "died"\nend = 2020-02-10', [10, 120, 140, 30]),
        ('where = { centre = "East" }', [10, 120]),
    ],
)
def test_a_death_clock_starts_where_a_record_stops_short_of_death(load, new, deaths):
    assert days_of(load('removals = "died"', new), "died") == pytest.approx(deaths, abs=1e-4)


def test_a_patient_may_get_a_liver_after_the_day_of_their_real_transplant(load):
    operated = days_of(load(livers="2020-03-01,O"), "operated")
    assert operated == pytest.approx([np.nan, 60, np.nan, np.nan], nan_ok=True)


def test_a_scenario_outlives_its_files(load, tmp_path):
    result = hepabm.run(load(), 2, out=tmp_path / "saved")
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    assert np.array_equal(hepabm.rerun(tmp_path / "saved").totals, result.totals)


def test_a_scenario_makes_the_matches_of_a_replay():
    candidates, livers, updates = (
        SHIPPED / f"replay-{name}.csv" for name in ("candidates", "livers", "updates")
    )
    start = {"start": "2022-01-01"}
    recorded = {"file": str(candidates), "updates": str(updates), "removals": "died", **start}
    recorded["outcomes"] = {"transplant": "removal"}  # as a replay takes it
    scenario = programme(
        {"recorded": {"file": str(livers), **start}},
        {"ranking": "score", "abo": "identical_first"},
        recorded=recorded,
        death_clock=fixed(1),
        graft_survival=exponential(5),
    )
    people = hepabm.run(scenario, 1, people=True).people
    patients = hepabm.replay(
        candidates, livers, updates, **scenario.to_dict()["allocation"]
    ).patients
    grafted = (patients.outcome == "transplant").to_numpy()
    assert np.array_equal(people.operated.notna(), grafted)
    assert list(people.wait_days[grafted]) == pytest.approx(list(patients.days[grafted]))


def test_a_shipped_scenario_can_be_given_real_arrivals(monkeypatch):
    monkeypatch.chdir(SHIPPED)
    start = {"start": "2022-01-01"}
    recorded = {"file": "replay-candidates.csv", "removals": "died", **start}
    changes = {
        "burn_in": 0,
        "livers": {"recorded": {"file": "replay-livers.csv", **start}},
        "groups": {"candidates": {"recorded": recorded}},
    }
    scenario = hepabm.load("meld").with_changes(changes)
    assert (hepabm.run(scenario, 2).samples("people") == 90).all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('removals = "died"', "", "groups.patients.recorded: removals: is missing, and 1 in"),
        (", start = 2020-01-01", "", "livers.recorded: start: is missing.*2020-01-05"),
        ("\nstart = 2020-01-01", "\nstart = 2020-01-02", "'2020-01-01' is before `start`"),
        ("\nstart = 2020-01-01", '\nstart = "soon"', "start: 'soon' is not a date"),
        ('"too sick" =', '"too ill" =', "'too sick' is not a known outcome"),
        ("removals", 'end = "2020-01-09"\nremovals', "runs until 2020-01-31"),
        ("removals", 'where = { centre = "south" }\nremovals', "no row has centre south"),
        ("death_clock =", "severity = {}\ndeath_clock =", "recorded: has no scores"),
        ("candidates.csv", "absent.csv", "absent.csv"),
        ("removals", "removal", "removals"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(load, old, new, words):
    with pytest.raises(InputError, match=words):
        load(old, new)
