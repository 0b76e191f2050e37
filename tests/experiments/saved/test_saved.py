import errno
import json
import os
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toy import Noisy, toy

import hepabm
from hepabm.experiments.saved import journal
from hepabm.files.warnings import warn
from hepabm.files.writing import column_types, read_csv, write_csv
from hepabm.scenario.scenario import Scenario

GAIN = {"value": 2, "range": [0, 3], "prior": {"normal": {"se": 1}}}
AIM = {"strategy": "new", "group": "all", "outcome": "qalys_discounted", "value": 1}
EXPERIMENTS = {
    "run": lambda s, **how: hepabm.run(s, 300, **how),
    "run_until": lambda s, **how: hepabm.run_until(s, 6, **how),
    "sweep": lambda s, **how: hepabm.sweep(s, {"gain": [1, 2, 3]}, 60, **how),
    "threshold": lambda s, **how: hepabm.threshold(s, "gain", None, 5, **how),
    "psa": lambda s, **how: hepabm.psa(s, 8, 30, **how),
    "calibrate": lambda s, **how: hepabm.calibrate(s, "gain", AIM, 2, max_evaluations=6, **how),
}


def scenario():
    return toy(
        {"gain": GAIN}, {"old": {}, "new": {"cost": 99, "effect": "gain", "noise": 1}}, "noisy"
    )


@pytest.fixture
def solves(monkeypatch):
    """Counts the solver's calls, and presses Ctrl-C at the one numbered `stop`."""
    tally, solve = {"calls": 0, "stop": None}, Noisy.solve

    def counted(self, *arguments, **keywords):
        tally["calls"] += 1
        if tally["calls"] == tally["stop"]:
            raise KeyboardInterrupt
        return solve(self, *arguments, **keywords)

    monkeypatch.setattr(Noisy, "solve", counted)
    return tally


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_interrupted_experiment_resumes_to_the_same_numbers(name, solves, tmp_path):
    unbroken = EXPERIMENTS[name](scenario(), threads=1).to_json()
    whole = solves["calls"]
    solves.update(calls=0, stop=5)
    with pytest.raises(KeyboardInterrupt):
        EXPERIMENTS[name](scenario(), threads=1, out=tmp_path)
    with pytest.raises(hepabm.InputError, match="unfinished"):
        hepabm.load_run(tmp_path)
    solves.update(calls=0, stop=None)
    assert EXPERIMENTS[name](scenario(), threads=2, out=tmp_path).to_json() == unbroken
    assert solves["calls"] <= whole - 2
    assert hepabm.load_run(tmp_path).to_json() == unbroken
    assert not (tmp_path / "partial").exists()


@pytest.mark.parametrize("writes", [0, 1, 4, 10, 15])
def test_a_full_disk_loses_nothing(writes, monkeypatch, tmp_path):
    room = iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        patch.setattr(journal, "SAVE_SECONDS", 0)
        with pytest.raises(hepabm.InputError, match="No space left"):
            hepabm.run(scenario(), 300, out=tmp_path)
    assert not list(tmp_path.rglob(".*"))
    for part in tmp_path.glob("partial/000000001.npz"):
        part.write_bytes(part.read_bytes()[:100])
    hepabm.run(scenario(), 300, out=tmp_path)
    assert np.array_equal(hepabm.load_run(tmp_path).totals, hepabm.run(scenario(), 300).totals)


def test_a_different_run_is_replaced_only_when_asked(tmp_path):
    first = hepabm.sweep(scenario(), {"gain": [1]}, 2, out=tmp_path).to_json()
    (tmp_path / "notes.txt").write_text("mine")
    hepabm.sweep(scenario(), {"gain": [1]}, 2, out=tmp_path)
    with pytest.raises(hepabm.InputError, match="differs in scenario, vary, seed"):
        hepabm.sweep(scenario().with_values(gain=0), {"gain": [2]}, 2, seed=2, out=tmp_path)
    assert hepabm.load_run(tmp_path).to_json() == first
    hepabm.run(scenario(), 2, out=tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").exists()
    assert not (tmp_path / "points.csv").exists()
    (tmp_path / "run.json").unlink()
    with pytest.raises(hepabm.InputError, match="holds other files"):
        hepabm.run(scenario(), 2, out=tmp_path)


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("run.json", "[", "damaged"),
        ("run.json", '{"format": 99}', "upgrade hepabm"),
        ("arrays.npz", "", "damaged"),
        ("growth.csv", "", "damaged"),
        ("growth.csv", "year,size\n0.1,1\n", "damaged"),
        ("scenario.toml", "format = 1", "edited"),
    ],
)
def test_a_damaged_run_is_refused(cli, file, text, message):
    hepabm.run(scenario(), 2, out="saved")
    Path("saved", file).write_text(text)
    outcome = cli("report", "saved")
    assert outcome.code == 2
    assert message in outcome.err


