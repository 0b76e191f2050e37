"""hcc-surveillance and its scripts."""

import runpy

import pytest
from matplotlib import pyplot
from pytest import approx

import hepabm
from hepabm.scenario.files import SHIPPED


def script(name):
    return runpy.run_path(SHIPPED / f"{name}.py")


@pytest.fixture(scope="module")
def solved():
    return hepabm.run("hcc-surveillance")


def test_the_eight_calibration_targets_are_met_within_half_a_percent(solved):
    fitted = [target for target in script("calibrate_hcc")["TARGETS"] if target.weight]
    assert len(fitted) == 8
    for target in fitted:
        assert target.figure(solved) == approx(target.value, rel=0.005), target.name


def test_the_paper_s_conclusion_needs_survivors_to_lose_their_cirrhosis(solved):
    cost_per_qaly = script("calibrate_hcc")["cost_per_qaly"]
    uncured = hepabm.run(solved.scenario.with_values(survivors_cured=0))
    cured, not_cured = (cost_per_qaly("none", "ultrasound", x) for x in (solved, uncured))
    assert cured < solved.scenario.willingness_to_pay < not_cured


def test_each_input_says_where_it_comes_from(solved):
    basis = {name: parameter.basis for name, parameter in solved.scenario.parameters.items()}
    assert set(basis.values()) == {"sourced", "calibrated", "assumed"}
    assert {n for n in basis if basis[n] == "calibrated"} == set(script("calibrate_hcc")["FITTED"])


def test_agents_agree_with_sojourn(solved):
    simulated = hepabm.run(solved.scenario.with_changes({"solver": "agents"}), 40)
    for table in ("summary", "differences"):
        exact, found = getattr(solved, table), getattr(simulated, table)
        # Over a hundred figures, each with an error estimated from 40 replications.
        assert (abs(found["mean"] - exact["mean"]) <= 4 * found.se + 1e-9).all()


@pytest.mark.slow
def test_the_calibration_script_keeps_the_shipped_values(solved, tmp_path):
    calibrating = script("calibrate_hcc")
    calibrating["main"](tmp_path / "fit.toml", tmp_path / "fit.svg")
    pyplot.close("all")
    assert dict(hepabm.load(tmp_path / "fit.toml").values) == approx(
        dict(solved.scenario.values), rel=1e-3
    )


@pytest.mark.slow
def test_the_sensitivity_script(tmp_path, capsys):
    coarse = hepabm.load("hcc-surveillance").with_changes({"step": 1, "horizon": 10, "age": 51})
    script("hcc_sensitivity")["main"](5, tmp_path / "plot.svg", coarse)
    pyplot.close("all")
    assert "against no surveillance" in capsys.readouterr().out
    assert (tmp_path / "plot.svg").exists()
