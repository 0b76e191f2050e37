"""Fairness and targets from a programme's spells, against plain pandas on the same rows."""

import numpy as np
import pandas as pd
import pytest

import hepabm
from hepabm.experiments.calibration.targets import read_targets
from hepabm.experiments.fairness.incidence import OUTCOMES, AalenJohansen
from hepabm.results.findings import differing_tables
from hepabm.transplant import solver

COUNT = 6
BY = {"by": ["sex", "age", "centre.region"], "bands": {"age": [50, 60]}}


@pytest.fixture(scope="module")
def result():
    return hepabm.run("centres", COUNT, people=True, spells=True, years=True)


@pytest.fixture(scope="module")
def found(result):
    return hepabm.fairness(result, **BY)


def first_spells(result, strategy):
    rows = result.spells.query("strategy == @strategy and spell == 1 and start >= 0")
    return rows.assign(days=(rows.end - rows.start) * 365.25)


def row(table, **labels):
    (only,) = table[(table[list(labels)] == pd.Series(labels)).all(axis=1)].itertuples()
    return only


def pulls(rows, hit):
    """A share, and each replication's pull on it, by the textbook's delta method."""
    top, bottom = (x.groupby(rows.replication).sum() for x in (hit, hit | True))
    return hit.mean(), (top - hit.mean() * bottom) / bottom.mean()


@pytest.mark.parametrize(
    ("by", "level", "query"),
    [
        ("sex", "female", "sex == 'female'"),
        ("age", "50 to under 60", "50 <= age < 60"),
        ("centre.region", "north", "centre in ['harbour', 'moors']"),
    ],
)
def test_shares_and_their_paired_differences(result, found, by, level, query):
    shares = {}
    for strategy in ("local", "national"):
        rows = first_spells(result, strategy).query(query)
        shares[strategy] = share, pull = pulls(rows, (rows.outcome == "death") & (rows.days <= 365))
        own = row(found.incidence, strategy=strategy, by=by, level=level, day=365)
        assert (own.patients, own.death, own.death_se) == pytest.approx(
            (len(rows), share, pull.sem())
        )
        own = row(found.shares, strategy=strategy, by=by, level=level)
        assert own.wait_days == pytest.approx(rows.days.mean())
    own = row(found.differences, strategy="national", by=by, level=level, day=365, outcome="death")
    change, pull = (new - old for old, new in zip(*shares.values(), strict=True))
    assert (own.mean, own.se) == pytest.approx((change, pull.sem()))


def test_the_gains_of_a_division_add_up_to_the_run_s(result, found):
    for outcome in ("life_years", "qalys_discounted", "cost_discounted"):
        whole = row(result.differences, strategy="points", group="all", outcome=outcome)
        gains = found.gains.query("strategy == 'points' and outcome == @outcome")
        assert gains.groupby("by")["mean"].sum().tolist() == pytest.approx([whole.mean] * 4)
        assert row(gains, by="all").se == pytest.approx(whole.se)
    means = (
        result.people.query("sex == 'male'").groupby("strategy", observed=True).life_years.mean()
    )
    own = row(found.gains, strategy="points", level="male", outcome="life_years")
    assert own.per_person == pytest.approx(means["points"] - means["local"])


def test_a_scenario_is_tallied_in_pieces_to_the_same_tables(result, monkeypatch):
    monkeypatch.setattr(solver, "CHUNK_ARRIVALS", 250_000)
    assert solver.TransplantSolver(result.scenario).chunk < COUNT
    assert not differing_tables(
        hepabm.fairness("centres", replications=COUNT, by="age"), hepabm.fairness(result, by="age")
    )


def test_a_horizon_censors():
    short = {"counted_years": 1.5, "horizon": 1.5, "groups": {"patients": {"per_year": 110}}}
    result = hepabm.run(hepabm.load("centres").alone("local").with_changes(short), 30, spells=True)
    found, rows = hepabm.fairness(result, by=[]), first_spells(result, "local")
    exact = AalenJohansen(rows.days.to_numpy(), pd.Index(OUTCOMES).get_indexer(rows.outcome))
    own, expected = row(found.incidence, day=365), exact.at(np.array([365]))[0][:, 0]
    assert (own.transplant, own.death, own.removal) == pytest.approx(expected[:3], abs=0.002)
    assert own.death > ((rows.outcome == "death") & (rows.days <= 365)).mean() + 0.02
    assert "day 730 before the horizon" in found.warnings[0] and "still wait" in found.warnings[1]
    assert aimed(result, table="incidence", column="death", day=365) == pytest.approx(
        expected[1], abs=0.003
    )


