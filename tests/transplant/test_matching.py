"""The core against a naive oracle, and what must hold of any run."""

from collections import Counter
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant import oracle
from transplant.programmes import RULES, SEVERITY, fixed, programme, small_scenarios

import hepabm
from hepabm._core.simulation import Event
from hepabm.transplant.plan import build

SEEDS = st.integers(0, 2**64 - 1)


def both_ways(scenario, seed, until):
    """The core's operations and the oracle's, and the people and livers that both were given."""
    definition = scenario.definitions["base"]
    (core,) = build.simulations([build.plan(definition)])
    core.begin(seed, 0)
    operations, liver = [], 0
    while core.next_time <= until:
        event, subject = core.step()
        if event == Event.LIVING_DONATION:
            operations.append((core.now, subject, None))
        elif event == Event.LIVER:
            if (recipient := core.allocate(subject)) is not None:
                operations.append((core.now, recipient, liver))
            liver += 1
    people, livers, groups = core.referrals.drawn(), core.livers.drawn(), definition.groups.values()
    expected = oracle.simulate(
        people,
        livers,
        [group.pathway for group in groups],
        [p.exception_points for group in groups for p in group.prognoses().values()],
        definition.allocation.ranking,
        definition.allocation.abo,
        until,
    )
    return operations, expected, people, livers


@settings(max_examples=150)
@given(small_scenarios(), SEEDS)
def test_the_core_makes_the_oracles_matches(scenario, seed):
    operations, expected, people, livers = both_ways(scenario, seed, until=6)
    assert operations == expected

    given_out = [(people[i], livers[liver]) for _, i, liver in operations if liver is not None]
    assert all(person["blood"] in oracle.SUITS[liver["blood"]] for person, liver in given_out)
    assert len({id(liver) for _, liver in given_out}) == len(given_out)
    dies = {i: person["dies_untreated"] for i, person in enumerate(people)}
    for time, i, _ in operations:
        assert people[i]["referred"] <= time < dies[i]
        failed = (
            people[i]["first_surgery"] == oracle.FAILURE and dies[i] == people[i]["dies_untreated"]
        )
        dies[i] = time + people[i]["relisted_lifetime"] if failed else -inf


@pytest.mark.parametrize("abo", RULES)
def test_a_long_list_of_changing_scores_matches_the_oracle(abo):
    # Long enough for the queues to be swept of old entries, many times.
    blood = {"A": 0.3, "B": 0.2, "AB": 0.1, "O": 0.4}
    scenario = programme(
        livers={"per_year": 50, "blood": blood},
        allocation={"ranking": "score", "abo": abo},
        per_year=250,
        blood=blood,
        severity=SEVERITY,
        urgent=0.02,
        graft_failure=0.1,
    )
    operations, expected, _, _ = both_ways(scenario, 1, until=4)
    assert len(operations) > 150
    assert operations == expected


@settings(max_examples=40)
@given(small_scenarios(), SEEDS)
def test_a_batch_accounts_for_everyone_the_oracle_treats(scenario, seed):
    result = hepabm.run(scenario, 1, seed, threads=1, people=True)
    definition = scenario.definitions["base"]
    table = result.people[result.people.group.isin(list(definition.groups))]
    last = np.nanmax([definition.counted_until, table.operated.max(), table.reoperated.max()])
    _, operations, people, _ = both_ways(scenario, seed, until=last + 1)

    names = list(definition.groups)
    counted = {
        i: (names[p["group"]], p["number"])
        for i, p in enumerate(people)
        if definition.burn_in <= p["referred"] < definition.counted_until
    }
    assert sorted(zip(table.group, table.person, strict=True)) == sorted(counted.values())
    performed = Counter(
        (row.group, row.person, time)
        for row in table.itertuples()
        for time in (row.operated, row.reoperated)
        if not np.isnan(time)
    )
    assert performed == Counter((*counted[i], time) for time, i, _ in operations if i in counted)
    assert (table.died >= table[["referred", "operated", "reoperated"]].max(axis=1)).all()
    never_listed = (table.fate == "never_listed").sum()
    assert table.transplants.sum() + table.waitlist_deaths.sum() + never_listed == len(table)
    for outcome in result.outcomes[1:]:
        assert result.samples(outcome)[0, 0] == pytest.approx(result.people[outcome].sum())


def test_a_rising_score_overtakes():
    recorded = {
        "listed": [0, 0.1],
        "blood": ["O", "O"],
        "score": [15, 20],
        "stops": [2, 2],
        "updates": {"time": [0.5], "patient": [0], "score": [30]},
    }

    def first_served(liver_at):
        livers = {"recorded": {"time": [liver_at], "blood": ["O"]}}
        scenario = programme(livers, {"ranking": "score"}, recorded=recorded, death_clock=fixed(1))
        return hepabm.run(scenario, 1, people=True).people.dropna(subset="operated").person.item()

    assert (first_served(0.4), first_served(0.6)) == (1, 0)
