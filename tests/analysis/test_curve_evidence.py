"""Endpoints, weights, intervals, nested families, Cox's test and rebuilt patients."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from patients import trial
from scipy import optimize, stats

import hepabm
from hepabm.analysis.curves.rebuilding import rebuild_patients
from hepabm.survival.kaplan_meier import FollowUp, kaplan_meier
from hepabm.survival.likelihood import contributions
from hepabm.survival.nesting import SPECIAL_CASES, STRAIGHT_SPLINES, Fitter

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")

NESTED = [((name, 0), (case, 0)) for name, cases in SPECIAL_CASES.items() for case in cases]
NESTED += [((f"spline_{scale}", 1), (case, 0)) for scale, case in STRAIGHT_SPLINES.items()]
NESTED += [(("spline_hazard", 3), ("spline_hazard", 1))]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fitted(table, **how):
    how = {"time": "months", "event": "died", "family": "weibull"} | how
    return hepabm.fit_survival(table, **how)


def scenario(curve, move=None, **keys):
    states = {
        "alive": {"to": {"dead": {"survival": curve, **(move or {})}}},
        "dead": {"dead": True},
    }
    top = {"model": "states", "horizon": 40, "cycle": "1 month", "start": "alive"}
    return hepabm.Scenario(top | {"states": states} | keys)


def life_years(model):
    return hepabm.run(model).samples("life_years").item()


def late_entrants(seed, count, late=True):
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=4 * count)
    death, entry = 2 * rng.weibull(2, len(arm)) * 1.3**arm, rng.uniform(0, 2, len(arm)) * late
    end = entry + rng.uniform(0.5, 4, len(arm))
    everyone = FollowUp(entry, np.minimum(death, end), death < end, 1.0 * arm[:, None])
    return everyone.only(np.flatnonzero(death > entry)[:count])


@settings(max_examples=3, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([30, 100]), st.booleans())
@example(0, 100, True)
def test_a_family_is_never_worse_than_one_that_it_contains(seed, count, late):
    fitter = Fitter(late_entrants(seed, count, late))
    pairs = [(fitter.fit(*large), fitter.fit(*small)) for large, small in NESTED]
    pairs = [pair for pair in pairs if not any(isinstance(x, ValueError) for x in pair)]
    assert len(pairs) >= 6
    assert all(large.log_likelihood >= small.log_likelihood - 1e-6 for large, small in pairs)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_each_start_is_the_contained_family_itself():
    fitter = Fitter(patients := late_entrants(1, 200))
    for name, inner in dict.fromkeys(large for large, _ in NESTED):
        model = fitter.fit(name, inner).model
        heights = [
            contributions(model, patients)(np.array(start)).sum()
            for start in fitter._starts(name, model)
        ]
        for small in (small for large, small in NESTED if large == (name, inner)):
            assert np.isclose(heights, fitter.fit(*small).log_likelihood, 0, 1e-6).any()


FAULTS = Path(__file__).parents[3] / "shared/faults/spline-with-entry-wrong-peak"


@pytest.mark.skipif(not FAULTS.exists(), reason="the data are not shipped")
@pytest.mark.parametrize(("name", "peak"), [("hundred", -65.29), ("small", -8.51)])
def test_a_spline_with_delayed_entry_reaches_the_peak_that_scipy_finds(name, peak):
    fit = hepabm.fit_survival(FAULTS / f"{name}.csv", entry="entry", unit="years", family="spline")
    assert fit.log_likelihood == pytest.approx(peak, abs=0.005)


def adtte():
    rows = trial().assign(USUBJID=lambda t: t.index + 100, CNSR=lambda t: 1 - t.died)
    both = [rows.assign(PARAMCD="OS"), rows.assign(PARAMCD="PFS", months=rows.months / 2)]
    return pd.concat(both).drop(columns="died")


def test_an_endpoint_is_chosen_from_an_adtte_file(cli):
    how = {"event": "CNSR", "event_value": 0, "family": "exponential"}
    with pytest.raises(hepabm.InputError, match="--where PARAMCD=OS"):
        fitted(adtte(), **how)
    with pytest.warns(hepabm.InputWarning, match=r"USUBJID.*is there twice"):
        fitted(adtte().drop(columns="PARAMCD"), **how)
    with pytest.raises(hepabm.InputError, match=r"1 is censored.*--event-value 0"):
        fitted(adtte(), event="CNSR", where={"PARAMCD": "OS"})
    with pytest.raises(hepabm.InputError, match="unknown PARAMCD value 'dfs'"):
        fitted(adtte(), where={"PARAMCD": "DFS"}, **how)
    fit = fitted(adtte(), where={"paramcd": "os"}, **how)
    assert fit.parameters["rate"] == pytest.approx(trial().died.sum() / trial().months.sum())
    adtte().to_csv("adtte.csv", index=False)
    command = "fit adtte.csv --time months --event CNSR --event-value 0 --family exponential"
    assert f"{len(trial())} patients" in cli(*command.split(), "--where", "PARAMCD=PFS").out


def test_ids_may_repeat_in_other_arms_or_at_other_times():
    fitted(trial().assign(id=lambda t: t.groupby("arm").cumcount()), covariates=["arm"])
    whole = trial().assign(id=lambda t: t.index, entry=0.0)
    first, second = whole.assign(months=whole.months / 2, died=0), whole.eval("entry = months / 2")
    split = fitted(pd.concat([first, second]), entry="entry")
    assert split.log_likelihood == pytest.approx(fitted(whole).log_likelihood)


def test_a_curve_of_age_is_not_read_from_birth_in_silence():
    rows = trial().eval("start = 55 + entry").eval("years = 55 + months")
    fit = fitted(rows, time="years", entry="start", unit="years", family="gompertz")
    fit.write("os.toml")
    with pytest.warns(hepabm.InputWarning, match=r'before 55; .* clock = "age"'):
        scenario({"fitted": "os.toml"}, age=60)
    ages = np.linspace(60, 100, 4001)
    area = np.trapezoid(fit.survival(ages) / fit.survival(60), ages)
    right = scenario({"fitted": "os.toml"}, {"clock": "age"}, age=60)
    assert life_years(right) == pytest.approx(area, rel=1e-4)


def test_a_covariate_far_from_the_data_is_named():
    fitted(trial().eval("rx = 1 + (arm == 'new')"), covariates=["rx", "age"]).write("os.toml")
    assert "rx = 1.0," in Path("os.toml").read_text()
    scenario({"fitted": "os.toml", "covariates": {"rx": 2, "age": 81}})
    with pytest.warns(hepabm.InputWarning, match="rx is 0, but was from 1 to 2"):
        scenario({"fitted": "os.toml", "covariates": {"rx": 0, "age": 60}})
    with pytest.warns(hepabm.InputWarning, match="age is 600"):
        scenario({"fitted": "os.toml", "covariates": {"rx": 1, "age": "a"}}, parameters={"a": 600})


def test_a_file_holds_every_family():
    fit = fitted(trial(), family=["weibull", "lognormal"], horizon=480)
    fit.write("os.toml")
    for family, mean in zip(fit.comparison.family, fit.comparison["mean"], strict=True):
        model = scenario({"fitted": "os.toml", "family": family})
        assert life_years(model) == pytest.approx(mean / 12, rel=1e-3)
    with pytest.raises(hepabm.InputError, match="unknown fitted family 'gamma'"):
        scenario({"fitted": "os.toml", "family": "gamma"})


def test_digitised_steps_may_repeat_a_time():
    steps = {"times": [0, 1, 1, 3, 3], "survival": [1, 1, 0.5, 0.5, 0]}
    assert life_years(scenario({"kaplan_meier": steps}, cycle=0.01)) == pytest.approx(2, abs=0.006)
    with pytest.raises(hepabm.InputError, match=r"point 4 is at 0.5, after 1"):
        scenario({"kaplan_meier": steps | {"times": [0, 1, 1, 0.5, 3]}})


def test_whole_weights_count_patients():
    rows = trial().assign(n=lambda t: t.index % 3)
    counted = fitted(rows, weight="n", covariates=["arm"])
    repeated = fitted(rows.loc[rows.index.repeat(rows.n)], covariates=["arm"])
    for name, table in repeated.frames().items():
        pd.testing.assert_frame_equal(counted.frames()[name], table)


def test_case_weights_give_the_closed_form_and_its_robust_error():
    rows = trial().eval("w = age / 70")
    fit = fitted(rows, weight="w", family="exponential")
    rate = (rows.w @ rows.died) / (rows.w @ rows.months)
    robust = np.linalg.norm(rows.w * (rows.died - rate * rows.months)) / (rows.w @ rows.died)
    assert fit.parameters["rate"] == pytest.approx(rate)
    assert fit.covariance.iloc[0, 0] ** 0.5 == pytest.approx(robust, rel=1e-4)
    assert fit.log_likelihood == pytest.approx((rows.w @ rows.died) * (np.log(rate) - 1))


def visits():
    rows = trial()
    start = np.where(rows.died, rows.months // 6 * 6, rows.months)
    return rows.assign(months=start, by=np.where(rows.died, start + 6, np.nan)).drop(columns="died")


def test_interval_censoring_agrees_with_scipy():
    rows = visits()
    seen = rows.dropna()[["months", "by"]].to_numpy()
    data = stats.CensoredData(right=rows.months[rows.by.isna()], interval=seen)
    shape, _, scale = stats.weibull_min.fit(data, 1.2, floc=0, scale=30)
    for table in (rows, rows.fillna("Inf"), rows.replace({"months": {0: np.nan}})):
        fit = hepabm.fit_survival(table, "months", interval_end="by", family="weibull")
        assert fit.parameters.tolist() == pytest.approx([shape, scale], rel=1e-4)
    with pytest.raises(hepabm.InputError, match="give the earlier time first"):
        hepabm.fit_survival(rows, "by", interval_end="months", unit="months")


def test_the_score_test_is_that_of_a_plain_partial_likelihood():
    rows = trial(90).assign(months=lambda t: np.ceil(t.months))  # with ties
    fit = fitted(rows, entry="entry", covariates=["arm", "age"])
    x = np.column_stack([rows.arm == "new", (rows.age - 60) / 10])
    steps = fit.kaplan_meier.query("group == 'all' and events > 0")
    moments = [
        (drift, x[(rows.entry < t) & (t <= rows.months)], x[(rows.months == t) & (rows.died == 1)])
        for t, drift in zip(steps.time, 1 - np.append(1, steps.survival), strict=False)
    ]

    def efron(b):
        total = 0
        for drift, at_risk, dead in moments:
            risk, gone = (np.exp(who @ (b[:2] + drift * b[2:])) for who in (at_risk, dead))
            left = risk.sum() - gone.sum() * np.arange(len(dead)) / len(dead)
            total += np.log(gone / left).sum()
        return total

    peak = np.append(optimize.minimize(lambda b: -efron(np.append(b, [0, 0])), [0, 0]).x, [0, 0])

    def slope(at):
        return np.array([efron(at + h) - efron(at - h) for h in 1e-4 * np.eye(4)]) / 2e-4

    information = [(slope(peak - h) - slope(peak + h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    table = fit.proportional_hazards
    assert table.hazard_ratio[:2].tolist() == pytest.approx(np.exp(peak[:2] / [1, 10]), rel=1e-4)
    expected = slope(peak) @ np.linalg.solve(information, slope(peak))
    assert table.chi_squared.iloc[-1] == pytest.approx(expected, rel=1e-3)


def test_numbers_at_risk_and_landmarks():
    rows = trial()
    fit = fitted(rows, covariates=["arm"], landmarks=[12, 120])
    new = rows[rows.arm == "new"]
    for row in fit.at_risk.query("group == 'arm=new'").itertuples():
        assert row.at_risk == (new.months >= row.time).sum()
        assert row.events == new.died[new.months < row.time].sum()
    marks = fit.landmarks.query("group == 'arm=new'").groupby("family").survival.agg(list)
    observed = stats.ecdf(stats.CensoredData.right_censored(new.months, new.died == 0)).sf
    assert marks["Kaplan-Meier"] == pytest.approx(
        [float(observed.evaluate(12)), np.nan], nan_ok=True
    )
    assert marks["weibull"] == pytest.approx(fit.survival([12, 120], {"arm": "new"}))


def published(rows):
    """What a paper shows of these patients: a curve to three decimals, and numbers at risk."""
    curves, numbers = [], []
    for arm, group in rows.groupby("arm"):
        times, nothing = group.months.to_numpy(), np.empty((len(group), 0))
        steps = kaplan_meier(FollowUp(0 * times, times, group.died.to_numpy() == 1, nothing))
        curves.append({"arm": arm, "months": steps.time, "survival": steps.survival.round(3)})
        marks = np.arange(0, 66, 6)
        numbers.append({"arm": arm, "months": marks, "at risk": (times >= marks[:, None]).sum(1)})
    return [pd.concat(map(pd.DataFrame, tables)) for tables in (curves, numbers)]


def test_rebuilt_patients_give_the_original_fit(cli):
    rows = trial(600)
    curve, numbers = published(rows)
    curve.eval("survival = 100 * survival").to_csv("curve.csv", index=False)
    numbers.to_csv("risk.csv", index=False)
    assert cli("rebuild", "curve.csv", "risk.csv", "--write", "rebuilt.csv").code == 0
    ours = hepabm.fit_survival("rebuilt.csv", "months", covariates=["arm"], family="weibull")
    theirs = fitted(rows, covariates=["arm"])
    assert (
        abs(ours.estimates.estimate - theirs.estimates.estimate) < theirs.estimates.se / 5
    ).all()
    assert ours.estimates.se.tolist() == pytest.approx(theirs.estimates.se.tolist(), rel=0.03)
    assert (abs(ours.at_risk.at_risk - theirs.at_risk.at_risk) <= 1).all()


def test_the_number_of_events_stands_in_for_later_numbers_at_risk():
    rows = trial(600).query("arm == 'new'")
    curve, numbers = published(rows)
    rebuilt = rebuild_patients(curve, numbers[:1], {"new": int(rows.died.sum())})
    assert len(rebuilt) == len(rows)
    assert abs(rebuilt.event.sum() - rows.died.sum()) <= 1


def test_slips_in_a_published_curve_are_named():
    curve, numbers = published(trial())
    with pytest.raises(hepabm.InputError, match="is above an earlier point"):
        rebuild_patients(curve.eval("survival = 1 - survival"), numbers)
    with pytest.raises(hepabm.InputError, match="is in years, but the curve is in months"):
        rebuild_patients(curve, numbers.rename(columns={"months": "years"}))
    with pytest.warns(hepabm.InputWarning, match="of one arm"):
        rebuild_patients(curve, numbers.replace({"arm": {"new": "control", "control": "new"}}))
