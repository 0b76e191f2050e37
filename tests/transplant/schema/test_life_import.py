"""Groups that take their lives from state scenarios."""

import pickle

import numpy as np
import pytest
from pytest import approx

import hepabm
from hepabm import InputError, InputWarning
from tests.state_models import DEAD, mortal, scenario, total, yearly

AT_ONCE = 1e-4  # years, in which a whole cohort arrives


def programme(life, people=4000, group=None, **more):
    arrivals = {"starts": [0, AT_ONCE], "values": [people / AT_ONCE, 0]}
    groups = {"ill": {"life": life, "per_year": arrivals, **(group or {})}}
    body = {"model": "transplant", "counted_years": AT_ONCE, "livers": {"per_year": 0}}
    return hepabm.Scenario(body | {"groups": groups | more.pop("groups", {})} | more)


def assert_same_per_person(source, simulated):
    exact, found = hepabm.run(source), hepabm.run(simulated, 30)
    assert found.strategies == exact.strategies
    for outcome in exact.outcomes:
        each = found.samples(outcome) / found.samples("people")
        error = each.std(axis=0, ddof=1) / len(each) ** 0.5
        # The sojourn solver's own step is worth a little, too.
        wanted = np.atleast_1d(total(exact, outcome))
        assert (abs(each.mean(axis=0) - wanted) <= 4.5 * error + 1e-3 * wanted).all(), outcome


def screened(**more):
    states = {
        "well": {"cost": "upkeep", "to": {"hidden": {"rate": "onset * exp(0.5 * male)"}}},
        "hidden": {"utility": 0.8, "to": {"dead": {"rate": "0.3 * frailty"}}},
        "found": {
            "entry_cost": "1000 * (1 + male)",
            "utility": "0.6 if time_in_state < 1 else 0.9",
            "tunnel": 1,
            "to": {"dead": {"rate": "0.1 * frailty"}},
        },
        "dead": DEAD,
    }
    scan = {"every": 1, "cost": 50, "clear": ["well"], "specificity": 0.9, "work_up_cost": 200}
    settings = {
        "solver": "sojourn",
        "step": "2 weeks",
        "currency": "EUR",
        "discounting": {"rate": "discount_rate"},
        "age": [40, 70],
        "parameters": {
            "onset": {"value": 0.1, "range": [0, 1], "prior": {"gamma": {"se": 0.03}}},
            "discount_rate": 0.04,
        },
        "tables": {"upkeep": {"ages": [40, 80], "values": [100, 900]}},
        "formulas": {"frailty": "exp((age - 55) / 30)"},
        "groups": {
            "men": {"share": 0.3, "covariates": {"male": 1}, "tests": {"scan": {"cost": 70}}},
            "women": {"covariates": {"male": 0}},
        },
        "tests": {"scan": scan | {"finds": {"hidden": {"sensitivity": 0.7, "to": "found"}}}},
        "strategies": {
            "none": {"tests": {"scan": {"adherence": 0}}},
            "cheap": {
                "tests": {"scan": {"cost": 5}},
                "groups": {"men": {"share": 0.6, "tests": {"scan": {"cost": 9}}}},
            },
            "prevention": {"parameters": {"onset": 0.05}},
        },
    }
    return scenario(states, **settings | more)


def two_ways(**more):
    strategies = {"usual": {}, "drug": {"formulas": {"risk": 0}}}
    return mortal({"rate": "risk"}, formulas={"risk": 1e6}, strategies=strategies, **more)


def years_each(scenario, group="all"):
    result = hepabm.run(scenario, 2)
    return total(result, "life_years", group) / total(result, "people", group)


def test_groups_covariates_ages_tests_and_strategies_all_come_with_a_life():
    source = screened()
    simulated = programme(source, 1500)
    assert simulated.warnings == []
    assert list(simulated.definitions["none"].groups) == ["ill_men", "ill_women"]
    assert simulated.currency == "EUR"
    assert_same_per_person(source, simulated)


@pytest.mark.slow
def test_surveillance_has_the_outcomes_of_the_sojourn_solver():
    source = hepabm.load("hcc-surveillance")
    assert_same_per_person(source, programme("hcc-surveillance", 1000))


def test_a_life_is_its_cohort_model_with_the_cycle_shrunk_to_nothing():
    states = {
        "ill": {"to": {"worse": yearly(0.4, multiplier=2), "dead": yearly(0.2, multiplier=0.5)}},
        "worse": {"competing": "death_first", "to": {"dead": yearly("0.3 + 0.05 * time")}},
        "dead": DEAD,
    }
    source = scenario(states, competing="probabilities", cycle=1)
    assert_same_per_person(source.with_changes({"cycle": 1 / 1000}), programme(source, 1000))


@pytest.mark.parametrize(("move", "words"), [({"rest": 1}, "no cycles"), (yearly(1), "no rate")])
def test_what_has_no_such_limit_is_refused_until_it_is_replaced(move, words):
    source = mortal(move, competing="probabilities")
    with pytest.raises(InputError, match=rf"groups.ill.states.alive.*to.dead: .*{words}"):
        programme(source)
    stay = {"states": {"alive": {"to": {"dead": {"survival": {"fixed": 2}}}}}}
    assert years_each(programme(source, 10, stay)) == approx(2)


