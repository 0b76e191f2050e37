import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toy import toy

import hepabm

PARAMETERS = {
    "a": {"value": 1, "range": [0, 5], "basis": "assumed", "source": "a guess"},
    "b": {"value": 0.5, "range": [1e-3, 10]},
    "idle": {"value": 1, "range": [0, 2]},
}
COST = {"strategy": "new", "group": "all", "outcome": "cost_discounted"}
EFFECT = {"strategy": "new", "group": "patients", "outcome": "qalys_discounted"}
TRUTH = [COST | {"value": 3 * np.exp(0.04)}, EFFECT | {"value": 3 - 10 * 0.04}]


def scenario(cost="a * exp(b)", effect="a - 10 * b", solver="exact"):
    new = {"cost": cost, "effect": effect, "spillover": 1, "noise": 1}
    return toy(PARAMETERS, {"old": {}, "new": new}, solver)


@pytest.mark.parametrize("method", ["nelder-mead", "least-squares"])
def test_known_parameters_are_recovered(method):
    fit = hepabm.calibrate(scenario(), ["a", "b"], TRUTH, method=method)
    assert fit.values == pytest.approx({"a": 3, "b": 0.04}, rel=1e-4)
    assert fit.converged
    assert fit.warnings == fit.scenario.warnings
    assert fit.fitted.parameters["a"].basis == "calibrated"


def test_a_global_search_leaves_a_false_minimum():
    dipped = scenario(cost="min(2 + (a - 1)**2, 1 + (a - 4)**2)")
    arguments = dipped, ["a"], [COST | {"value": 1}]
    assert hepabm.calibrate(*arguments, method="least-squares").values["a"] == pytest.approx(1)
    found = hepabm.calibrate(*arguments, method="differential-evolution")
    assert found.values["a"] == pytest.approx(4, abs=1e-3)


def test_targets_are_weighed_as_in_weighted_least_squares():
    targets = [COST | {"value": 1, "se": 0.1}, EFFECT | {"value": 2, "se": 0.2}]
    targets.append(EFFECT | {"value": 100, "weight": 0})
    fit = hepabm.calibrate(scenario("a", "a"), ["a"], targets)
    assert fit.values["a"] == pytest.approx((100 + 2 * 25) / 125, rel=1e-5)
    assert fit.parameters.se[0] == pytest.approx(125**-0.5)
    assert fit.targets.fitted[2] == pytest.approx(1.2, rel=1e-5)


def test_sums_ratios_other_tables_and_functions():
    share = EFFECT | {"per_group": "patients + others", "value": 0.75}
    grown = {"table": "growth", "year": 0.1 + 0.2, "column": "size", "value": 9}
    function = hepabm.Target("icer", lambda result: result.increments.icer.iloc[-1], 0.75)
    for target in (pd.DataFrame([share]), grown, function):
        fit = hepabm.calibrate(scenario("a", "a"), ["a"], target, method="least-squares")
        assert fit.values["a"] == pytest.approx(3, rel=1e-5)


def test_a_simulation_is_fitted_on_fixed_random_numbers():
    noisy = scenario("a", "a", "noisy")
    made = hepabm.run(noisy.with_values(a=3), 60, seed=4).samples("qalys_discounted", "patients")
    fit = hepabm.calibrate(noisy, ["a"], [EFFECT | {"value": made[:, 1].mean()}], 60, seed=4)
    assert fit.values["a"] == pytest.approx(3, abs=1e-3)
    assert fit.targets.fitted_se[0] == pytest.approx(60**-0.5, rel=0.4)


def test_it_says_what_went_wrong():
    def warnings(*arguments, method="least-squares", **options):
        return " ".join(hepabm.calibrate(*arguments, method=method, **options).warnings)

    said = warnings(scenario("a * b", "2 * a * b"), ["a", "b", "idle"], TRUTH)
    assert "a is not identified: a change in it can be undone by b." in said
    assert "idle is not identified: no target depends on it" in said
    assert "a is at a bound" in warnings(scenario("a"), {"a": (0, 2)}, TRUTH[:1])
    assert "over half" in warnings(scenario("a"), ["a"], [COST | {"value": 1, "se": 9}])
    assert "did not converge in 5" in warnings(scenario(), ["a", "b"], TRUTH, max_evaluations=5)


def test_values_that_the_scenario_refuses_are_stepped_around():
    fit = hepabm.calibrate(scenario("1.2 - a"), ["a"], [COST | {"value": 0.01}])
    assert fit.values["a"] == pytest.approx(1.19, rel=1e-5)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (COST | {"outcome": "cost_discouted"}, "did you mean 'cost_discounted'"),
        (COST | {"group": ""}, "3 rows of summary .* say which group"),
        ({"table": "growth", "year": 0.25, "column": "size"}, "the nearest is 0.3"),
        ({"table": "growth", "year": 0.1}, "say which column"),
        ({"table": "waits"}, "unknown table"),
        (COST | {"colour": "red"}, "unknown summary column 'colour'"),
        (COST | {"value": 0}, "give it an se"),
        (COST | {"per_strategy": "old"}, "the model gives nan"),
        (COST | {"weight": -1}, "at least 0"),
    ],
)
def test_a_bad_target_is_refused_by_name(target, message):
    with pytest.raises(hepabm.InputError, match=f"target 'it': .*{message}"):
        hepabm.calibrate(scenario(), ["a"], [{"name": "it", "value": 1} | target])


def test_the_command_writes_a_scenario_that_extends_the_original(cli):
    Path("toy.toml").write_text(scenario("a * idle").to_toml())
    Path("aims.csv").write_text("Strategy;Group;Outcome;Value\nnew;all;cost_discounted;4,5\n")
    Path("fits").mkdir()
    command = "calibrate toy.toml --fit a --targets aims.csv --set idle=1.5 --method least-squares"
    command = [*command.split(), "--write", "fits/new.toml", "--out", "saved", "--plot", "fit.svg"]
    assert cli(*command, "--json").json()["values"] == {"a": pytest.approx(3)}
    assert tomllib.loads(Path("fits/new.toml").read_text("utf-8"))["extends"] == "../toy.toml"
    assert hepabm.load("fits/new.toml").values == pytest.approx({"a": 3, "b": 0.5, "idle": 1.5})
    assert "target by target" in Path("fit.svg").read_text("utf-8")
    assert "already exists" in cli(*command).err
    assert "to be extended" in cli(*command, "--overwrite", "--write", "toy.toml").err
    assert cli("rerun", "saved").code == 0
