"""Tiers and columns, the two ways of drawing up a match list, each against the oracle's order."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant import test_journeys
from transplant.journeys import reformed
from transplant.oracle_formulas import FUNCTIONS
from transplant.plan.test_fast_matching import check, formula, programme
from transplant.programmes import SEVERITY
from transplant.test_whole_programmes import ROUNDS, check_spells, plan_of
from transplant.whole_programmes import BLOOD, SEEDS, TRAITS

import hepabm
from hepabm._core import match_lists
from hepabm.scenario.language.formulas import AgeTable
from hepabm.transplant.plan import matching

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

ERA = matching.EraPlan


def by_columns(patch):
    patch.setattr(matching, "EraPlan", lambda tiers, columns: ERA(None, columns))


def by_tiers(patch):
    patch.setattr(matching, "EraPlan", lambda tiers, columns: ERA(tiers, None))


@pytest.fixture(params=[by_columns, by_tiers])
def ranking(request, monkeypatch):
    request.param(monkeypatch)


def check_both(data, seed):
    """Whole lists, a step at a time; then the offers of a batch, which reads only their heads."""
    for choose in (by_columns, by_tiers):
        with pytest.MonkeyPatch.context() as patch:
            choose(patch)
            lists = check(data, seed)
            spells = hepabm.run(hepabm.Scenario(data), 1, seed, spells=True).spells
            check_spells(spells, test_journeys.run_oracle(data, "base", seed, 1.5))
    return lists


def any_rules(rng):
    classes, rank = ([formula(rng, 3) for _ in range(rng.randint(n, 3))] for n in (0, 1))
    return programme(rng.random(), classes=classes, rank=rank)


@settings(max_examples=2 * ROUNDS, phases=["generate"])
@given(st.randoms(use_true_random=True).map(any_rules), SEEDS)
def test_any_rules_give_one_order(data, seed):
    check_both(data, seed)


@pytest.mark.slow
@settings(max_examples=2 * ROUNDS, phases=["generate"])
@given(st.randoms(use_true_random=True).map(any_rules), SEEDS)
def test_any_rules_give_one_order_to_hundreds(data, seed):
    data["groups"]["x"]["per_year"] = 700
    assert max(map(len, check_both(data, seed))) > 100


@pytest.mark.slow
@settings(max_examples=2 * ROUNDS, phases=["generate"])
@given(st.randoms(use_true_random=True).map(reformed), SEEDS)
def test_columns_follow_statistics_rescue_and_a_change_of_rules(data, seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matching, "EraPlan", lambda t, columns: ERA(None if columns else t, columns))
        test_journeys.check_batch(data, seed)


@pytest.mark.parametrize("between", ["linear", "steps"])
def test_a_table_is_read_at_a_value_of_the_pair(ranking, between, monkeypatch):
    table = {"ages": (-20, 0.2, 18), "values": (0, 20, 1), "between": between}
    monkeypatch.setitem(FUNCTIONS, "fit", AgeTable.model_construct(**table))
    data = programme(2, rank=["score / 5 + fit(age - organ.age) - distance / 700"])
    assert max(map(len, check(data | {"tables": {"fit": table}}))) > 5


@pytest.mark.parametrize("rank", ["sqrt(score - 12)", "log(score - 11.5 + organ.dcd / 9) * waited"])
def test_a_faulty_rank_matters_only_for_a_patient_whom_the_liver_suits(ranking, rank):
    check(programme(1, suitable="score >= 12", rank=[rank]))
    with pytest.raises(hepabm.InputError, match=r"allocation\.rank\.0.*is nan"):
        hepabm.run(hepabm.Scenario(programme(1, rank=[rank])), 1)


@pytest.mark.slow
def test_a_run_that_changes_to_columns_midway_is_the_same(monkeypatch):
    data = programme(1, rank=["exp(-abs(weight - organ.weight) / 9) * age / (1 + waited)"])
    data["groups"]["x"]["per_year"], data["livers"]["per_year"] = 5000, 1500
    made, columns = [], match_lists.ColumnRanking
    monkeypatch.setattr(match_lists, "ColumnRanking", lambda *x: made.append(1) or columns(*x))
    changing = hepabm.run(hepabm.Scenario(data), 1, 1, spells=True).spells
    assert made
    for choose in (by_columns, by_tiers):
        choose(monkeypatch)
        assert hepabm.run(hepabm.Scenario(data), 1, 1, spells=True).spells.equals(changing)


@pytest.mark.slow
@pytest.mark.fuzz
def test_the_calendar_queue_keeps_the_order_of_events():
    data = programme(3, rank=["points", "-distance"]) | {"horizon": 2}
    data["groups"]["x"]["per_year"] = 600
    data["groups"]["y"] = {"per_year": 100, "blood": BLOOD, "traits": TRAITS, "severity": SEVERITY}
    data["groups"]["y"] |= {"death_clock": {"fixed": 1.25}, "graft_survival": {"fixed": 1}}
    assert plan_of(data).calendar_days
    spells = hepabm.run(hepabm.Scenario(data), 1, 1, spells=True).spells
    check_spells(spells, test_journeys.run_oracle(data, "base", 1, 2.5))


@pytest.mark.fuzz
@pytest.mark.parametrize("dates", [3, 40])  # so that a day has many events, or a few
def test_the_calendar_queue_breaks_ties_as_the_plain_one_does(dates, monkeypatch):
    rng = random.Random(dates)
    data = programme(3, rank=["points"])
    times = sorted(rng.randrange(dates) / dates for _ in range(900))
    del data["groups"]["x"]["per_year"], data["groups"]["x"]["blood"]
    data["groups"]["x"]["recorded"] = {"listed": times, "blood": rng.choices([*BLOOD], k=900)}
    data["livers"]["per_year"] = 200
    assert plan_of(data).calendar_days
    with_calendar = hepabm.run(hepabm.Scenario(data), 1, 1, spells=True).spells
    monkeypatch.setattr("hepabm.transplant.plan.build._calendar_days", lambda _: 0)
    assert hepabm.run(hepabm.Scenario(data), 1, 1, spells=True).spells.equals(with_calendar)
