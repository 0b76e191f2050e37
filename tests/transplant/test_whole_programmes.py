"""Generated programmes against a naive oracle: match for match, and offer for offer."""

import os
import random
from math import nan

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from transplant.programme_oracle import BLOODS, Oracle
from transplant.programmes import SEVERITY
from transplant.whole_programmes import (
    CLASSES,
    DONORS,
    PLACES,
    RANKS,
    SEEDS,
    TRAITS,
    whole_programme,
    whole_programmes,
)

import hepabm
from hepabm._core.simulation import Event
from hepabm.transplant.plan import build

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

ROUNDS = int(os.environ.get("HEPABM_FUZZ", 1))
PARTS = {4: "whole", 6: "second"}


def plan_of(data):
    return build.plan(hepabm.Scenario(data).definitions["base"])


def step_plan(plan, seed, until, lists=True):
    """The core's match lists and offers, and the people and livers that it drew."""
    (core,) = build.simulations([plan])
    core.begin(seed, 0)
    match_lists, offers = [], []
    while core.next_time < until:
        event, blood = core.step()
        if event != Event.LIVER:
            continue
        if core.offers is not None and lists:
            match_lists.append(list(core.match_list(blood)))
        recipient = core.allocate(blood)
        if core.offers is None:
            offers += [] if recipient is None else [(core.now, recipient, "whole", 1, True)]
            continue
        log = core.offers.log.take()
        columns = (log[name] for name in ("patient", "part", "offer", "accepted"))
        offers += [(core.now, i, PARTS[p], n, yes) for i, p, n, yes in zip(*columns, strict=True)]
    return match_lists, offers, core.referrals.drawn(), core.livers.drawn()


def step_through(scenario, seed, until):
    return step_plan(build.plan(scenario.definitions["base"]), seed, until)


def check_offers(data, seed, until, lists=True):
    plan = plan_of(data)
    match_lists, offers, people, livers = step_plan(plan, seed, until, lists)
    oracle = Oracle(data, seed).run(people, livers, until)
    assert offers == oracle.offers
    if lists and plan.offers:
        assert match_lists == oracle.match_lists
    return oracle


def row_of(spell, present, timed, sourced):
    patient, match = spell.patient, spell.match or {}
    scored = "severity" in patient.group or patient.given is not None
    row = {key: patient.facts[key] for key in ("group", "blood", "centre", "sex", "weight")}
    row |= {
        key: getattr(spell, key) for key in ("spell", "start", "end", "urgent", "outcome", "to")
    }
    row |= {key: getattr(spell, key) if scored else nan for key in ("score", "end_score")}
    row |= {"person": patient.drawn["number"]}
    row |= {"age": patient.first_age + spell.start + present - patient.referred}
    row |= {key: match.get(key, nan) for key in ("distance", "offer")}
    if timed:
        row |= {"hours": match.get("hours", nan), "rescue": match.get("rescue", False)}
    for key in ("centre", "blood", "age", "dcd", "weight", "part", *["source"] * sourced):
        row[key if key == "part" else f"organ_{key}"] = getattr(match.get("organ"), key, nan)
    return row


def check_spells(table, oracle):
    more = "hours" in table, "organ_source" in table
    expected = pd.DataFrame([row_of(spell, oracle.present, *more) for spell in oracle.spells])
    assert len(table) == len(expected)
    if table.empty:
        return
    assert set(table) - set(expected) == {"replication", "strategy"}
    order = ["group", "person", "spell"]
    table, expected = (x.astype({"group": str}).sort_values(order) for x in (table, expected))
    for column in expected:
        if table[column].dtype == float:
            np.testing.assert_allclose(table[column], expected[column], 0, 1e-7, err_msg=column)
        else:
            ours, its = ([None if pd.isna(x) else x for x in t[column]] for t in (table, expected))
            assert ours == its, column


def check_totals(result, oracle, strategy="base"):
    groups, s = oracle.data["groups"], result.strategies.index(strategy)
    counts = {
        "listings",
        "transplants",
        "retransplants",
        "relisted",
        "waitlist_deaths",
        "wait_days",
    }
    for name in {*groups, "discarded_livers"} & {*result.groups}:
        clocks = name in groups and "states" not in groups[name]
        for outcome in counts & {*result.outcomes} if clocks else result.outcomes:
            expected = oracle.totals[name][outcome] + oracle.liver_costs[name][outcome]
            total = result.samples(outcome, name)[0, s]
            assert total == pytest.approx(expected, abs=1e-7), (name, outcome)
    for row in result.years.query("strategy == @strategy").itertuples():
        if row.outcome != "cost" or "y" not in groups:
            assert row.mean == pytest.approx(oracle.years[row.year][row.outcome]), row
    livers = result.livers.query("strategy == @strategy").set_index("blood")
    for outcome in (column for column in livers.columns[1:] if not column.endswith("_se")):
        expected = [oracle.livers[blood, outcome] for blood in BLOODS]
        assert [*livers[outcome][:4]] == expected, outcome


@settings(max_examples=16 * ROUNDS, phases=["generate"])
@given(whole_programmes, SEEDS)
def test_every_offer_spell_and_total_is_the_oracles(data, seed):
    result = hepabm.run(hepabm.Scenario(data), 1, seed, people=True, years=True, spells=True)
    last = max(result.people.died.max() - data["burn_in"], result.spells.end.max(), 2) + 0.01
    oracle = check_offers(data, seed, data["burn_in"] + data.get("horizon", last))
    check_spells(result.spells, oracle)
    check_totals(result, oracle)


def test_a_score_is_reviewed_to_the_end_though_no_liver_will_come():
    group = {"per_year": 20, "traits": TRAITS, "severity": SEVERITY}
    group |= {"death_clock": {"fixed": 3}, "graft_survival": {"fixed": 1}}
    data = {"model": "transplant", "counted_years": 1, "horizon": 2, "groups": {"y": group}}
    data["livers"] = {"per_year": {"starts": [0, 0.5], "values": [9, 0]}, "traits": DONORS}
    data |= {"centres": PLACES, "discounting": {"rate": 0.03}}
    spells = hepabm.run(hepabm.Scenario(data), 1, 1, spells=True).spells
    check_spells(spells, check_offers(data, 1, 2))


@pytest.mark.parametrize("number", range(len(CLASSES) * ROUNDS))
def test_offers_down_a_long_list_with_many_ties(number):
    rng = random.Random(number)
    data = whole_programme(rng) | {"burn_in": 0.5, "horizon": 2}
    data["livers"]["per_year"] = 25
    for group in data["groups"].values():
        group["per_year"] = 300 / len(data["groups"])
        group.update({} if "states" in group else {"pathway": "waiting_list"})
    data["allocation"] |= {"classes": CLASSES[number % len(CLASSES)]}
    data["allocation"] |= {"rank": [RANKS[(3 * number + k) % len(RANKS)] for k in (2, 0)]}
    data["offers"] = {"accepted": 0.15, "considered": 0.8, "split": 0.3}
    oracle = check_offers(data, number, 2, lists=number % 2)
    assert max(map(len, oracle.match_lists)) > 20