def test_a_rerun_notices_other_numbers(cli):
    hepabm.run(scenario(), 2, out="saved")
    assert cli("rerun", "saved").code == 0
    manifest = json.loads(Path("saved/run.json").read_text("utf-8"))
    manifest["settings"]["seed"] = 2
    Path("saved/run.json").write_text(json.dumps(manifest))
    outcome = cli("rerun", "saved")
    assert outcome.code == 1
    assert "numbers differ" in outcome.out and "summary.csv" in outcome.out


def test_warnings_survive_a_save(tmp_path):
    with pytest.warns(hepabm.InputWarning):
        found = hepabm.run_until(scenario(), 1e-3, limit=5, out=tmp_path)
    with pytest.warns(hepabm.InputWarning, match="at the limit of 5"):
        assert hepabm.load_run(tmp_path).warnings == found.warnings


def test_a_scenarios_warnings_survive_a_save_once_each(cli, monkeypatch):
    read = Scenario._read
    monkeypatch.setattr(Scenario, "_read", lambda *given: read(*given) or warn("a doubt"))
    Path("toy.toml").write_bytes(b"# caf\xe9\n" + b'format = 1\nmodel = "toy"\n')
    said = cli("run", "toy.toml", "--out", "saved", "--json").json()["warnings"]
    assert len(said) == 2
    with pytest.warns(hepabm.InputWarning):
        assert hepabm.load_run("saved").warnings == said


def test_a_tasks_warning_is_heard_again_on_resuming(solves, monkeypatch, tmp_path):
    solve = Noisy.solve

    def doubtful(self, seed, replications, **how):
        if replications.start == 0:
            warn("a doubt")
        return solve(self, seed, replications, **how)

    monkeypatch.setattr(Noisy, "solve", doubtful)
    solves.update(stop=3)
    with pytest.warns(hepabm.InputWarning):
        with pytest.raises(KeyboardInterrupt):
            hepabm.run(scenario(), 300, threads=1, out=tmp_path)
        assert hepabm.run(scenario(), 300, out=tmp_path).warnings == ["a doubt"]


def fit_beside_refused_values(method, **how):
    """The cost is 10 - 20 * share, and may not be negative. It is 4 at a share of 0.3."""
    model = toy({"share": 0.45}, {"only": {"cost": "10 - 20 * share"}}, "noisy")
    aim = {"strategy": "only", "group": "all", "outcome": "cost_discounted", "value": 4}
    how |= {"method": method, "max_evaluations": 30}
    return hepabm.calibrate(model, {"share": (0, 1)}, aim, 1, **how)


@pytest.mark.parametrize("method", ["nelder-mead", "differential-evolution"])
def test_a_calibration_resumes_past_a_refused_point(method, solves, tmp_path):
    unbroken, whole = fit_beside_refused_values(method), solves["calls"]
    assert np.isinf(unbroken.history.loss[:8]).any()
    assert unbroken.values["share"] == pytest.approx(0.3, abs=0.02)
    for stop in (8, 4):
        solves.update(calls=0, stop=stop)
        with pytest.raises(KeyboardInterrupt):
            fit_beside_refused_values(method, out=tmp_path)
    solves.update(calls=0, stop=None)
    assert fit_beside_refused_values(method, out=tmp_path).to_json() == unbroken.to_json()
    assert solves["calls"] == whole - 8 + 1  # saved solves, and a trial of the targets


@pytest.mark.parametrize("method", ["nelder-mead", "least-squares", "differential-evolution"])
def test_a_full_disk_stops_a_calibration(method, monkeypatch, tmp_path):
    savez, writes = np.savez, count()

    def full_once(*arguments, **arrays):
        if next(writes) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        savez(*arguments, **arrays)

    monkeypatch.setattr(np, "savez", full_once)
    monkeypatch.setattr(journal, "SAVE_SECONDS", 0)
    with pytest.raises(hepabm.InputError, match="No space left"):
        fit_beside_refused_values(method, out=tmp_path)


def test_an_entry_is_handed_to_no_other_task_or_run(tmp_path):
    first = journal.Journal(tmp_path, "one run")
    first.add({"x": np.ones(1)} | first.label("a task"))
    assert journal.Journal(tmp_path, "another").recall("a task") is None
    again = journal.Journal(tmp_path, "one run")
    assert again.recall("another") is None
    assert again.recall("a task")["x"] == 1


@settings(max_examples=20)
@given(st.text("=+-@' \",NA01é", min_size=1), st.floats(allow_nan=False))
def test_text_is_never_a_formula_and_reads_back(tmp_path, text, number):
    table = pd.DataFrame(
        {text: [text, None], "x": [number, np.nan], "c": pd.Categorical([text] * 2)}
    )
    write_csv(table, path := tmp_path / "table.csv")
    assert not any(line.lstrip('" ')[0] in "=+-@" for line in path.read_text("utf-8").splitlines())
    pd.testing.assert_frame_equal(read_csv(path, column_types(table)), table, check_exact=True)
