"""Curves fitted to patients, against flexsurv, known truths and the scenarios that use them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from patients import trial
from scipy import stats
from state_models import mortal, occupancy, total

import hepabm

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")

# The log-likelihood, estimates and standard errors of flexsurv 2.3.2, with reltol = 1e-14, by
# Surv(entry, months, died) ~ arm + age on `trial()`. The gammas stop short of the peak without
# ndeps = 1e-6, and gengamma needs a start at Q = 0.5. Its errors are from numDeriv's Hessian of
# flexsurv's likelihood, since optim's moves by 4% with ndeps.
# fmt: off
FLEXSURV = {
    "exponential": (-620.572620,
        [0.008677502, -0.5686886, 0.02332859],
        [0.0041462, 0.17281, 0.0075858]),
    "weibull": (-617.989658,
        [1.212475, 99.0932, 0.5054449, -0.02082382],
        [0.0976, 39.645, 0.14468, 0.0063628]),
    "weibull_ph": (-617.989658,
        [1.212475, 0.003800563, -0.612839, 0.02524834],
        [0.0976, 0.0023266, 0.17388, 0.0076762]),
    "gompertz": (-619.925058,
        [0.008004344, 0.007148689, -0.5914789, 0.02446452],
        [0.006935, 0.0036489, 0.17396, 0.0076805]),
    "gamma": (-617.136197,
        [1.395187, 0.0149379, -0.512197, 0.0207513],
        [0.16832, 0.0065056, 0.14268, 0.0062897]),
    "lognormal": (-615.356262,
        [4.294037, 1.068705, 0.5877425, -0.02222239],
        [0.43367, 0.074856, 0.15817, 0.006944]),
    "loglogistic": (-615.850416,
        [1.604628, 68.72165, 0.558093, -0.02101085],
        [0.12626, 29.105, 0.15399, 0.0067709]),
    "gengamma": (-615.202746,
        [4.354506, 1.029262, 0.186558, 0.5730146, -0.02193519],
        [0.43975, 0.10481, 0.3352, 0.15792, 0.0068393]),
    "spline_hazard_2": (-616.117662,
        [-6.40882, 1.668767, -0.07111348, 0.1667299, -0.5994986, 0.02427859],
        [0.9505, 0.4887, 0.23184, 0.27162, 0.17397, 0.0076571]),
    "spline_odds_2": (-615.810169,
        [-6.909999, 1.672595, -0.01937195, 0.03845722, -0.8910563, 0.0335327],
        [1.0773, 0.50859, 0.28253, 0.34525, 0.25037, 0.010894]),
    "spline_normal_2": (-615.000903,
        [-3.776097, 0.752517, -0.07263632, 0.07079838, -0.5521121, 0.02089457],
        [0.53608, 0.22434, 0.15579, 0.19645, 0.14917, 0.0065107]),
}
# fmt: on
NEW = {"arm": "new", "age": 50}


def fitted(table=None, **how):
    how = {"time": "months", "event": "died", "family": "weibull"} | how
    return hepabm.fit_survival(trial() if table is None else table, **how)


@pytest.fixture(scope="module")
def every():
    return fitted(covariates=["arm", "age"], entry="entry", family=FLEXSURV)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("family", FLEXSURV)
def test_estimates_are_flexsurvs(every, family):
    fit, (log_likelihood, estimates, errors) = every.choose(family), FLEXSURV[family]
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=2e-6)
    assert fit.aic == pytest.approx(2 * len(estimates) - 2 * log_likelihood)
    assert fit.bic == pytest.approx(np.log(236) * len(estimates) - 2 * log_likelihood)
    assert (abs(fit.parameters - estimates) / errors).max() < 0.002
    assert fit.estimates.se.tolist() == pytest.approx(errors, rel=0.003)


def test_kaplan_meier_with_delayed_entry_is_rs(every):
    steps = every.kaplan_meier.query("group == 'all'").set_index("time")
    assert steps[["survival", "se", "low", "high"]].asof([6, 24, 48]).to_numpy() == pytest.approx(
        np.array(
            [
                [0.9045670, 0.02153187, 0.8523984, 0.9389511],
                [0.5217642, 0.03417841, 0.4527237, 0.5862398],
                [0.2848470, 0.03980739, 0.2097425, 0.3643244],
            ]
        )
    )


def test_flexsurvs_breast_cancer_figures(reference):
    table = pd.read_csv(reference("data/breast_cancer.txt"), sep=" ").eval("years = rectime / 365")
    families = ["weibull", "spline_hazard", "spline_odds", "spline_normal"]
    fit = hepabm.fit_survival(table, "years", "censrec", ["group"], families)
    published = [-811.9419, -792.863798, -788.981902, -785.623257]
    assert [m.log_likelihood for m in fit.maxima.values()] == pytest.approx(published, abs=1e-5)
    weibull = fit.choose("weibull").estimates.round(4)
    assert weibull.estimate.tolist() == [1.3797, 11.4229, -0.6136, -1.2122]
    assert weibull.se.tolist() == [0.0668, 1.2728, 0.1269, 0.1256]


@pytest.mark.slow
@pytest.mark.parametrize(
    "family, law, truth",
    [
        ("exponential", stats.expon(scale=20), [0.05]),
        ("weibull", stats.weibull_min(0.7, scale=20), [0.7, 20]),
        ("gompertz", stats.gompertz(0.2, scale=10), [0.1, 0.02]),
        ("gamma", stats.gamma(3, scale=5), [3, 0.2]),
        ("lognormal", stats.lognorm(0.7, scale=np.exp(3)), [3, 0.7]),
        ("loglogistic", stats.fisk(2.5, scale=15), [2.5, 15]),
        ("gengamma", stats.invweibull(2, scale=np.exp(2)), [2, 0.5, -1]),
        ("spline_odds", stats.fisk(2, scale=np.exp(3)), [-6, 2, 0]),
    ],
)
def test_known_parameters_are_recovered(family, law, truth):
    rng = np.random.default_rng(1)
    time, entry = law.rvs(3000, random_state=rng), rng.uniform(-5, 10, 3000).clip(0)
    end = entry + rng.uniform(5, 40, 3000)
    table = pd.DataFrame({"months": np.minimum(time, end), "died": time < end, "entry": entry})
    found = fitted(table[time > entry], family=family, entry="entry").estimates
    assert (abs(found.estimate - truth) < 3.3 * found.se).all()


@pytest.mark.slow
@settings(max_examples=5)
@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.floats(-2000, 2000))
def test_units_and_origins_change_no_fit(stretch, spread, shift):
    table = trial()
    moved = table.assign(months=table.months * stretch, age=table.age * spread + shift)
    one, other = (fitted(own, covariates="age", family="gompertz") for own in (table, moved))
    jacobian = table.died.sum() * np.log(stretch)
    assert other.log_likelihood + jacobian == pytest.approx(one.log_likelihood)


def test_the_mean_and_its_error_are_the_exponentials():
    fit = fitted(family="exponential", horizon=2000)
    mean = trial().months.sum() / trial().died.sum()
    assert fit.comparison["mean"][0] == pytest.approx(mean, rel=1e-3)
    assert fit.comparison.se[0] == pytest.approx(mean / np.sqrt(trial().died.sum()), rel=1e-3)
    assert fit.curves.hazard[1:300].dropna().tolist() == pytest.approx(
        [1 / mean] * fit.curves.hazard[1:300].count(), 1e-4
    )
    seen = fit.hazards
    assert (seen.events / seen.hazard).sum() == pytest.approx(trial().months.sum())


@pytest.mark.parametrize("family", ["weibull_ph", "gompertz", "gamma", "gengamma", "spline_odds_2"])
def test_a_scenario_follows_the_written_curve_and_draws_from_its_covariance(every, family):
    (fit := every.choose(family)).write("os.toml")
    scenario = mortal({"survival": {"fitted": "os.toml", "covariates": NEW}}, cycle=1)
    alive = occupancy(hepabm.run(scenario)).alive
    assert alive.tolist() == pytest.approx(fit.survival(12 * alive.index, NEW))
    draws, se = pd.DataFrame(scenario.draw(15_000)), np.sqrt(np.diag(fit.covariance))
    assert (abs(draws.cov().to_numpy() - fit.covariance.to_numpy()) < 0.05 * np.outer(se, se)).all()


def test_a_psa_of_a_tailed_curve_has_the_fits_own_error():
    fit = fitted(family="exponential", tail_from=24, horizon=120)
    later = trial().query("months > 24")
    assert fit.parameters.rate == pytest.approx(later.died.sum() / (later.months - 24).sum())
    censored = stats.CensoredData.right_censored(trial().months, trial().died == 0)
    steps = stats.ecdf(censored).sf.evaluate([3, 10, 24, 24]) * [1, 1, 1, 1 / np.e]
    assert fit.survival([3, 10, 24, 24 + 1 / fit.parameters.rate]) == pytest.approx(steps)

    fit.write("os.toml")
    scenario = mortal({"survival": {"fitted": "os.toml"}}, cycle="1 month")
    assert 12 * total(hepabm.run(scenario), "life_years") == pytest.approx(
        fit.comparison["mean"][0], rel=0.003
    )
    months = 12 * hepabm.psa(scenario, 1000, measure="life_years").samples()[1]
    assert months.std() == pytest.approx(fit.comparison.se[0], rel=0.07)


def test_strategies_share_one_curves_parameters_and_a_saved_run_stands_alone():
    fit = fitted(covariates="arm", tail_from=18)
    fit.write("os.toml")

    def move(arm):
        return {"survival": {"fitted": "os.toml", "covariates": {"arm": arm}}}

    strategies = {"old": {}, "new": {"states": {"alive": {"to": {"dead": move("new")}}}}}
    scenario = mortal(move("control"), cycle=1, strategies=strategies)
    for name, arm in ("old", "control"), ("new", "new"):
        alive = occupancy(hepabm.run(scenario.alone(name))).alive
        assert alive.tolist() == pytest.approx(fit.survival(12 * alive.index, {"arm": arm}))
    psa = hepabm.psa(scenario, 5, out="saved")
    Path("os.toml").unlink()
    assert np.array_equal(hepabm.rerun("saved").effect, psa.effect)


def test_the_transplant_core_draws_from_a_fitted_spline(every):
    (fit := every.choose("spline_normal_2")).write("os.toml")
    curve = {"fitted": "os.toml", "covariates": NEW, "cap": 10}
    group = {"per_year": 500, "pathway": "never_listed", "death_clock": curve}
    body = {
        "model": "transplant",
        "counted_years": 1,
        "livers": {"per_year": 0},
        "groups": {"all_": group},
    }
    result = hepabm.run(hepabm.Scenario(body), replications=40)
    months = np.linspace(0, 120, 2001)
    expected = 500 * np.trapezoid(fit.survival(months, NEW), months) / 12
    years = result.samples("life_years")
    assert years.mean() == pytest.approx(expected, abs=3.5 * stats.sem(years.ravel()))


@pytest.mark.parametrize(
    "curve, message",
    [
        ({"covariates": {"arm": "new"}}, "depends on age; give it a number"),
        ({"covariates": NEW | {"arm": "nwe"}}, "unknown label 'nwe'"),
        ({"covariates": NEW | {"sex": 1}}, "unknown covariate 'sex'"),
        ({"fitted": "os"}, "name a fitted curve in full"),
    ],
)
def test_a_slip_in_naming_a_curve_is_refused(every, curve, message):
    every.write("os.toml")
    with pytest.raises(hepabm.InputError, match=message):
        mortal({"survival": {"fitted": "os.toml"} | curve}, cycle=1)


def spoilt(**cells):
    """The trial, with these cells in its third row."""
    table = trial().astype(object)
    table.loc[2, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    "table, how, message",
    [
        (spoilt(months=0, died=1), {}, "A4.*is an event at 0.*half a day"),
        (spoilt(months=-1), {}, "is below 0"),
        (spoilt(months=None), {}, "is missing.*1 of 236 rows.*--drop-missing"),
        (spoilt(arm="NA"), {"covariates": "arm"}, "is missing"),
        (spoilt(age="6o"), {"covariates": "age"}, "'6o'"),
        (spoilt(entry=99), {"entry": "entry"}, "is before entry"),
        (trial().eval("died = died + 1"), {}, "'2' is not 1 .event. or 0.*--event-value"),
        (trial().assign(died=0), {}, "nobody has the event"),
        (
            trial().assign(arm=lambda x: x.died.map({0: "third", 1: "first"})),
            {"covariates": "arm"},
            "nobody with 'third' has the event",
        ),
        (trial().eval("twice = 2 * age"), {"covariates": ["age", "twice"]}, "follows exactly"),
        (trial().eval("sign = died"), {"covariates": "sign"}, "is 1 for all who have the event"),
        (trial().assign(months=5), {}, "events at 2 different times"),
        (pd.DataFrame({"months": range(1, 20), "died": 1}), {"family": "gengamma"}, "no peak"),
        (None, {"family": "wiebull"}, "did you mean 'weibull'"),
        (None, {"covariates": "months"}, "named twice"),
        (None, {"tail_from": 99}, "the last event is at"),
        (None, {"tail_from": 9, "covariates": "age"}, "age is a number"),
        (None, {"time": "age_", "event": "dead"}, "has no column 'dead'"),
    ],
)
def test_bad_data_is_refused(table, how, message):
    with pytest.raises(hepabm.InputError, match=message):
        fitted(table, **how)


@pytest.mark.parametrize(
    "table, how, message",
    [
        (spoilt(months=0, died=0), {}, "censored at 0"),
        (spoilt(months=None), {"drop_missing": True}, "1 of 236 are left out"),
        (spoilt(died=2), {"event_value": 1}, "taken for censored"),
        (trial().assign(arm=["New", "new"] * 118), {"covariates": "arm"}, "are two groups"),
        (spoilt(arm="neww", died=1), {"covariates": "arm"}, "a group of only 1"),
        (trial().eval("stage = age // 15"), {"covariates": "stage"}, "same effect for each step"),
        (trial().eval("t = months"), {"time": "t"}, "taken for years"),
        (trial().eval("cens = died"), {"event": "cens"}, "1 for an event, not for censored"),
        (None, {"unit": "days"}, "says months, but is read as days"),
        (None, {"knots": 2}, "knots: is ignored"),
        (
            trial().assign(months=lambda x: x.months // 99 + 1),
            {"family": ["exp", "weibull"]},
            "weibull did not converge",
        ),
    ],
)
def test_doubtful_data_is_warned_of(table, how, message):
    with pytest.warns(hepabm.InputWarning, match=message):
        fit = fitted(table, **how)
    assert any(message in warning for warning in fit.warnings)


def test_other_codes_give_the_same_fit():
    table = trial().assign(died=lambda x: x.died.map({1: "Relapse", 0: "Well"}))
    table["arm"] = table.arm.map({"control": 7, "new": 3})
    other = fitted(table, covariates="arm", event_value="relapse", reference={"arm": 7})
    assert other.parameters.tolist() == pytest.approx(fitted(covariates="arm").parameters.tolist())


def test_the_command_prints_json_and_replaces_no_file_unasked(cli):
    trial().to_csv("trial.csv", index=False, sep=";", decimal=",")
    command = ["fit", "trial.csv", "--time", "months", "--event", "died", "--family", "weibull"]
    found = cli(*command, "--json", "--write", "os.toml").json()
    assert found["aic"] == pytest.approx(fitted().aic) and found["unit"] == "months"
    assert "already exists" in cli(*command, "--write", "os.toml").err
    assert "is a fitted curve, not a scenario" in cli("run", "os.toml").err


@pytest.mark.slow
def test_a_report_has_the_four_plots_and_users_text_stays_text():
    fit = fitted(trial().replace({"arm": {"new": "<b>$1$"}}), covariates="arm")
    for name in ("fit.html", "fit.xlsx"):
        hepabm.write_report(fit, name)
    page = Path("fit.html").read_text("utf-8")
    assert page.count("<img") == 4 and "&lt;b&gt;$1$" in page and "<b>" not in page
    assert pd.read_excel("fit.xlsx", "comparison").aic[0] == pytest.approx(fit.aic)
