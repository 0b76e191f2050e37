import numpy as np
import pandas as pd
import pytest
from toy import toy

import hepabm
from hepabm import InputError
from hepabm.experiments.calibration.targets import read_targets
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.results.findings import differing_tables

BY_90 = {"table": "incidence", "column": "transplant", "day": 90}
MEASURES = {
    "sex_ratio": "women / men",
    "deaths": {"table": "years", "outcome": "waitlist_deaths", "label": "deaths on the list"},
    "km": {"table": "spells", "column": "distance", "statistic": "median"},
    "women": BY_90 | {"where": "sex == 'female'"},
    "men": BY_90 | {"where": "sex == 'male'"},
    "sick": {"table": "spells", "where": "score >= cutoff"},
    "lost": {"table": "livers", "column": "discarded", "per_column": "arrived"},
    "health": {"outcome": "qalys_discounted"},
}


def small(measures=MEASURES, **changes):
    short = {"burn_in": 2, "counted_years": 2, "horizon": 3}
    short["parameters"] = {"cutoff": 20} if "sick" in measures else {}
    return hepabm.load("centres").with_changes(short | {"measures": measures} | changes)


@pytest.fixture(scope="module")
def whole():
    return hepabm.run(small(), 4, spells=True, years=True)


def row(result, measure, strategy):
    return result.measures.set_index(["measure", "strategy"]).loc[measure, strategy]


def test_measures_are_means_of_each_replications_own_figure(whole):
    spells = whole.spells
    keys = ["replication", "strategy"]
    first = spells[(spells.spell == 1) & (spells.start >= 0)]
    soon = (first.outcome == "transplant") & ((first.end - first.start) * 365.25 <= 90)
    shares = soon.groupby([first.replication, first.strategy, first.sex]).mean().unstack()
    expected = {
        "km": spells.groupby(keys).distance.median(),
        "sick": spells[spells.score >= 20].groupby(keys).size(),
        "sex_ratio": shares.female / shares.male,
    }
    for name, values in expected.items():
        values = values.unstack()
        change = values.points - values.local
        right = [values.points.mean(), values.points.sem(), change.mean(), change.sem()]
        assert row(whole, name, "points").tolist() == pytest.approx(right)
    years = whole.years.query("strategy == 'points' and outcome == 'waitlist_deaths'")
    assert row(whole, "deaths", "points")["mean"] == pytest.approx(years["mean"].sum())
    assert whole.warnings == []


def test_in_one_replication_a_measure_is_its_target(whole):
    one = hepabm.run(small(), 1, spells=True, years=True, strategies="points")
    for name, labels in {"deaths": {}, "km": {}, "women": {}, "lost": {"blood": "all"}}.items():
        keys = {key: x for key, x in MEASURES[name].items() if key != "label"} | labels
        (target,) = read_targets([keys | {"value": 1}], None, None)
        assert row(one, name, "points")["mean"] == pytest.approx(target.figure(one))


def test_no_spells_come_back_and_batches_change_nothing(whole):
    simulator = MeasuringSimulator(small(), 1)
    parts = [simulator(((), range(r, r + 1))) for r in range(4)]
    assert not parts[0].keys() & {"spells", "years", "people"}
    means = np.mean([part["measures"] for part in parts], axis=0)
    assert means.ravel() == pytest.approx(whole.measures["mean"].to_numpy())


def test_a_plain_programmes_shares_are_those_of_its_audit():
    keys = BY_90 | {"by": "blood", "level": "O"}
    scenario = hepabm.load("norway").with_changes({"measures": {"o": keys}})
    result = hepabm.run(scenario, 1, people=True, strategies=scenario.strategies[:1])
    audit = hepabm.fairness(result).incidence.query("by == 'blood' and level == 'O' and day == 90")
    assert result.measures["mean"].item() == pytest.approx(audit.transplant.item())


def priced(**more):
    parameters = {"dose": {"value": 2, "range": [1, 3]}, "price": 10}
    parameters["dose"]["prior"] = {"gamma": {"se": 0.2}}
    measures = {"gain": {"outcome": "qalys_discounted"}, "worth": "gain * price"}
    strategies = {"old": {"effect": 1}, "new": {"effect": "dose"}}
    scenario = toy(parameters, strategies, measures=measures, **more)
    return scenario.with_changes({"remove": ["willingness_to_pay"]})