def test_patients_with_clocks_get_differences_too():
    found = hepabm.fairness(hepabm.run("norway", 5, people=True))
    table = found.shares.set_index(["strategy", "by", "level"])
    for own in found.differences[found.differences.day.isna()].itertuples():
        new, old = (
            table[own.outcome][s, own.by, own.level] for s in (own.strategy, found.strategies[0])
        )
        assert own.mean == pytest.approx(new - old, abs=1e-9, nan_ok=True)
    assert found.differences.by.nunique() > 2


def aimed(result, **keys):
    (target,) = read_targets([keys | {"value": 1}], None, None)
    return target.figure(result)


def test_targets_read_spells_and_years(result):
    rows = result.spells.query("strategy == 'local' and outcome == 'transplant' and 1 <= end < 3")
    these = {"table": "spells", "outcome": "transplant", "end_year": "1 to 2"}
    yearly = {"table": "years", "strategy": "local", "year": "1 + 2"}
    assert aimed(result, **these) == pytest.approx(len(rows) / COUNT)
    assert aimed(result, **yearly, outcome="transplants + retransplants") == pytest.approx(
        len(rows) / COUNT
    )
    for keys, expected in [
        ({"column": "distance", "statistic": "median"}, rows.distance.median()),
        ({"column": "organ.age", "statistic": "quantile 0.9"}, rows.organ_age.quantile(0.9)),
        ({"column": "distance < 200"}, (rows.distance < 200).mean()),
        ({"column": "centre == organ.centre"}, (rows.distance == 0).mean()),
        ({"where": "sex == 'female'", "per_where": "1"}, (rows.sex == "female").mean()),
        (
            {"column": "organ.centre.region == 'south'", "score": "20+"},
            rows[rows.score >= 20].organ_centre.isin(["capital", "lakes"]).mean(),
        ),
    ]:
        assert aimed(result, **these, **keys) == pytest.approx(expected), keys

    rows = first_spells(result, "points").query("start < 1 and 13 <= score <= 22")
    cohort = {"strategy": "points", "start_year": 0, "by": "score", "level": "13 to 22"}
    early = {"table": "incidence", "day": 200, **cohort}
    ended = rows.outcome[rows.days <= 200]
    assert aimed(result, **early, column="transplant") == pytest.approx(
        (ended == "transplant").sum() / len(rows)
    )
    assert aimed(
        result, table="shares", **cohort, column="transplant", to="failing + dead"
    ) == pytest.approx(((rows.outcome == "transplant") & (rows.to != "grafted")).mean())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"table": "spells", "where": "sex == 'femal'"}, "did you mean 'female'"),
        ({"table": "spells", "column": "distanse"}, "did you mean 'distance'"),
        ({"table": "spells", "age": "old"}, "no number or band"),
        ({"table": "spells", "column": "age", "statistic": "mode"}, "quantile 0.9"),
        ({"table": "spells", "by": "sex"}, "give both"),
        ({"table": "shares", "column": "death", "centre": "harbor"}, "did you mean 'harbour'"),
        ({"table": "incidence", "column": "death", "day": 99_999}, "nobody is followed"),
    ],
)
def test_a_slip_in_a_target_is_named(result, keys, cause):
    with pytest.raises(hepabm.InputError, match=cause):
        aimed(result, **keys)


def test_slips_in_divisions_are_named(result):
    with pytest.raises(hepabm.InputError, match="did you mean 'sex'"):
        hepabm.fairness(result, by="Sex")
    with pytest.raises(hepabm.InputError, match="is a label"):
        hepabm.fairness(result, bands={"sex": [1]})
    with pytest.raises(hepabm.InputError, match="spells=True"):
        hepabm.fairness(hepabm.run("centres", 1, people=True))
