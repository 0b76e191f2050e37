"""Allocation policies in Python, and scores that set hazards."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import expm
from transplant.programmes import SEVERITY, exponential, fixed, programme, small_scenarios

import hepabm
from hepabm import InputError, TransplantModel


def first_come_first_served(organ, patients):
    return min(patients, key=lambda p: (not p.urgent, p.listed))


def under(policy, scenario):
    return scenario.with_changes({"allocation": {"policy": policy}})


def test_first_come_first_served_in_python_is_the_compiled_rule():
    norway = hepabm.load("norway")
    in_python = hepabm.run(under(first_come_first_served, norway), 2, threads=2)
    compiled = hepabm.run(norway, 2)
    assert np.array_equal(in_python.totals, compiled.totals)
    assert in_python.livers.equals(compiled.livers)


@settings(max_examples=20)
@given(small_scenarios())
def test_a_policy_is_given_the_patients_in_the_compiled_order(scenario):
    in_python = hepabm.run(under(lambda organ, patients: patients[0], scenario), 2, threads=1)
    assert np.array_equal(in_python.totals, hepabm.run(scenario, 2, threads=1).totals)


def test_a_policy_may_be_one_strategy_among_others():
    refuse = {"allocation": {"policy": lambda organ, patients: None}}
    result = hepabm.run(programme(strategies={"usual": {}, "refuse": refuse}), 3)
    usual, refused = result.samples("transplants").T
    assert (usual > 0).all()
    assert (refused == 0).all()
    assert np.array_equal(*result.samples("people").T)


def test_an_exception_surfaces_with_the_offer_that_caused_it():
    with pytest.raises(ZeroDivisionError, match="policy raised this when offered <Organ"):
        hepabm.run(under(lambda organ, patients: 1 / 0, programme()), 4, threads=2)


@pytest.mark.parametrize(
    "policy",
    [
        lambda organ, patients: 0,
        lambda organ, patients: [*patients, organ],
        lambda organ, patients: organ.model.queue("B")[0] if organ.model.queue("B") else None,
    ],
)
def test_an_unsuitable_choice_is_refused(policy):
    livers = {"per_year": 5, "blood": {"A": 1}}
    model = TransplantModel(programme(livers, blood={"A": 0.5, "B": 0.5}), rng=1, policy=policy)
    with pytest.raises(InputError, match="must return one of the patients"):
        model.run_model()
    assert not model.running


def test_deaths_along_a_changing_score_follow_its_markov_chain():
    scores, interval, death = np.arange(6, 41), SEVERITY["review_every"], SEVERITY["death"]
    rates = death["rate"] * np.exp(death["per_point"] * (scores - death["at_score"]))
    moves = np.zeros((35, 35))
    for change, share in zip(*SEVERITY["changes"].values(), strict=True):
        moves[np.arange(35), np.clip(np.arange(35) + change, 0, 34)] += share
    start = np.isin(scores, SEVERITY["scores"]["values"]) / 4
    survive = expm(-np.diag(rates) * interval)
    years_in_interval = (1 - np.diag(survive)) / rates
    expected = start @ np.linalg.solve(np.eye(35) - survive @ moves, years_in_interval)

    scenario = programme(livers=0, per_year=4000, death_clock=None, severity=SEVERITY)
    lives = hepabm.run(scenario, 2, people=True).people.life_years
    assert abs(lives.mean() - expected) < 4 * lives.sem()


def test_the_score_at_the_operation_scales_the_graft_hazard():
    severity = {
        "scores": {"values": [10, 30], "shares": [0.5, 0.5]},
        "graft": {"per_point": 0.05, "at_score": 10},
    }
    scenario = programme(3000, per_year=2000, severity=severity, graft_survival=exponential(10))
    people = hepabm.run(scenario, 2, people=True).people.dropna(subset="operated")
    for score, own in people.groupby("score"):
        years = own.died - own.operated
        assert abs(years.mean() - 10 * np.exp(-0.05 * (score - 10))) < 4 * years.sem()


def test_a_scores_path_is_the_same_under_every_policy():
    def scores(ranking):
        scenario = programme(20, {"ranking": ranking}, per_year=60, severity=SEVERITY)
        model = TransplantModel(scenario, rng=3, step_days=700)
        model.step()
        return {patient.person: patient.score for patient in model.queue("O")}

    by_time, by_score = scores("waiting_time"), scores("score")
    both = by_time.keys() & by_score.keys()
    assert by_time.keys() != by_score.keys()
    assert len(both) > 5
    assert all(by_time[person] == by_score[person] for person in both)


def test_a_clock_starts_where_a_record_stops_short_of_death():
    recorded = {"listed": [0, 0], "blood": ["O", "O"], "stops": [1, 1], "died": [True, False]}
    scenario = programme(livers=0, recorded=recorded, death_clock=fixed(2))
    assert list(hepabm.run(scenario, 1, people=True).people.died) == [1, 3]
