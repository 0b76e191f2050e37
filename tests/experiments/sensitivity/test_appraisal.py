"""Severity, scenario analyses, and the report that gathers an appraisal."""

from pathlib import Path

import numpy as np
import pytest
from openpyxl import load_workbook
from patients import trial

import hepabm

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")

FORCE = np.log(1.035)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(**keys):
    drug = {"curves": {"os": {"hazard_ratio": 0.5}}, "states": {"alive": {"cost": 20_000}}}
    scenario = {
        "model": "partitioned",
        "horizon": 30,
        "cycle": 1 / 24,
        "age": 60,
        "willingness_to_pay": 50_000,
        "discounting": {"rate": 0.035},
        "curves": {"os": {"exponential": {"rate": 0.8}}},
        "states": {"alive": {"until": "os", "utility": 0.7}},
        "strategies": {"usual": {}, "drug": drug},
    }
    return hepabm.Scenario(scenario | keys)


def table(rate):
    return {"ages": [0], "death_rates": [rate]}


def annuity(rate, years=60):
    return -np.expm1(-(rate + FORCE) * years) / (rate + FORCE)


def test_the_shortfall_of_a_mix_of_sexes():
    sexes = {
        "female": {"share": 0.4, "life_table": table(0.03)},
        "male": {"share": 0.6, "life_table": table(0.05), "utility": "0.9 * exp((60 - age) / 100)"},
    }
    found = hepabm.severity(model(severity={"sexes": sexes, "utility": 0.8}))
    general, usual = 0.4 * 0.8 * annuity(0.03) + 0.6 * 0.9 * annuity(0.06), 0.7 * annuity(0.8)
    row = found.shortfall.iloc[0]
    assert row.general_qalys == pytest.approx(general, rel=1e-6)
    assert row.absolute == pytest.approx(general - usual, rel=1e-4)
    assert row.proportional == pytest.approx(1 - usual / general, rel=1e-4)
    icer = 20_000 * annuity(0.4) / (0.7 * annuity(0.4) - usual)
    assert found.icers.weighted_icer[1] == pytest.approx(icer / 1.2, rel=1e-3)
    assert (found.result.preferred, found.preferred) == ("usual", "drug")


@pytest.mark.parametrize(
    ("keys", "weight"),
    [
        ({"general_qalys": 5}, 1),
        ({"general_qalys": 6}, 1.2),
        ({"general_qalys": 17}, 1.7),
        ({"general_qalys": 13, "proportional": [0.99, 1]}, 1.2),
        ({"general_qalys": 19, "proportional": [0.99, 1]}, 1.7),
        ({"general_qalys": 6, "comparator": "drug"}, 1),
        ({"general_qalys": 5, "absolute": [4], "proportional": [1], "weights": [3]}, 3),
    ],
)
def test_either_shortfall_earns_the_weight(keys, weight):
    assert hepabm.severity(model(severity=keys)).weight == weight


def test_a_short_horizon_overstates_the_shortfall():
    found = hepabm.severity(model(horizon=2, severity={"general_qalys": 10}))
    assert "20% under usual are alive at the horizon" in found.warnings[0]


def test_each_analysis_is_its_own_run():
    changes = {"short": {"horizon": 2}, "free": {"remove": ["strategies.drug.states"]}}
    scenario = model(analyses=changes, severity={"general_qalys": 5})
    with pytest.warns(hepabm.InputWarning, match="analyses.short: severity: 20%"):
        found = hepabm.analyses(scenario, out="saved")
        again = hepabm.rerun("saved")
        assert hepabm.load_run("saved").comparisons.equals(again.comparisons)
    rows = found.comparisons.set_index("analysis")
    assert rows.icer["base case"] == pytest.approx(hepabm.run(scenario).increments.icer[0])
    assert rows.icer["short"] == pytest.approx(hepabm.run(model(horizon=2)).increments.icer[0])
    assert rows.weight.tolist() == [1, 1.2, 1]
    assert rows.quadrant["free"] == "dominant"


