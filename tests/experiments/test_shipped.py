"""Experiments on the real models."""

import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import hepabm
from hepabm.experiments.saved.manifest import FORMAT
from hepabm.scenario.files import SHIPPED


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(("stop", "code"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_stopped_command_resumes_to_the_numbers_of_an_unbroken_one(cli, stop, code):
    command = ["run", "single-queue", "--replications", "600", "--threads", "1", "--json"]
    arguments = [sys.executable, "-m", "hepabm", *command, "--out", "saved"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        while not list(Path().glob("saved/partial/*.npz")):
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == code
    assert not Path("saved/summary.csv").exists()
    assert cli(*command, "--out", "saved").json() == cli(*command).json()


def test_a_run_with_people_loads_back_whole(tmp_path):
    result = hepabm.run("norway", 1, people=True, out=tmp_path)
    loaded = hepabm.load_run(tmp_path)
    assert loaded.scenario == result.scenario
    assert repr(loaded) == repr(result)
    for name, table in result.frames().items():
        pd.testing.assert_frame_equal(loaded.frames()[name], table, check_exact=True)
    heights = [bar.get_height() for bar in hepabm.plots.waits(loaded).patches]
    assert heights == result.waits.query("group == 'all'").days.tolist()
    pyplot.close()


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_run_saved_in_any_format_still_loads_and_repeats(cli, number):
    saved = shutil.copytree(Path(__file__).parent / f"saved/saved-format-{number}", Path("saved"))
    assert cli("rerun", saved).code == 0
    result = hepabm.load_run(saved)
    assert (result.seed, result.replications) == (7, 2)
    np.testing.assert_allclose(result.summary["mean"], pd.read_csv(saved / "summary.csv")["mean"])
    assert hepabm.rerun(saved).facts() == result.facts()


def test_waits_by_year_rise_from_an_empty_list_to_those_of_theory():
    queue = hepabm.load("single-queue").with_changes({"burn_in": 8, "counted_years": 3})
    found = hepabm.diagnose(queue, 100)
    first, last = found.waits_by_year.iloc[0], found.waits_by_year.iloc[-1]
    assert last.days == pytest.approx(29.8127, abs=3 * last.days_se)
    assert first.days < 29.8127 - 3 * first.days_se
    assert "No clear drift" in repr(found)
    assert hepabm.plots.burn_in(found).lines[0].get_ydata()[-1] == last.days
    means = hepabm.plots.running_means(found).lines[0].get_ydata()
    assert means[-1] == pytest.approx(hepabm.run(queue, 100).samples("life_years").mean())
    pyplot.close("all")
    assert "has not settled" in repr(hepabm.diagnose(queue.with_changes({"burn_in": 0}), 100))


def test_calibration_recovers_a_simulations_parameters():
    queue = hepabm.load("single-queue").with_changes({"burn_in": 2, "counted_years": 5})
    truth = {"livers_per_year": 80, "death_rate": 1.2}
    made = hepabm.run(queue.with_values(**truth), 10).summary.query("group == 'all'")
    targets = made[made.outcome.isin(["wait_days", "waitlist_deaths"])]
    targets = targets.rename(columns={"mean": "value"})
    fit = hepabm.calibrate(queue, truth.keys(), targets, 10, method="least-squares")
    assert fit.values == pytest.approx(truth, rel=0.02)
    assert not fit.warnings


def test_calibration_recovers_a_cohort_models_parameters(tmp_path):
    truth = {"onset_rate": 0.2, "treatment_b_cost": 11_000}
    made = hepabm.run(hepabm.load("sick-sicker").with_values(**truth)).summary
    made = made.query("strategy == 'b' and group == 'all' and outcome in ['qalys', 'cost']")
    targets = made.drop(columns="se").rename(columns={"mean": "value"})
    fit = hepabm.calibrate("sick-sicker", truth.keys(), targets, method="least-squares")
    assert fit.values == pytest.approx(truth, rel=1e-5)
    fit.write(tmp_path / "fit.toml")
    assert 'extends = "sick-sicker"' in (tmp_path / "fit.toml").read_text("utf-8")
    assert hepabm.load(tmp_path / "fit.toml") == fit.fitted


@pytest.mark.parametrize(
    ("script", "words"),
    [("spillover", "already on the list"), ("survival_threshold", "deceased is preferred")],
)
def test_example_scripts(script, words, tmp_path, capsys):
    runpy.run_path(SHIPPED / f"{script}.py")["main"](2, tmp_path / "plot.svg")
    pyplot.close("all")
    assert words in capsys.readouterr().out
    assert (tmp_path / "plot.svg").exists()
