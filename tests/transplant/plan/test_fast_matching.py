"""Match lists that are worked out lazily, against the oracle's, which sorts everyone."""

import os
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant.programme_oracle import FUNCTIONS, Oracle
from transplant.test_whole_programmes import step_through
from transplant.whole_programmes import BLOOD, DONORS, FORMULAS, PLACES, SEEDS, TRAITS, with_states

import hepabm
from hepabm.scenario.language.formulas import AgeTable
from hepabm.transplant.plan import build

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

NUMBERS = [
    *("score", "points", "urgent", "weight", "age", "waited", "year", "distance / 100"),
    *("organ.age", "organ.dcd", "centre.bold", "organ.centre.bold", "0.3", "1", "-2", "20"),
    *("(blood == organ.blood)", "(centre == organ.centre)", "(year >= 0.25)", "(0.5 > year)"),
    *("(waited > 0.3)", "floor(3 * waited + 0.1)", "ceil(0.4 - waited / 0.3)", "(age < 50.5)"),
    "(min(waited, 0.6) + year < 0.7)",
]
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "(-{})", "abs({})", "min({}, {})", "max({}, {})"),
    *("({} / (0.5 + abs({})))", "sqrt(abs({}))", "({} ** 2)", "floor({} + 0.123)"),
    *("({} < {} + 0.123)", "({} >= {} + 0.123)", "(floor({} + 0.123) == 1)", "(not {})"),
    *("(not not ({} and {}))", "(not not ({} or {}))", "({} if {} else {})"),
]


def formula(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(NUMBERS)
    form = rng.choice(FORMS)
    return form.format(*(formula(rng, depth - 1) for _ in range(form.count("{}"))))


def programme(seed, **allocation):
    rng = random.Random(seed)
    life = with_states(lambda *options: rng.choice(options))
    return {
        "model": "transplant",
        "burn_in": 0.5,
        "counted_years": 1,
        "horizon": 1,
        "discounting": {"rate": 0.03},
        "centres": PLACES,
        "formulas": FORMULAS,
        "livers": {"per_year": 12, "blood": BLOOD, "traits": DONORS},
        "groups": {"x": {"per_year": 50, "blood": BLOOD, "traits": TRAITS} | life},
        "allocation": {"classes": []} | allocation,
        "offers": {"accepted": 0.3, "considered": 0.8},
    }


def check(data, seed=1, named=None):
    match_lists, offers, people, livers = step_through(hepabm.Scenario(data), seed, 1.5)
    oracle = Oracle(data | {"formulas": FORMULAS | (named or {})}, seed).run(people, livers, 1.5)
    assert (match_lists, offers) == (oracle.match_lists, oracle.offers)
    return match_lists


@settings(max_examples=15 * int(os.environ.get("HEPABM_FUZZ", 1)), phases=["generate"])
@given(st.randoms(use_true_random=True), SEEDS)
def test_any_rules_give_the_plain_order(rng, seed):
    classes, rank = ([formula(rng, 3) for _ in range(rng.randint(0, 3))] for _ in range(2))
    check(programme(seed, classes=classes, rank=rank), seed)


@pytest.mark.parametrize(
    "rank",
    [
        # More kinds of patient, more zones and more kinds of liver than are told apart
        ["floor(1e5 * waited) * (-1) ** floor(distance) * (-1) ** floor(1e3 * organ.age)"],
        [*["urgent"] * 7, "score"],  # more keys than a tier holds
        [" + ".join(f"score * (year > {day / 20}) * {(-1) ** day}" for day in range(15))],
    ],
)
def test_beyond_the_limits_the_order_is_the_same(rank):
    data = programme(1, rank=rank)
    if "distance" in rank[0]:
        data["groups"]["x"]["per_year"], data["livers"]["per_year"] = 180, 160
        data["centres"] = {
            f"c{i}": {"at": [50 + i * i / 20, i], "traits": {"bold": 0}} for i in range(18)
        }
    assert max(map(len, check(data))) > 5


@pytest.mark.parametrize("between", ["linear", "steps"])
@pytest.mark.parametrize("values", [(0, 3, 9), (9, 1, 0), (0, 20, 1)])
def test_rules_may_look_up_tables(between, values, monkeypatch):
    table = {"ages": (40, 50.2, 58), "values": values, "between": between}
    monkeypatch.setitem(FUNCTIONS, "look_up", AgeTable.model_construct(**table))
    data = programme(2, rank=["score / 5 + bonus - distance / 700"])
    check(data | {"tables": {"bonus": table}}, named={"bonus": "float(look_up(age))"})


@pytest.mark.parametrize("test", ["year >= 0.5", "year > 0.5", "0.5 >= year", "year < 0.5"])
def test_a_liver_on_the_day_that_the_rules_change(test):
    data = programme(1, rank=[f"score if {test} else -score"])
    data["livers"] = {"recorded": {"time": [0.9, 1, 1.1], "blood": ["O"] * 3}}
    data["livers"]["traits"] = {"age": 40, "dcd": 0, "weight": 70}
    assert min(map(len, check(data))) > 2


def test_a_faulty_rank_stops_the_run_only_for_a_patient_whom_the_liver_suits():
    faulty = {"classes": ["urgent"], "rank": ["sqrt(score - 12)"]}
    check(programme(1, suitable="score >= 12", **faulty))
    with pytest.raises(hepabm.InputError, match=r"allocation\.rank\.0.*is nan"):
        hepabm.run(hepabm.Scenario(programme(1, **faulty)), 1)


def test_rules_of_bands_and_rings_need_no_look_at_any_patient():
    classes = ["points >= 15 and distance <= 300", "organ.dcd and centre == organ.centre"]
    data = programme(1, classes=classes, rank=["points if year < 1 else points - distance / 99"])
    eras = build.plan(hepabm.Scenario(data).definitions["base"]).offers.eras
    before, after = (era.tiers for era in eras)
    assert [low == high for low, high in before.bounds] == [True, True, True]
    assert [low == high for low, high in after.bounds] == [True, True, False]
    assert len(before.of_patient) == 1
