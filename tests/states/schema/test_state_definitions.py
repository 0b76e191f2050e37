import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from state_models import DEAD, mortal, scenario, total, yearly

import hepabm

RATE = {"rate": 0.1}
TWO_WAYS = {"a": {"to": {"b": yearly(0.1), "c": RATE}}, "b": {}, "c": {}}
FROM_50 = {"life_table": {"ages": [0], "death_rates": [0.1], "age": 50}}
TEST = {"every": 1, "clear": ["alive"]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mortal(0.1), "states.alive.to.dead: is 0.1; say what that is"),
        (lambda: mortal({"probability": 0.1}), "needs its period"),
        (lambda: mortal(yearly(0.1, rate=1)), "exactly one of rate, probability"),
        (lambda: mortal(yearly(5)), "to.dead.probability: is 5, but must be from 0 to 1"),
        (lambda: mortal({"rate": -1}), "is -1, but must be finite, and at least 0"),
        (lambda: mortal({"rate": float("nan")}), "is nan, but must be a finite number"),
        (lambda: mortal({"rate": "tim"}), "unknown name 'tim'; did you mean 'time'"),
        (lambda: mortal({"rate": "age"}), "age: is missing, but states.alive depends on it"),
        (lambda: mortal({"rate": "2 - time"}), "to.dead: '2 - time' is -1 at time 3, but"),
        (lambda: mortal(RATE, {"cost": "1 / time"}), "states.alive: '1 / time' is inf at time 0"),
        (lambda: mortal(RATE, {"utility": 75}), "utility: is 75, but must be at most 1"),
        (lambda: mortal({"survival": FROM_50, "clock": "age"}), "added to each person's own"),
        (lambda: mortal(RATE | {"multiplier": 2}), 'set competing = "probabilities"'),
        (lambda: mortal(RATE | {"coefficients": {"male": 1}}), "unknown name 'male'"),
        (lambda: mortal(RATE, start="alvie"), "start.alvie: unknown state 'alvie'; did you mean"),
        (lambda: mortal(RATE, start={"alive": 0.9, "dead": 0.2}), "start: .* sum to 1.1"),
        (lambda: mortal(RATE, start={"alive": {}, "dead": {}}), "only one can take the rest"),
        (lambda: mortal(RATE, start={}), "start: give at least one"),
        (lambda: mortal(RATE, cycle="1 week"), "horizon: is 521.78.* make it 522 cycles"),
        (lambda: mortal(RATE, cycle=1e-9), "cycle: makes over 1,000,000 steps"),
        (lambda: mortal(RATE, weights="half"), "weights.rule: is 'half', but must be 'start'"),
        (lambda: mortal(RATE, parameters={"age": 1}), "parameters.age: is the name of a clock"),
        (
            lambda: mortal(RATE, formulas={"a": "b", "b": "a"}),
            "formulas.a: a -> b -> a is circular",
        ),
        (lambda: mortal(RATE, groups={"all": {}}), "groups.all: that name is kept"),
        (lambda: mortal(RATE, tables={"t": {"ages": [2, 1], "values": [1, 1]}}), "ages must rise"),
        (lambda: mortal(RATE, tests={"t": TEST | {"clear": ["dead"]}}), "tests.t: dead is dead"),
        (lambda: mortal(RATE, tests={"t": TEST | {"every": 0.5}}), "tests.t.every: is 0.5 cycles"),
        (lambda: mortal(RATE, tests={"t": TEST | {"every": 1e-9}}), "over 100,000 rounds"),
        (lambda: scenario(TWO_WAYS), "states.a: has several moves, so say how"),
        (lambda: scenario({"a": {"to": {"a": RATE}}}), "staying needs no move"),
        (lambda: scenario({"a": DEAD | {"to": {"b": RATE}}, "b": {}}), "nobody can leave it"),
        (lambda: hepabm.Scenario({"model": "states", "horizon": 1}), "start: is missing"),
        (lambda: mortal({"rate": "time * time_in_state"}, cycle=0.001), "with tunnel ="),
    ],
)
def test_a_fault_is_named_with_its_place(make, message):
    with pytest.raises(hepabm.InputError, match=message):
        hepabm.run(make())


def test_a_long_chain_of_formulas_is_worked_out_once():
    formulas = {"f0": "time", "f1": "time"}
    formulas |= {f"f{i}": f"(f{i - 1} + f{i - 2}) / 2" for i in range(2, 100)}
    result = hepabm.run(scenario({"a": {"cost": "f99"}}, formulas=formulas))
    assert total(result, "cost") == 50


@pytest.mark.parametrize("name", ["sick-sicker", "aml"])
def test_a_scenario_survives_saving_and_pickling(name, tmp_path):
    original = hepabm.load(name)
    (tmp_path / "copy.toml").write_text(original.to_toml(), encoding="utf-8")
    for copy in (hepabm.load(tmp_path / "copy.toml"), pickle.loads(pickle.dumps(original))):
        assert hepabm.run(copy).totals == pytest.approx(hepabm.run(original).totals, rel=1e-12)


@pytest.mark.parametrize("solver", ["cohort", "sojourn", "agents"])
def test_a_scenario_in_format_1_keeps_its_results(solver):
    here = Path(__file__).parent
    result = hepabm.run(hepabm.load(here / "format-1.toml").with_changes({"solver": solver}), 2)
    pinned = pd.read_csv(here / "format-1.csv", index_col="outcome")
    expected = pinned[solver].to_dict()
    found = {o: total(result, o)[1] for o in result.outcomes}
    if solver == "cohort":
        # The file read payoffs that jump at the points, so these four of its figures are wrong.
        for payoff in ("cost", "qalys", "cost_discounted", "qalys_discounted"):
            assert found.pop(payoff) == pytest.approx(expected.pop(payoff), rel=0.02)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "alive"),
    [
        (yearly(0.5, hazard_ratio=2), RATE, np.exp(-2)),
        (RATE, yearly(0.5), 0.5**10),
        ({"survival": {"fixed": 1}, "clock": "time"}, RATE, np.exp(-1)),
        (yearly(0.5), {"probability": 0.1}, 0.9**10),
    ],
)
def test_a_strategy_may_give_a_move_in_another_form(old, new, alive):
    changes = {"states": {"alive": {"to": {"dead": new}}}}
    result = hepabm.run(mortal(old, strategies={"new": changes}))
    assert total(result, "entered_dead") == pytest.approx(1 - alive)


def test_check_finds_what_only_the_solver_can(cli):
    model = mortal({"rate": 0.7, "multiplier": "time"}, competing="probabilities")
    Path("model.toml").write_text(model.to_toml(), "utf-8")
    outcome = cli("check", "model.toml")
    assert outcome.code == 2
    assert "states.alive: in cycle 2 the probabilities" in outcome.err
