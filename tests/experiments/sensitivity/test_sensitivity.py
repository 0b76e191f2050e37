import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toy import toy

import hepabm

PARAMETERS = {
    "gain": {"value": 2, "range": [-1, 3]},
    "cost": {"value": 120, "range": [100, 150]},
    "noise": 2,
}


def scenario(solver="exact"):
    new = {"cost": "cost", "effect": "gain", "spillover": -0.5, "noise": "noise"}
    return toy(PARAMETERS, {"old": {}, "new": new}, solver)


def test_each_point_of_a_sweep_is_a_run_on_the_same_people():
    noisy = scenario("noisy")
    sweep = hepabm.sweep(noisy, {"gain": [1, 2], "cost": np.array([5, 6, 7])}, 70, 3, threads=2)
    assert sweep.points.iloc[4].to_dict() == {"gain": 2, "cost": 6}
    for name, table in hepabm.run(noisy.with_values(gain=2, cost=6), 70, 3).frames().items():
        own = sweep.tables[name].query("point == 4").iloc[:, 3:].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, table)
    assert sweep.icers.columns[:3].tolist() == ["point", "gain", "cost_parameter"]
    assert "preferred strategy is new at 6 of 6 points" in repr(sweep)


def test_a_tornado_by_hand():
    tornado = hepabm.tornado(scenario())
    assert (tornado.strategy, tornado.versus) == ("new", "old")
    assert tornado.base[["net_benefit", "icer"]].to_numpy().tolist() == [[30, 80]]
    assert tornado.ends.parameter.tolist() == ["gain", "gain", "cost", "cost"]
    assert tornado.ends.net_benefit.tolist() == [-270, 130, 50, 0]
    # A negative ratio would pass for a bargain.
    np.testing.assert_allclose(tornado.ends.icer, [np.nan, 48, 100 / 1.5, 100])
    assert tornado.ends.quadrant[0] == "dominated"
    assert "changes within the range of gain" in repr(tornado)
    own = hepabm.tornado(scenario(), {"cost": (0, 1)}, perspective="patients", wtp=10, versus="new")
    assert own.ends.net_benefit.tolist() == [-20, -19]


def test_a_tornado_tells_a_change_of_choice_from_noise():
    noisy = scenario("noisy")
    tie = 120 + hepabm.tornado(noisy, ["cost"], 100).base.net_benefit[0]
    found = hepabm.tornado(noisy, {"gain": (-1, 3), "cost": (0, tie + 1)}, 100)
    assert found.ends.clear.tolist() == [True, True, True, False]
    assert "range of gain.\nFor cost, a change may be simulation noise" in repr(found)


def test_a_repeated_value_is_one_point_and_large_ones_are_written_out():
    sweep = hepabm.sweep(scenario(), {"cost": [1, 2.2e6, 1]})
    assert sweep.points.cost.tolist() == [1, 2.2e6]
    assert "2,200,000" in repr(sweep)


def test_a_threshold_by_hand():
    assert hepabm.threshold(scenario(), "gain").value == pytest.approx(1.7, abs=1e-9)
    assert hepabm.threshold(scenario(), "gain", perspective="patients").value == pytest.approx(1.2)
    none = hepabm.threshold(scenario(), "cost", (0, 100))
    assert none.value is None
    assert "new is preferred at every value" in repr(none)


def test_a_strategy_that_is_best_only_briefly_is_found():
    strategies = {"a": {}, "b": {"effect": "x", "cost": 101}, "c": {"effect": "2 * x", "cost": 203}}
    three = toy({"x": {"value": 0, "range": [0, 7]}}, strategies)
    crossings = hepabm.threshold(three, "x").crossings
    np.testing.assert_allclose(crossings.value, [1.01, 1.02])
    assert crossings.above.tolist() == ["b", "c"]
    assert hepabm.threshold(three, "x", strategy="c", versus="a").value == pytest.approx(1.015)


def test_a_simulated_threshold_has_the_standard_error_of_theory():
    found = hepabm.threshold(scenario("noisy"), "gain", replications=200).crossings.iloc[0]
    assert found.se == pytest.approx(2 / 200**0.5, rel=0.15)
    assert found.value == pytest.approx(1.7, abs=3 * found.se)


def test_running_until_a_standard_error():
    result = hepabm.run_until(scenario("noisy"), se=0.08, outcome="qalys_discounted")
    assert result.differences.se.iloc[-1] <= 0.08
    assert result.replications == pytest.approx((2 / 0.08) ** 2, rel=0.3)
    assert result.to_json() == hepabm.run(scenario("noisy"), result.replications).to_json()
    with pytest.warns(UserWarning, match="at the limit of 50 replications"):
        hepabm.run_until(scenario("noisy"), se=1, limit=50)


def test_running_means_are_those_of_shorter_runs():
    row = hepabm.run(scenario("noisy"), 90).running_means("qalys_discounted").iloc[29]
    shorter = hepabm.run(scenario("noisy"), row.replications).differences.iloc[-1]
    assert [row["mean"], row.se] == pytest.approx([shorter["mean"], shorter.se])


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("sweep --vary gain=1,2", "icers"),
        ("tornado", "ends"),
        ("threshold --vary gain=0,5", "crossings"),
        ("run --until-se patients.qalys_discounted=1", "summary"),
    ],
)
def test_commands(cli, command, key):
    Path("toy.toml").write_text(scenario("noisy").to_toml())
    arguments = [*command.split(), "toy.toml", "--replications", 20]
    assert cli(*arguments, "--json").json()[key]
    assert "20 replications" in cli(*arguments, "--out", "saved").out
    assert json.loads(hepabm.rerun("saved").to_json()) == cli(*arguments, "--json").json()
    assert hepabm.load_run("saved").to_json() == hepabm.rerun("saved").to_json()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep --vary gian=1", "did you mean 'gain'"),
        ("sweep --vary gain", "give its values"),
        ("sweep --vary gain=1;2", "commas between"),
        ("sweep --vary gain=0:1:0", "FIRST:LAST:STEP"),
        ("sweep --vary gain=nan", "finite"),
        ("sweep --vary gain=1 --vary gain=2", "twice"),
        ("sweep --vary gain=1:1000 --vary cost=1:1000", "1,000,000 points"),
        ("sweep --vary cost=1,-1", "with cost = -1"),
        ("tornado --vary noise", "has no range"),
        ("tornado --vary gain=2,1", "low end, then"),
        ("tornado --strategy new --versus new", "two strategies"),
        ("threshold --vary gain --perspective donors", "unknown perspective"),
        ("threshold --vary gain --wtp -1", "at least 0"),
        ("run --until-se 5", "OUTCOME=SE"),
        ("run --until-se qalys_discounted=0", "above 0"),
    ],
)
def test_bad_requests(cli, command, message):
    Path("toy.toml").write_text(scenario().to_toml())
    outcome = cli(*command.split(), "toy.toml")
    assert outcome.code == 2
    assert message in outcome.err
