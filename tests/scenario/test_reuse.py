"""A scenario at new values reuses tables that it has checked, and is what a fresh one would be."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hepabm
from hepabm.scenario.sections.costs import counting
from hepabm.transplant.plan import build

NORWAY = hepabm.load("norway")


@settings(max_examples=12)
@given(st.sets(st.sampled_from(list(NORWAY.draw(1))), max_size=4), st.integers(0, 99))
def test_a_draw_is_the_scenario_read_afresh(names, seed):
    draws = NORWAY.draw(1, seed)
    drawn = NORWAY.at({name: draws[name][0] for name in sorted(names)})
    fresh = hepabm.Scenario(drawn.to_dict())
    for strategy, programme in fresh.definitions.items():
        assert drawn.definitions[strategy] == programme
        assert build.plan(drawn.definitions[strategy]) == build.plan(programme)
    assert drawn.misses(NORWAY.inputs, "it") == []


def test_only_what_a_value_touches_is_checked_again():
    old, new = (s.definitions["living"] for s in (NORWAY, NORWAY.at({"livers_per_year": 90})))
    assert new.livers.per_year == 90
    assert new.groups["status_quo"] is old.groups["status_quo"]


def test_a_value_out_of_bounds_is_still_refused_by_its_place():
    with pytest.raises(hepabm.InputError, match=r"groups.status_quo.dropout: .* from 0 to 1"):
        NORWAY.at({"status_quo_dropout": 2})


def test_a_strategy_s_own_value_reaches_a_table_that_it_shares():
    own = {"strategies": {"living": {"parameters": {"status_quo_dropout": 0.5}}}}
    definitions = NORWAY.with_changes(own).at({"status_quo_dropout": 0.25}).definitions
    assert [p.groups["status_quo"].dropout for p in definitions.values()] == [0.25, 0.25, 0.5]


def test_costs_are_not_reused_when_other_categories_count():
    with counting(["drugs"]):
        assert NORWAY.at({}).definitions["living"].groups["status_quo"].payoffs.transplant_cost == 0
