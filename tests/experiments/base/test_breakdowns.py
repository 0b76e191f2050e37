"""Costs by category, state and year: against closed forms, and against the totals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hepabm
from hepabm.files.warnings import listening
from hepabm.results.findings import differing_tables

ITEMS = ("cost", "qalys", "cost_discounted", "qalys_discounted")
pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")


def model(**more):
    """Every place that a cost can stand. `drug` is steady, so it has a closed form."""
    states = {
        "well": {
            "cost": {"drug": "price", "care": "300 * (time < 1.5) + age"},
            "utility": "0.9 if time_in_state < 2 else 0.8",
            "entry_cost": {"care": 7},
            "to": {"dead": {"rate": 0.2, "cost": {"hospital": 900}}},
        },
        "treated": {
            "cost": 50,
            "entry_cost": {"hospital": 400},
            "entry_qalys": -0.1,
            "to": {"dead": {"survival": {"fixed": 1.25}, "qalys": -0.01}},
        },
        "dead": {"dead": True, "entry_cost": {"care": 100}},
    }
    scan = {"every": 1, "finds": {"well": {"sensitivity": 0.1, "to": "treated"}}}
    scan |= {"cost": {"tests": 20}, "work_up_cost": {"hospital": 30}, "work_up_qalys": -0.02}
    data = {
        "model": "states",
        "horizon": 4,
        "age": [50, 60],
        "discounting": {"cost": 0.06, "health": 0.02},
        "parameters": {"price": {"value": 1000, "prior": {"gamma": {"se": 100}}}},
        "start": {"seen": {"cost": {"tests": 5}, "qalys": 0.01, "then": "well"}},
        "states": states,
        "groups": {"a": {"share": 0.25}, "b": {"age": 70}},
        "strategies": {"usual": {}, "scanned": {"tests": {"scan": scan}}},
    }
    return hepabm.Scenario(data | more)


def figures(table, column="mean", **keys):
    return table.loc[np.all([table[k] == x for k, x in keys.items()], axis=0), column].to_numpy()


def check_sums(result):
    for strategy in result.strategies:
        for outcome in ITEMS:
            keys = {"strategy": strategy, "outcome": outcome}
            total, se = (figures(result.summary, c, group="all", **keys)[0] for c in ("mean", "se"))
            whole = result.breakdown[result.breakdown.group == "all"]
            assert figures(whole, "se", state="all", category="all", **keys) == approx([se], 1e-6)
            split = outcome.startswith("cost") and bool(result.scenario.categories)
            for table in (whole, result.breakdown_by_year):
                parts = table[(table.state != "all") & ((table.category != "all") == split)]
                assert figures(parts, **keys).sum() == approx(total, 1e-9)


def solved(scenario):
    return hepabm.run(scenario, 20) if scenario.solver == "agents" else hepabm.run(scenario)


@pytest.fixture(scope="module")
def results():
    grids = {
        "cohort": {"cycle": 1 / 48},
        "sojourn": {"step": 1 / 48},
        "agents": {"cohort_size": 400},
    }
    return {solver: solved(model(solver=solver, **grid)) for solver, grid in grids.items()}


@pytest.mark.parametrize("solver", ["cohort", "sojourn", "agents"])
def test_a_category_has_its_closed_form_each_year(results, solver):
    check_sums(results[solver])
    keys = {"strategy": "usual", "category": "drug", "state": "well", "outcome": "cost_discounted"}
    mean, se = (figures(results[solver].breakdown_by_year, c, **keys) for c in ("mean", "se"))
    force = 0.2 + np.log(1.06)
    expected = -np.diff(np.exp(-force * np.arange(5))) * 1000 / force
    assert np.all(abs(mean - expected) <= 4 * se + 1e-4 * expected)


def test_the_solvers_put_each_payoff_in_the_same_place(results):
    keys = ["strategy", "year", "state", "category", "outcome"]
    tables = {name: own.breakdown_by_year.set_index(keys) for name, own in results.items()}
    exact = tables["sojourn"]["mean"]
    for name in ("cohort", "agents"):
        table = tables[name].reindex(exact.index, fill_value=0)
        assert np.all(abs(table["mean"] - exact) <= 4.5 * table.se + 0.01 * abs(exact) + 1e-9)
    assert exact["scanned", 1, "tests.scan", "tests", "cost"] == approx(20 * np.exp(-0.2))


@settings(max_examples=5)
@given(
    weights=st.sampled_from(["start", "end", "trapezoid", "simpson", {"repeat": [1]}]),
    cycle=st.sampled_from([0.25, 1]),
    weigh_moves=st.booleans(),
    discount_from=st.sampled_from(["point", "cycle_start"]),
)
def test_it_adds_up_however_cycles_are_counted(**counting):
    check_sums(hepabm.run(model(**counting)))


def test_categories_change_no_total_and_plain_costs_get_no_table():
    plain = hepabm.load("sick-sicker")
    split = plain.with_changes({"states": {"healthy": {"cost": {"other": 1500, "visits": 500}}}})
    assert hepabm.run(split).totals == approx(hepabm.run(plain).totals)
    assert [*hepabm.run(plain).tables] == [*hepabm.run(split, breakdown=False).tables] == ["trace"]
    check_sums(hepabm.run(plain, breakdown=True))


def test_a_psa_spreads_only_the_uncertain_category(tmp_path):
    analysis = hepabm.psa(model(), 200, out=tmp_path)
    table = analysis.by_category.query("strategy == 'usual' and group == 'all'")
    table = table.set_index("category")
    assert table["mean"].drop("all").sum() == approx(table["mean"]["all"])
    assert table.se["drug"] / table["mean"]["drug"] == approx(0.1 / 200**0.5, 0.2)
    assert table.high["care"] == approx(table.low["care"])
    assert differing_tables(hepabm.load_run(tmp_path), analysis) == []


@pytest.mark.slow
def test_a_run_is_saved_repeated_and_reported(cli):
    with open("m.toml", "w") as file:
        file.write(model(solver="agents", cohort_size=20).alone("scanned").to_toml())
    assert "by category" in cli("run", "m.toml", "--replications", 3, "--out", "out").out
    assert cli("rerun", "out").code == 0
    result = hepabm.load_run("out")
    bars = hepabm.plots.breakdown(result).patches
    assert sum(bar.get_height() for bar in bars) == approx(result.samples("cost_discounted").mean())


def test_a_life_brings_its_categories_and_its_period():
    ill = {"cost": {"care": 10}, "cost_per": "1 month", "to": {"dead": {"rate": 1}}}
    life = {"model": "states", "horizon": 9, "start": "ill"}
    life = hepabm.Scenario(life | {"states": {"ill": ill, "dead": {"dead": True}}})
    data = {"model": "transplant", "burn_in": 0, "counted_years": 1, "livers": {"per_year": 0}}
    with listening():
        programme = hepabm.Scenario(data | {"groups": {"g": {"per_year": 9, "life": life}}})
    result = hepabm.run(programme, 2)
    found = figures(result.breakdown, category="care", state="ill", outcome="cost")
    assert found == approx([120 * result.samples("life_years").mean()])


def test_a_programme_with_clocks():
    plain = hepabm.load("norway")
    group, payoffs = next((n, g["payoffs"]) for n, g in plain.to_dict()["groups"].items())
    drugs = {"starts": [0, 0.1], "values": [1000, 400]}
    changes = {"transplant_cost": {"surgery": payoffs["transplant_cost"]}}
    changes["waiting"] = {"cost": {"care": payoffs["waiting"]["cost"], "drugs": drugs}}
    before = hepabm.run(plain, 4)
    result = hepabm.run(plain.with_changes({"groups": {group: {"payoffs": changes}}}), 4)
    check_sums(result)
    keys = {"group": group, "outcome": "cost", "state": "all"}
    price = plain.definitions[plain.strategies[0]].groups[group].payoffs.transplant_cost
    operations = result.samples("transplants", group).mean(axis=0)
    assert figures(result.breakdown, category="surgery", **keys) == approx(price * operations)
    added = (result.samples("cost", group) - before.samples("cost", group)).mean(axis=0)
    assert figures(result.breakdown, category="drugs", **keys) == approx(added)


@pytest.mark.slow
def test_a_programme_with_lives_as_states():
    life = model().to_dict()
    surgery = {"cost": {"surgery": 5000}, "then": "grafted"}
    life["states"]["treated"] |= {"list": "active", "surgery": surgery}
    life["states"]["grafted"] = {"cost": {"care": 10}, "to": {"dead": {"rate": 0.3}}}
    group = {key: life[key] for key in ("start", "states", "age")}
    group |= {"per_year": 300, "tests": life["strategies"]["scanned"]["tests"]}
    data = {key: life[key] for key in ("discounting", "parameters")}
    data |= {"model": "transplant", "burn_in": 1, "counted_years": 2, "horizon": 5}
    result = hepabm.run(
        hepabm.Scenario(data | {"livers": {"per_year": 20}, "groups": {"g": group}}), 3
    )
    check_sums(result)
    for category, count, price in [
        ("surgery", "transplants", 5000),
        ("drug", "years_in_well", 1000),
    ]:
        found = figures(result.breakdown, category=category, state="all", outcome="cost")
        assert found == approx(price * result.samples(count).mean()) and found > 0


@pytest.mark.parametrize(
    ("cost", "said"),
    [({"drgu": 1}, "did you mean 'drug'"), ({"all": 1}, "kept"), ({"x": "prise"}, "x: unknown")],
)
def test_slips_in_categories(cost, said):
    with pytest.raises((hepabm.InputError, hepabm.InputWarning), match=said):
        model(strategies={"a": {}, "b": {"states": {"well": {"cost": cost}}}})


def test_categories_do_not_drop_a_plain_cost_in_silence():
    with pytest.warns(hepabm.InputWarning, match="replaces the plain cost 50"):
        model().with_changes({"states": {"treated": {"cost": {"drug": 1}}}})