def test_another_family_keeps_the_ratio_and_reaches_every_arm():
    how = {"family": ["weibull", "lognormal"], "covariates": ["arm"]}
    hepabm.fit_survival(trial(), "months", "died", **how).write("os.toml")

    def fitted(family, **keys):
        def curve(arm, **more):
            named = {"fitted": "os.toml", "family": family, "covariates": {"arm": arm}}
            return {"os": named | {"hazard_ratio": 2} | more}

        drug = {"curves": curve("new"), "states": {"alive": {"cost": 100}}}
        return model(curves=curve("control"), strategies={"usual": {}, "drug": drug}, **keys)

    scenario = fitted("lognormal", analyses={"weibull": {"families": {"os": "weibull"}}})
    Path("alone.toml").write_text(scenario.to_toml())
    Path("os.toml").rename("kept.toml")
    icer = hepabm.analyses("alone.toml").comparisons.icer[1]
    Path("kept.toml").rename("os.toml")
    assert icer == pytest.approx(hepabm.run(fitted("weibull")).increments.icer[0])
    with pytest.warns(hepabm.InputWarning, match="curves.os: does not reach 'drug'"):
        one_arm = {"curves": {"os": {"exponential": {"rate": 1}}}}
        hepabm.analyses(fitted("weibull", analyses={"a": one_arm}))


def test_slips_name_their_analysis(cli):
    Path("a.toml").write_text(model(analyses={"a": {"horizon": -1}}).to_toml())
    assert "analyses.a: horizon" in cli("check", "a.toml").err
    with pytest.raises(hepabm.InputError, match=r"analyses\.a: unknown key 'horizn'"):
        hepabm.analyses(model(analyses={"a": {"horizn": 3}}))
    with pytest.warns(hepabm.InputWarning, match="analyses.a: changes no result"):
        hepabm.analyses(model(analyses={"a": {"horizon": 30}}))


def test_one_command_writes_both_reports(cli):
    third = {"curves": {"os": {"hazard_ratio": "ratio"}}, "states": {"alive": {"cost": 30_000}}}
    ratio = {"value": 0.6, "range": [0.4, 0.8], "prior": {"lognormal": {"se": 0.1}}}
    changes = {
        "strategies": {"<third>": third},
        "parameters": {"ratio": ratio | {"source": "=a trial"}},
        "analyses": {"short": {"horizon": 10}},
        "budget": {"strategy": "drug", "entrants": 10},
    }
    Path("a.toml").write_text(model().with_changes(changes).to_toml())
    outcome = cli("appraise", "a.toml", "--draws", "20", "--report", "both", "--threads", "1")
    assert "Severity is left out, as it needs [severity]" in outcome.out
    page = Path("both.html").read_text("utf-8")
    assert (page.count("<h2>"), page.count("<img"), page.count("<third>")) == (6, 9, 0)
    book = load_workbook("both.xlsx")
    headings, *rows = book["incremental"].values
    last = dict(zip(headings, rows[-1], strict=True))
    icer = 30_000 * annuity(0.48) / (0.7 * (annuity(0.48) - annuity(0.8)))
    assert (last["status"], last["pairwise_icer"]) == ("dominated", pytest.approx(icer, rel=1e-3))
    assert book["pairwise"].max_row == 4
    assert {"lognormal (se 0.1)", "=a trial"} < {*list(book["inputs"].values)[1]}
    assert {"scenario_analyses", "tornado", "psa_summary", "budget"} < {*book.sheetnames}


def test_the_waning_of_oncology_by_quadrature():
    from scipy import stats

    times = np.linspace(0, 1044 * 7 / 365.25, 200_001)
    hazard = -stats.lognorm(1, scale=np.exp(4) * 7 / 365.25).logsf(times)
    ratio = np.interp((times[1:] + times[:-1]) / 2, [2, 5], [0.6, 1])
    years = np.trapezoid(np.exp(-np.append(0, (np.diff(hazard) * ratio).cumsum())), times)
    scenario = hepabm.load("oncology")
    waning = {k: x for k, x in scenario.to_dict()["analyses"]["waning"].items() if k != "label"}
    result = hepabm.run(scenario.with_changes(waning), breakdown=False)
    assert result.samples("life_years")[0, 1] == pytest.approx(years, rel=1e-5)