def test_a_strategy_is_chosen_by_itself_then_by_the_group_then_by_its_name():
    strategies = {"drug": {}, "usual": {}, "other": {"ill": {"life_strategy": "drug"}}}
    assert years_each(programme(two_ways(), 9, strategies=strategies)) == approx(
        [10, 0, 10], abs=0.01
    )
    fixed = programme(two_ways(), 9, {"life_strategy": "usual"}, strategies=strategies)
    later = fixed.with_changes({"strategies": {"added": {}}})
    assert years_each(later) == approx([0, 0, 10, 0], abs=0.01)
    with pytest.raises(InputError, match=r"life_strategy: is missing.*usual, drug"):
        programme(two_ways(), strategies={"other": {}})
    with pytest.raises(InputError, match="did you mean 'drug'"):
        programme(two_ways(), group={"life_strategy": "drugs"})


def test_two_groups_can_follow_different_strategies_of_one_life():
    source = two_ways()
    other = {"life": source, "per_year": 1e5, "life_strategy": "drug", "horizon": 3}
    both = programme(source, 9, groups={"treated": other})
    assert years_each(both, "treated") == approx([3, 3])
    assert years_each(both, "ill") == approx([0, 10], abs=0.01)


def test_a_spell_that_outlasts_its_life_s_horizon_is_a_removal():
    listed = {"list": "active", "surgery": {"then": "dead"}}
    waiting = programme(mortal({"rate": 0}), 20, {"states": {"alive": listed}})
    result = hepabm.run(waiting, 2, people=True, spells=True)
    assert total(result, "removals") == total(result, "people") > 0
    assert (result.spells.end - result.spells.start).to_numpy() == approx(10)


def test_a_file_finds_its_life_beside_it_and_is_saved_without_it(tmp_path):
    (tmp_path / "life.toml").write_text(screened().to_toml())
    (tmp_path / "list.toml").write_text(
        'format = 1\nmodel = "transplant"\ncounted_years = 1\nlivers.per_year = 0\n'
        'discounting.rate = 0\nparameters.onset = 0.2\n[groups.ill]\nlife = "life.toml"\n'
        'per_year = 30\nremove = ["tests.scan"]\n[strategies.none]\nill.horizon = 2\n'
    )
    loaded = hepabm.load(tmp_path / "list.toml")
    assert loaded.warnings == []
    assert loaded.parameters["onset"].range == (0, 1)
    assert loaded.draw(4000)["onset"].mean() == approx(0.2, rel=0.01)
    assert [group.horizon for group in loaded.definitions["none"].groups.values()] == [2, 2]
    result = hepabm.run(loaded, 2, out=tmp_path / "saved")
    (tmp_path / "life.toml").unlink()
    assert (hepabm.rerun(tmp_path / "saved").totals == result.totals).all()
    assert pickle.loads(pickle.dumps(loaded)) == loaded
    with pytest.warns(InputWarning, match="discount_rate: nothing uses it"):
        loaded.with_values(discount_rate=0.1)


def test_clashes_of_names_are_refused_or_settled_by_the_programme():
    one, other = (mortal({"rate": "risk"}, parameters={"risk": x}) for x in (1, 2))
    groups = {"others": {"life": other, "per_year": 1}}
    with pytest.raises(InputError, match=r"differ in parameters.risk"):
        programme(one, groups=groups)
    assert programme(one, groups=groups, parameters={"risk": 3}).values["risk"] == 3
    with pytest.raises(InputError, match=r"has formulas.risk, and the programme has parameters"):
        programme(two_ways(), parameters={"risk": 3})
    untreated = {"life": screened(), "per_year": 1, "life_strategy": "none"}
    with pytest.raises(InputError, match="shares the parameter onset"):
        programme(screened(), groups={"others": untreated})
    with pytest.raises(InputError, match="'ill_men', a name that is taken"):
        programme(screened(), groups={"ill_men": groups["others"]})


def test_what_cannot_be_carried_over_is_warned_of():
    with pytest.warns(InputWarning, match="in EUR, and are counted as NOK"):
        programme(screened(), currency="NOK")
    rising = mortal({"rate": "0.1 * time_in_state"}, {"tunnel": 2})
    with pytest.warns(InputWarning, match="states.alive.tunnel: a programme has no tunnels"):
        programme(rising)


def test_a_life_must_be_another_scenario_of_states(tmp_path):
    for life, words in (("single-queue", "is a programme"), ("masdl", "masld"), (3, "a path")):
        with pytest.raises(InputError, match=f"groups.ill.life: .*{words}"):
            programme(life)
    with pytest.raises(InputError, match="the same under every strategy"):
        programme(two_ways(), strategies={"usual": {"ill": {"life": "masld"}}})
    with pytest.raises(InputError, match="has taken a life already"):
        programme(two_ways()).with_changes({"groups": {"ill": {"life": "masld"}}})
    (tmp_path / "own.toml").write_text('format = 1\n[groups.ill]\nlife = "own.toml"')
    with pytest.raises(InputError, match="circular"):
        hepabm.load(tmp_path / "own.toml")
