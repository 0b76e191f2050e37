"""Every experiment, on a programme with places, traits, offers and states."""

import numpy as np
import pytest

import hepabm
from hepabm.experiments.saved.journal import Journal
from hepabm.results.findings import differing_tables


@pytest.fixture(scope="module")
def small():
    changes = {"burn_in": 2, "counted_years": 3, "horizon": 6, "remove": ["strategies.national"]}
    return hepabm.load("centres").with_changes(changes)


def gain(result):
    return result.contrasts("net_benefit").mean()


@pytest.mark.slow
def test_sweeps_tornadoes_and_thresholds_agree_with_runs(small):
    runs = {km: hepabm.run(small.with_values(cost_per_km=km), 3) for km in (5, 40)}
    swept = hepabm.sweep(small, {"cost_per_km": [5, 40]}, 3).summary
    costs = swept.query("group == 'all' and outcome == 'cost'")["mean"]
    assert costs.tolist() == pytest.approx(
        [x for r in runs.values() for x in r.samples("cost").mean(0)]
    )
    ends = hepabm.tornado(small, ["cost_per_km"], 3, strategy="points", versus="local").ends
    assert ends.net_benefit.tolist() == pytest.approx([gain(run) for run in runs.values()])

    # Net benefit is a straight line in this cost, so two runs say where it crosses 0.
    crossing = 5 + 35 * gain(runs[5]) / (gain(runs[5]) - gain(runs[40]))
    found = hepabm.threshold(small, "cost_per_km", (crossing - 50, crossing + 70), 3)
    assert found.crossings.value.tolist() == pytest.approx([crossing], abs=0.5)


def test_a_psa_without_spread_is_a_run(small):
    narrow = {"prior": {"normal": {"se": 1e-12}}}
    sure = small.with_changes(
        {"parameters": dict.fromkeys(["livers_per_year", "harm_per_cold_hour"], narrow)}
    )
    psa = hepabm.psa(sure, 2, 2)
    assert psa.benefit(60_000).mean(0) == pytest.approx(
        hepabm.run(small, 4).samples("net_benefit").mean(0)
    )


def test_diagnostics_see_a_list_that_grows(small):
    found = hepabm.diagnose(small.with_values(livers_per_year=15).with_changes({"burn_in": 0.1}), 3)
    assert "has not settled" in str(found)
    assert hepabm.plots.burn_in(found).lines


def test_diagnostics_keep_the_dates_of_steps_and_give_the_wait_of_a_settled_list():
    # With no livers, the wait is the death clock; from the second counted year, nobody waits.
    patients = {"per_year": 500, "death_clock": {"fixed": 0.2}, "graft_survival": {"fixed": 1}}
    livers = {"per_year": {"starts": [0, 1], "values": [0, 5000]}}
    keys = {"burn_in": 2, "counted_years": 3, "livers": livers, "groups": {"own": patients}}
    waits = hepabm.diagnose(hepabm.Scenario({"model": "transplant", **keys}), 4).waits_by_year
    assert waits.year.tolist() == [2, 3, 4]
    assert waits.days[0] == pytest.approx(0.2 * 365.25, rel=0.05) and waits.days[2] < 0.2


@pytest.mark.slow
def test_calibration_finds_the_values_behind_years_and_spells(small):
    alone = small.with_changes({"remove": ["strategies.points", "parameters.km_per_point"]})
    truth = hepabm.run(alone.with_values(keenness=-0.6), 6, years=True, spells=True)
    discarded = truth.years.query("outcome == 'discarded'")["mean"].sum()
    targets = [
        {"table": "years", "year": "0 + 1 + 2", "outcome": "discarded", "value": discarded},
        {"table": "spells", "column": "offer", "value": truth.spells.offer.mean()},
    ]
    fit = hepabm.calibrate(alone, ["keenness"], targets, 6, max_evaluations=15)
    assert fit.values["keenness"] == pytest.approx(-0.6, abs=0.1)


def test_years_and_spells_are_saved_resumed_and_repeated(small, cli, tmp_path, monkeypatch):
    (tmp_path / "small.toml").write_text(small.to_toml())
    monkeypatch.setattr("hepabm.transplant.solver.CHUNK_ARRIVALS", 1)
    command = ["run", "small.toml", "--replications", "3", "--threads", "1", "--years", "--spells"]
    assert "--out" in cli(*command).err
    add = Journal.add

    def add_then_stop(journal, outcome):
        add(journal, outcome)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", add_then_stop)
        assert cli(*command, "--out", "saved").code != 0
    shown = cli(*command, "--out", "saved").out
    assert all(words in shown for words in ("year by year", "discarded", "removed", "mean km"))
    whole = hepabm.run(small, 3, years=True, spells=True)
    assert not differing_tables(hepabm.load_run("saved"), whole)
    assert cli("rerun", "saved").code == 0


def test_splitting_leaves_norway_s_strategies_alone_and_takes_no_liver_from_the_list():
    result, norway = hepabm.run("norway-split", 20, spells=True), hepabm.run("norway", 20)
    for outcome in norway.outcomes:
        assert np.array_equal(result.samples(outcome)[:, :3], norway.samples(outcome))
    grafts = result.spells.query("strategy == 'split' and outcome == 'transplant'")
    new = (grafts.group == "ncrlm") & (grafts.spell == 1)
    assert new.any() and ((grafts.part == "second") == new).all()


def test_diagnostics_do_not_warn_of_their_own_changes():
    assert hepabm.diagnose("single-queue", replications=2).warnings == []


def test_diagnostics_keep_the_date_of_a_strategys_start():
    reform = {"starts": 2, "livers": {"per_year": 150}}
    changes = {"burn_in": 3, "counted_years": 4, "strategies": {"today": {}, "reform": reform}}
    waits = hepabm.diagnose(hepabm.load("single-queue").with_changes(changes), 4).waits_by_year
    days = waits.pivot(index="year", columns="strategy", values="days")
    assert days.today[3] == days.reform[3]
    assert days.today[6] > 2 * days.reform[6]
