"""A run that goes on from a copy of the past is the run that would have been."""

import pickle
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from transplant.journeys import journey, journeys, laid_over, reformed, reforms
from transplant.test_whole_programmes import ROUNDS
from transplant.whole_programmes import SEEDS

import hepabm
from hepabm.transplant import solver
from hepabm.transplant.pasts import PASTS

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

IN_FULL = {"people": True, "years": True, "spells": True}
TABLES = ("summary", "livers", "waits", "years", "statistics", "people", "spells")


def generated(source, examples):
    return lambda test: settings(max_examples=examples * ROUNDS, phases=["generate"])(
        given(source, SEEDS)(test)
    )


def run(data, seed, replications=2, **options):
    return hepabm.run(hepabm.Scenario(data), replications, seed, **IN_FULL | options)


def rows(result, table, strategy):
    frame = getattr(result, table).query("strategy == @strategy").drop(columns="strategy")
    labels = frame.select_dtypes("category")
    return frame.astype(dict.fromkeys(labels, object)).reset_index(drop=True)


def check_same(one, other, strategy="reform", its=None, tables=TABLES):
    for table in (name for name in tables if name in one.table_names):
        frames = rows(one, table, strategy), rows(other, table, its or strategy)
        pd.testing.assert_frame_equal(*frames, check_exact=True, obj=table)


@pytest.mark.slow
@generated(journeys, 2)
def test_a_dated_strategy_that_changes_nothing_is_the_undated_one(data, seed):
    dated = run(data | {"strategies": {"now": {"starts": 0}, "later": {"starts": 0.77}}}, seed)
    undated = run(data, seed)
    for strategy in dated.strategies:
        check_same(undated, dated, "base", strategy)


@pytest.mark.slow
@generated(reforms, 2)
def test_the_years_before_the_date_are_the_same(data, seed):
    data["strategies"]["reform"]["starts"] = 1
    if "y" in data["groups"]:  # this cost is dated back from a death, which the reform may move
        del data["groups"]["y"]["payoffs"]["end_of_life"]
    result = run(data, seed)
    base, reform = (rows(result, "years", s).query("year == 0") for s in result.strategies)
    pd.testing.assert_frame_equal(base, reform, check_exact=True)
    base, reform = (rows(result, "spells", s).query("end < 1") for s in result.strategies)
    pd.testing.assert_frame_equal(
        *(x.reset_index(drop=True) for x in (base, reform)), check_exact=True
    )


@pytest.mark.slow
@generated(reforms, 2)
def test_no_number_depends_on_how_the_work_is_done(data, seed):
    PASTS.clear()
    usual = run(data, seed, 3, threads=1)
    check_same(usual, run(data, seed, 3, threads=1))  # from the past that was kept
    PASTS.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "CHUNK_ARRIVALS", 1)
        check_same(usual, run(data, seed, 3, threads=3))
    check_same(usual, run(data, seed, 3, strategies=["reform"]), tables=["people", "years"])
    data["strategies"]["sooner"] = {"starts": 0.1, "allocation": {"rank": ["-waited"]}}
    data["strategies"]["always"] = {"allocation": {"rank": ["-age"]}}
    check_same(usual, run(data, seed, 3))


PAST_CHANGES = [
    {"discounting": {"rate": 0.1}},
    {"parameters": {"bonus": 5}},
    {"livers": {"cost": 77}},
    {"statistics": {"a": {"window": 0.3}}},
    {"count_existing": False},
    {"counted_years": 1.2},
    {"horizon": 2.5},
    {"centres": {"north": {"traits": {"bold": 1}}}},
    {"groups": {"x": {"states": {"paused": {"cost": 99, "utility": 0.1}}}}},
    {"groups": {"x": {"states": {"failed": {"entry_cost": 99}}}}},
    {"groups": {"x": {"states": {"cirrhosis": {"cost": {"drugs": 1, "beds": "score"}}}}}},
    {"groups": {"x": {"states": {"cirrhosis": {"to": {"dead": {"rate": 0.6}}}}}}},
    {"groups": {"x": {"tests": {"scan": {"cost": 50, "work_up_cost": 9}}}}},
    {"groups": {"y": {"payoffs": {"waiting": {"cost": 70}, "transplant_cost": 5}}}},
    {"groups": {"y": {"death_clock": {"fixed": 0.4}}}},
]


@pytest.fixture(scope="module")
def both_kinds():
    """A programme with states, tests and clocks, whose reform starts late."""
    programmes = (journey(random.Random(seed)) for seed in range(999))
    data = next(
        x for x in programmes if [*x["groups"]] == ["x", "y"] and "tests" in x["groups"]["x"]
    )
    data |= {"burn_in": 1, "count_existing": True, "horizon": 2}
    data["livers"]["cost"], data["groups"]["y"]["death_clock"] = "bonus", {"fixed": 1}
    data["offers"] = {"accepted": "0.3 + 0.3 * (centre.a > 1.5)", "most": 2}
    data["statistics"]["a"] = {"of": "listings"}
    return data | {"strategies": {"base": {}, "reform": {"starts": 1, "offers": {"most": 5}}}}


@pytest.mark.slow
@pytest.mark.parametrize("changes", PAST_CHANGES, ids=str)
def test_a_kept_past_serves_only_the_same_past(both_kinds, changes):
    def totals(data):
        return hepabm.run(hepabm.Scenario(data), 2, 1, years=True, breakdown=True)

    changed = laid_over(both_kinds, changes)
    before, after = totals(both_kinds), totals(changed)
    PASTS.clear()
    check_same(after, totals(changed), tables=["summary", "years", "breakdown"])
    assert not before.summary.equals(after.summary)