@pytest.mark.slow
def test_every_experiment_has_the_table_and_leads_with_it(tmp_path):
    scenario = priced()
    runs = {
        "run": hepabm.run(scenario, out=tmp_path / "run"),
        "sweep": hepabm.sweep(scenario, {"dose": [1, 5]}, out=tmp_path / "sweep"),
        "tornado": hepabm.tornado(scenario, out=tmp_path / "tornado"),
        "psa": hepabm.psa(scenario, 20, out=tmp_path / "psa"),
    }
    doses = {"run": [2], "sweep": [1, 5], "tornado": [2, 1, 3]}
    doses["psa"] = [runs["psa"].inputs.dose.mean()]
    for name, findings in runs.items():
        rows = findings.measures.query("strategy == 'new' and measure == 'worth'")
        assert rows.change.tolist() == pytest.approx([10 * (dose - 1) for dose in doses[name]])
        assert not differing_tables(findings, hepabm.load_run(tmp_path / name))
        assert not differing_tables(findings, hepabm.rerun(tmp_path / name))
        blocks = [part for part in str(findings).split("\n\n")[1:] if "  " in part]
        assert blocks[0].startswith("Measures under old")
    assert runs["psa"].measures.change_se.iloc[-1] == pytest.approx(
        10 * runs["psa"].inputs.dose.sem()
    )


def test_without_a_section_measures_is_what_it_was():
    result = hepabm.run(toy({}, {"old": {}}))
    assert result.measures == ("qalys",)
    assert "measures" not in result.frames()


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"a": "b + 1", "b": "a"}, "circular"),
        ({"deaths": MEASURES["deaths"], "b": "daeths"}, "measures.b: .*did you mean 'deaths'"),
        ({"a": {"outcome": "qalys", "value": 3}}, "measures.a: value: is for a calibration"),
        ({"a": {"outcome": "qalys", "strategy": "local"}}, "for every strategy"),
        ({"a": {"outcome": "qalys", "grup": "patients"}}, "measures.a: .*did you mean 'group'"),
        ({"a": {"table": "spell"}}, "measures.a: .*did you mean 'spells'"),
        ({"a": {"table": "spells", "column": "distnce"}}, "did you mean 'distance'"),
        ({"a": {"table": "years", "outcome": "waiting"}}, "say which year"),
        ({"keenness": "1", "b": "keenness"}, "both a figure and a parameter"),
    ],
)
def test_a_slip_in_a_measure_is_named(measures, message):
    with pytest.raises(InputError, match=message):
        hepabm.run(small(measures), 1, strategies=["local"])


def test_a_measure_with_no_rows_is_warned_of():
    nobody = {"table": "spells", "column": "distance", "where": "age > 200"}
    result = hepabm.run(small({"far": nobody}), 2, strategies=["local"])
    assert pd.isna(result.measures["mean"]).all()
    assert "measures.far: has no value in all the replications" in result.warnings[0]


def test_chosen_strategies_keep_their_numbers(whole, cli):
    chosen = hepabm.run(small(), 4, strategies=["points", "local"])
    assert np.allclose(chosen.totals, whole.totals[:, [2, 0]])
    out = cli("run", "sick-sicker", "--strategy", "nothing")
    assert out.code == 2
    assert "unknown strategy 'nothing'" in out.err
    last = hepabm.load("sick-sicker").strategies[-1]
    assert cli("run", "sick-sicker", "--strategy", last, "--out", "one").code == 0
    assert hepabm.rerun("one").strategies == (last,)


def test_a_named_formula_is_read_as_it_stood_at_the_operation():
    # Only a measure reads `is_late`, and `cold_hours` is 6 + distance / 120.
    measures = {
        "cold": {"table": "spells", "column": "cold_hours"},
        "km": {"table": "spells", "column": "distance"},
        "late": {"table": "spells", "where": "is_late"},
        "far": {"table": "spells", "where": "distance > 240"},
    }
    scenario = small(measures, formulas={"is_late": "cold_hours > 8"}).only("points")
    result = hepabm.run(scenario, 2)
    means = result.measures.set_index("measure")["mean"]
    assert means.cold == pytest.approx(6 + means.km / 120)
    assert means.late == means.far > 0
    assert result.warnings == []
    assert not [
        name for name in MeasuringSimulator(scenario, 1)(((), range(1))) if "spells" in name
    ]

    target = {"table": "spells", "column": "cold_hours", "value": 8}
    fit = hepabm.calibrate(scenario, ["km_per_point"], [target], 1, max_evaluations=1)
    alone = hepabm.run(scenario, 1).measures.set_index("measure")["mean"]
    assert fit.targets.start.item() == pytest.approx(alone.cold)

    audit = hepabm.fairness(scenario, by="is_late", replications=2).shares
    far = hepabm.fairness(scenario, by="sex", where="distance > 240", replications=2).shares
    assert audit.query("level == '1'").patients.item() == far.patients[0]
    with pytest.raises(InputError, match="give fairness the scenario itself"):
        hepabm.fairness(hepabm.run(small({}), 1, spells=True), where="cold_hours > 8")
