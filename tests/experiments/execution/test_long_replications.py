"""A scenario's own number of replications, and progress within one."""

import re

import pytest

import hepabm
from hepabm.experiments.execution import progress
from hepabm.transplant import solver


@pytest.fixture(scope="module")
def three():
    return hepabm.load("single-queue").with_changes({"replications": 3})


def test_a_scenario_sets_the_default_of_each_experiment(three):
    assert hepabm.run(three).replications == 3
    assert hepabm.run(three, 5).replications == 5
    assert hepabm.sweep(three, {"livers_per_year": [110, 120]}).replications == 3
    assert hepabm.fairness(three).replications == 3


@pytest.mark.parametrize("bad", [0, -1, 2.5, "many", True])
def test_a_bad_number_is_refused_by_name(three, bad):
    with pytest.raises(hepabm.InputError, match="replications"):
        three.with_changes({"replications": bad})


def test_a_solver_that_simulates_nothing_warns_of_it():
    with pytest.warns(hepabm.InputWarning, match="replications: is ignored"):
        hepabm.run(hepabm.load("sick-sicker").with_changes({"replications": 3}))


@pytest.mark.parametrize("threads", [1, 2])
def test_progress_moves_within_a_replication_and_ends_at_the_total(monkeypatch, capsys, threads):
    for name in ("QUIET_SECONDS", "LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr(solver, "CHUNK_ARRIVALS", 1)
    changes = {"groups": {"patients": {"per_year": 1500}}, "horizon": 5}
    changes |= {"parameters": {"livers_per_year": {"value": 1200, "range": [0, 2000]}}}
    scenario = hepabm.load("centres").alone("local").with_changes(changes)
    hepabm.run(scenario, 2, threads=threads, progress=True)
    shown = [float(x) for x in re.findall(r"(\S+) of 2 replications", capsys.readouterr().err)]
    assert any(0 < x < 1 for x in shown)
    assert shown[-1] == max(shown) == 2