@pytest.mark.slow
@pytest.mark.parametrize("parameter", ["bonus", "chance"])  # read in the past, and only after it
def test_each_point_of_a_sweep_is_its_own_run(both_kinds, parameter):
    changes = {"strategies": {"reform": {"offers": {"accepted": "chance"}}}}
    scenario = hepabm.Scenario(laid_over(both_kinds, changes | {"parameters": {"chance": 0.5}}))
    sweep = hepabm.sweep(scenario, {parameter: [0.2, 0.9]}, 2)
    for value in (0.2, 0.9):
        PASTS.clear()
        alone = hepabm.run(scenario.with_values(**{parameter: value}), 2).summary
        point = sweep.summary[sweep.summary[parameter] == value]
        np.testing.assert_array_equal(point["mean"], alone["mean"])


@pytest.mark.parametrize("name", ["norway", "meld"])
@pytest.mark.slow
def test_a_programme_of_clocks_may_start_on_a_date(name):
    data = hepabm.load(name).to_dict()
    more = {"starts": 2, "livers": {"per_year": 150}}
    data["strategies"] = {"base": {}, "same": {"starts": 2}, "more": more}
    result = run(data, 1)
    check_same(run(data | {"strategies": {"base": {}}}, 1), result, "base", "same")
    plain = hepabm.run(hepabm.Scenario(data), 2, 1)
    np.testing.assert_allclose(plain.totals, result.totals, 1e-10)
    years = result.years.query("outcome == 'livers'").pivot(index="year", columns="strategy")[
        "mean"
    ]
    assert (years.more == years.base)[:2].all()
    assert years.more[2:].mean() == pytest.approx(150, rel=0.15)


@pytest.mark.slow
@generated(reforms, 2)
def test_the_breakdown_adds_up_with_the_cost_of_livers(data, seed):
    data["livers"]["cost"] = {"retrieval": 20, "perfusion": "50 * organ.dcd"}
    data["strategies"]["reform"]["livers"].pop("cost", None)
    result = hepabm.run(hepabm.Scenario(data), 2, seed)
    totals = result.summary.set_index(["strategy", "group", "outcome"])["mean"]
    parts = result.breakdown.query("state != 'all' and category != 'all'")
    sums = parts.groupby(["strategy", "group", "outcome"], observed=True)["mean"].sum()
    np.testing.assert_allclose(sums, totals[sums.index], 1e-9, 1e-9)
    livers = result.livers.query("blood == 'all'").set_index("strategy").discarded
    lost = parts.query(
        "group == 'discarded_livers' and category == 'retrieval' and outcome == 'cost'"
    )
    np.testing.assert_allclose(lost["mean"], 20 * livers[lost.strategy])
    by_year = result.breakdown_by_year.query("state == category == 'all' and outcome == 'cost'")
    for strategy, total in by_year.groupby("strategy", observed=True)["mean"].sum().items():
        assert total == pytest.approx(totals[strategy, "all", "cost"])


@pytest.mark.slow
def test_a_saved_run_reruns_and_dask_agrees(tmp_path):
    distributed = pytest.importorskip("distributed")
    data = reformed(random.Random(1))
    saved = run(data, 1, out=tmp_path)
    PASTS.clear()
    check_same(saved, hepabm.rerun(tmp_path))
    PASTS.clear()
    with distributed.Client(processes=False, dashboard_address=None) as client:
        check_same(saved, run(data, 1, scheduler=client))


def finished(model):
    model.run_model()
    return model.result(**IN_FULL)


def model_of(data, seed):
    return hepabm.TransplantModel(hepabm.Scenario(data), "reform", seed, step_days=90)


@pytest.mark.slow
@generated(reforms, 2)
def test_the_mesa_model_is_the_batch(data, seed):
    batch = run(data, seed, 1, strategies=["reform"])
    check_same(finished(model_of(data, seed)), batch)


def intervene(model):
    model.add_liver("O")
    model.refer(next(iter(model.scenario.to_dict()["groups"])), "A")
    model.set_supply(model.supply + 5)
    for patient in model.queue("O")[-1:]:
        patient.make_urgent()


@pytest.mark.slow
@generated(reforms, 2)
def test_a_fork_goes_on_as_its_original_would(data, seed):
    data.setdefault("horizon", 3)
    date = data["burn_in"] + data["strategies"]["reform"]["starts"]
    when = random.Random(seed).choice([max(date - 0.2, 0), date, date + 0.3])
    original, undisturbed = model_of(data, seed), model_of(data, seed)
    for model in (original, undisturbed):
        model.run_until(when / 2)
        intervene(model)
        model.run_until(when)
    fork, meddled, thawed = original.fork(), original.fork(), pickle.loads(pickle.dumps(original))
    intervene(meddled)
    expected, other = finished(undisturbed), finished(meddled)
    assert not other.summary.equals(expected.summary) or when < data["burn_in"]
    for model in (fork, original, thawed):
        check_same(finished(model), expected)
        # A result is replayed from the journal, so look at the live core too.
        assert model.datacollector.model_vars == undisturbed.datacollector.model_vars
        for name, centre in model.centres.items():
            assert centre.statistics == undisturbed.centres[name].statistics
        assert histories(model) == histories(undisturbed)


def histories(model):
    return {agent.unique_id: str(getattr(agent, "history", "")) for agent in model.agents}
