"""What must hold of any programme, and of its tables among themselves."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import stats
from transplant.programmes import fixed, programme, small
from transplant.whole_programmes import SEEDS, whole_programmes

import hepabm
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.transplant import solver

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

EVERYTHING = {"people": True, "years": True, "spells": True}
PERSON = ["replication", "strategy", "group", "person"]


@pytest.mark.slow
@settings(max_examples=4)
@given(whole_programmes, SEEDS)
def test_no_bit_depends_on_the_strategys_name_the_tables_the_threads_or_the_chunks(data, seed):
    scenario = hepabm.Scenario(data | {"strategies": {"a": {}, "b": {"formulas": {"idle": "1"}}}})
    whole = hepabm.run(scenario, 4, seed, threads=1, **EVERYTHING)
    assert np.array_equal(whole.totals[:, 0], whole.totals[:, 1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "CHUNK_ARRIVALS", 1)
        for asked in ([], *([name] for name in EVERYTHING)):
            part = hepabm.run(scenario, 4, seed, threads=2, **dict.fromkeys(asked, True))
            assert np.array_equal(part.totals, whole.totals)
            for name in ("waits", "livers", *asked):
                pd.testing.assert_frame_equal(
                    getattr(part, name), getattr(whole, name), check_exact=True
                )


@pytest.mark.slow
@settings(max_examples=12)
@given(whole_programmes, SEEDS)
def test_the_tables_tell_one_story(data, seed):
    result = hepabm.run(hepabm.Scenario(data), 1, seed, **EVERYTHING)
    spells, people, end = result.spells, result.people, data["counted_years"]
    years = result.years.pivot(index="year", columns="outcome", values="mean")
    livers = result.livers.set_index("blood").loc["all"]

    # Every liver is accounted for, and nobody has two at once.
    assert years.livers.sum() == livers.arrived
    assert livers.arrived == livers.used + years.exported.sum() + years.discarded.sum()
    grafts = spells[spells.organ_blood.notna()]
    assert not grafts.duplicated([*PERSON, "end"]).any()
    parts = grafts[grafts.end < end].groupby("end").part.agg(lambda p: " ".join(sorted(p)))
    assert len(parts) == livers.used
    assert set(parts) <= {"whole", "first second"}
    ordered = spells.groupby(PERSON, observed=True)
    assert (spells.start >= ordered.end.shift().fillna(-np.inf)).all()
    assert (ordered.spell.diff().dropna() == 1).all()

    # A year's list is the last one's, with those who came and without those who went.
    went = years[["transplants", "retransplants", "waitlist_deaths", "removals"]].sum(axis=1)
    at_first = (spells.start < 0).sum()
    assert [*(at_first + (years.listings - went).cumsum())] == [*years.waiting]
    assert ((spells.end < end) & (spells.outcome != "waiting")).sum() == went.sum()

    for group, own in people.groupby("group", observed=True):
        assert result.samples("people", group)[0, 0] == len(own)
        for outcome in result.outcomes[1:]:
            assert result.samples(outcome, group)[0, 0] == pytest.approx(own[outcome].sum())
    first = spells[spells.spell == 1].merge(people[PERSON])
    later = people.merge(first[PERSON], "left", indicator=True).query("_merge == 'left_only'")
    waits = result.waits.query("group == blood == 'all'").iloc[0]
    days = (first.end - first.start.clip(lower=0)).sum() * DAYS_PER_YEAR
    days += later.wait_days.sum()  # of those who were first listed after the counted years
    assert waits.patients * np.nan_to_num(waits.days) == pytest.approx(days)
    assert people.wait_days.sum() == pytest.approx(days)

    patients = people[people.group != "donors"]
    grafted = patients.fate.isin(["died_in_surgery", "grafted", "regrafted", "died_relisted"])
    assert patients.operated[grafted].notna().all()
    assert not (patients.fate[patients.operated.notna()] == "never_listed").any()
    if data.get("count_existing") and data.get("horizon") == end:  # the counted are then everyone
        assert years.cost.sum() == pytest.approx(result.samples("cost")[0, 0])


def test_the_cost_of_the_years_is_everyones_with_clocks_and_living_donors():
    norway = hepabm.load("norway").with_changes({"horizon": 10, "count_existing": True})
    result = hepabm.run(norway, 2, years=True)
    years = result.years.pivot_table("mean", "strategy", "outcome", "sum", sort=False)
    for outcome in ("cost", "transplants", "retransplants"):
        assert [*years[outcome]] == pytest.approx(result.samples(outcome).mean(axis=0))


def test_those_who_had_a_graft_before_the_present_are_known_for_it():
    people = hepabm.run(small("burn_in = 5; count_existing = true"), 2, people=True).people
    earlier = people[people.operated < 5]
    assert len(earlier) > 20
    assert (set(earlier.fate), earlier.transplants.sum()) == ({"grafted"}, 0)
    assert "never_listed" not in set(people.fate)


def test_nobody_has_a_liver_while_inactive():
    # Each spell is a month of rest, a month of offers, and so on.
    scenario = small(
        'remove = ["groups.g.states.acute"]; groups.g.start = "rest"; livers.per_year = 40; '
        '@S.rest = { list = "inactive", to.ill.survival.fixed = "1 month" }; '
        '@S.ill.to.rest.survival.fixed = "1 month"'
    )
    grafts = hepabm.run(scenario, 5, spells=True).spells.query("outcome == 'transplant'")
    months = np.floor(12 * (grafts.end - grafts.start))
    assert months.nunique() > 2
    assert (months % 2 == 1).all()


def test_a_strategy_without_offers_makes_one_for_each_liver_that_is_used():
    scenario = small('remove = ["offers", "allocation"]; @X.offers.accepted = 0.5')
    plain, choosy = hepabm.run(scenario, 5).livers.query("blood == 'all'").itertuples()
    assert plain.offers == plain.used > 0
    assert choosy.offers > choosy.used


@pytest.mark.parametrize("first", [0, 0.3, 40])
def test_a_step_only_adds_or_drops_arrivals_and_they_are_poisson(first):
    starts, rates = [0, 0.5, 1.25, 3, 4.5], [first, 170, 0, 11, 60]
    more = [first, 300, 5, 11, 61]
    strategies = {
        name: {"patients": {"per_year": {"starts": starts, "values": values}}}
        for name, values in (("fewer", rates), ("more", more))
    }
    scenario = programme(
        per_year=first, pathway="never_listed", strategies={"steady": {}} | strategies
    ).with_changes({"burn_in": 0.7})
    people = hepabm.run(scenario, 200, people=True).people
    steady, fewer, more = (
        pd.MultiIndex.from_frame(own[["replication", "person", "referred", "died"]])
        for own in (people[people.strategy == name] for name in scenario.strategies)
    )
    assert fewer.isin(more).all()
    dates = steady.get_level_values("referred") - 0.7
    assert steady[(dates < 1.25) | (dates >= 4.5)].isin(fewer).all()

    own = people[people.strategy == "fewer"]
    edges = np.array([*starts, 5]) + 0.7
    counts = np.histogram2d(own.replication, own.referred, [np.arange(201), edges])[0]
    for count, mean in zip(counts.T, rates * np.diff(edges), strict=True):
        assert abs(count.mean() - mean) <= 4 * np.sqrt(mean / 200)
        assert abs(count.var(ddof=1) - mean) <= 4 * np.sqrt((mean + 2 * mean**2) / 200)
    burst = own.referred[own.referred.between(*edges[1:3])]
    assert stats.kstest(burst, "uniform", (edges[1], 0.75)).pvalue > 0.001


def test_centres_share_arrivals_by_the_weights_of_the_day():
    steps = {"starts": [0, 1.5], "values": [1, 6]}
    centres = {"a": {"at": [0, 0], "referrals": steps}, "b": {"at": [0, 1], "referrals": 2}}
    centres["ward"] = {"at": [0, 2], "referrals": 0, "livers": {"starts": [0, 1], "values": [0, 2]}}
    scenario = programme(500, per_year=1000, death_clock=fixed(1))
    spells = hepabm.run(
        scenario.with_changes({"centres": centres, "burn_in": 1}), 1, spells=True
    ).spells
    grafts = spells.query("outcome == 'transplant'")
    for chosen, chance in (
        (spells.centre[spells.start < 1.5] == "a", 1 / 3),
        (spells.centre[spells.start > 1.5] == "a", 6 / 8),
        (spells.centre == "ward", 0),
        (grafts.organ_centre[grafts.end < 1] == "ward", 0),
        (grafts.organ_centre[grafts.end > 1] == "ward", 2 / 4),
    ):
        assert stats.binomtest(chosen.sum(), len(chosen), chance).pvalue > 0.001
    degree = 2 * np.pi * 6371 / 360
    assert set(np.round(grafts.distance / degree, 9)) == {0, 1, 2}
