"""The shipped scenarios against an independent implementation, and against theory."""

import runpy

import numpy as np
import pandas as pd
import pytest

import hepabm
from hepabm.scenario.files import SHIPPED


@pytest.fixture(scope="module")
def norway():
    return hepabm.run("norway", 1000, seed=1)


@pytest.mark.parametrize("name", ["norway", "norway-tables"])
def test_every_row_agrees_with_an_independent_implementation(name, reference):
    expected = pd.read_csv(reference("models/norway-expected.csv")).query("scenario == @name")
    expected = expected.set_index(["strategy", "group", "outcome"])
    result = hepabm.run(name, 4000, seed=1)
    for ours, mean, se in (
        (result.summary, expected["mean"], expected.se),
        (result.differences, expected.difference, expected.difference_se),
    ):
        ours = ours.set_index(["strategy", "group", "outcome"]).loc[expected.index]
        off = (ours["mean"] - mean).abs() > 4 * np.hypot(ours.se, se)
        assert len(off) > 100
        assert not off.any(), ours[off].assign(expected=mean)


def test_undiscounted_life_years_are_near_the_published(norway):
    # Nguyen 2022, whose own standard error is about that of our 1,000 replications.
    life_years = norway.summary.query("outcome == 'life_years'").set_index(["group", "strategy"])
    for row, published in {
        ("ncrlm", "palliative"): 47.26,
        ("ncrlm", "deceased"): 300.90,
        ("status_quo", "palliative"): 13_439.1,
        ("donors", "palliative"): 578.92,
    }.items():
        assert abs(life_years["mean"][row] - published) < 4 * np.sqrt(2) * life_years.se[row]


def test_the_spillover_is_measured_precisely(norway):
    spillover = norway.differences.set_index(["strategy", "group", "outcome"])
    mean, se = spillover.loc["deceased", "status_quo", "life_years"]
    assert se < 2.6
    assert mean < -2 * se


def test_about_three_quarters_of_the_relisted_get_a_second_graft(norway):
    second, relisted = (norway.samples(o)[:, 0].sum() for o in ("retransplants", "relisted"))
    assert second / relisted == pytest.approx(0.749, abs=4 * np.sqrt(0.749 * 0.251 / relisted))


def test_without_the_new_patients_the_strategies_are_the_same():
    result = hepabm.run(hepabm.load("norway").with_values(ncrlm_per_year=0), 50)
    assert (result.differences[["mean", "se"]] == 0).all(axis=None)


def test_threads_and_batches_change_nothing(norway):
    for replications, threads in ((250, 1), (250, 3), (10, 2)):
        result = hepabm.run("norway", replications, seed=1, threads=threads)
        assert np.array_equal(result.totals, norway.totals[:replications])
    assert len(np.unique(norway.samples("life_years")[:10, 0])) == 10


def test_a_strategy_has_the_same_bits_among_others_as_alone():
    # More than run abreast, and not all with the same people, livers or length of run.
    extra = {
        "scarce": {"livers": {"per_year": 95}},
        "few": {"status_quo": {"per_year": 30}},
        "none": {"ncrlm": {"per_year": 0}},
    }
    scenario = hepabm.load("norway").with_changes({"strategies": extra})
    together = hepabm.run(scenario, 9, seed=3).totals
    for s, name in enumerate(scenario.strategies):
        others = [f"strategies.{other}" for other in scenario.strategies if other != name]
        alone = hepabm.run(scenario.with_changes({"remove": others}), 9, seed=3).totals
        assert np.array_equal(together[:, s], alone[:, 0])


def test_a_new_group_disturbs_nobody_it_does_not_compete_with(norway):
    extra = {"per_year": 40, "pathway": "never_listed", "death_clock": {"fixed": 1}}
    scenario = norway.scenario.with_changes({"groups": {"extra": extra}})
    result = hepabm.run(scenario, 20, seed=1)
    for group in norway.groups:
        assert np.array_equal(result.samples("cost", group), norway.samples("cost", group)[:20])


@pytest.mark.parametrize("livers, death_rate", [(105, 0.5), (60, 2), (140, 0)])
def test_a_single_queue_is_a_birth_death_chain(livers, death_rate):
    n = np.arange(2000)
    chance = np.cumprod(np.where(n == 0, 1, 100 / (livers + n * death_rate)))
    chance /= chance.sum()
    scenario = hepabm.load("single-queue").with_values(
        livers_per_year=livers, death_rate=death_rate
    )
    result = hepabm.run(scenario, 600)

    waits = result.waits.query("group == blood == 'all'").iloc[0]
    assert abs(waits.days - 365.25 * (n @ chance) / 100) < 4 * waits.days_se
    transplants = result.summary.query("group == 'all' and outcome == 'transplants'").iloc[0]
    assert abs(transplants["mean"] - 50 * livers * (1 - chance[0])) < 4 * transplants.se
    supply = result.livers.query("blood == 'all'").iloc[0]
    assert abs(supply.exported - 50 * livers * chance[0]) < 4 * supply.exported_se + 1e-3
    assert abs(supply.arrived - 50 * livers) < 4 * supply.arrived_se


def test_the_printed_summary_fits_a_screen(norway):
    lines = str(norway).splitlines()
    assert len(lines) <= 36
    assert max(map(len, lines)) <= 100
    assert any(line.startswith("  usual patients") and " -" in line for line in lines)


def test_the_studys_formula_explains_its_discounted_life_years(capsys):
    script = runpy.run_path(str(SHIPPED / "compare_with_study.py"))
    script["main"](20)
    assert "4,558.1" in capsys.readouterr().out

    people = hepabm.run("norway", 20, people=True).people
    people = people.query("strategy == 'palliative' and group == 'status_quo'")
    twice = script["by_the_study_formula"](people.referred, people.died).sum() / 20
    assert twice == pytest.approx(4558.1, rel=0.04)
    assert people.life_years_discounted.sum() / 20 > 1.5 * twice
