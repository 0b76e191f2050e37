"""Shares, waits and cumulative incidence: observed, simulated, and one fitted to the other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from transplant.programmes import exponential, fixed, programme

import hepabm
from hepabm import InputError
from hepabm.experiments.calibration.targets import read_targets
from hepabm.experiments.fairness.incidence import AalenJohansen
from hepabm.scenario.files import SHIPPED

EXTRACT = SHIPPED / "replay-candidates.csv"
FIGURES = ["transplant", "death", "removal", "waiting"]


@pytest.fixture(scope="module")
def result():
    return hepabm.run("meld", 10, people=True)


@pytest.fixture(scope="module")
def found(result):
    return hepabm.fairness(result, EXTRACT)


def test_the_mayo_estimates_are_those_of_the_survival_package(reference, cli):
    columns = ["--column", "blood=abo", "--column", "days=futime", "--column", "outcome=event"]
    extract = reference("data/mayo_waiting_list.csv")
    ours = pd.DataFrame(
        cli("fairness", "--extract", extract, *columns, "--json").json()["incidence"]
    )
    theirs = pd.read_csv(reference("data/mayo_cumulative_incidence.csv"))
    assert ours[["level", "patients", "day"]].values.tolist() == theirs.iloc[:, :3].values.tolist()
    for name, their_name in zip(FIGURES, ["ltx", "death", "withdraw", "waiting"], strict=True):
        np.testing.assert_allclose(ours[name], theirs[their_name], rtol=0, atol=1e-5)
        np.testing.assert_allclose(ours[f"{name}_se"], theirs[f"se_{their_name}"], 0, 1e-5)


def walked(days, codes, weights, until):
    """Move shares out of the waiting state, a day at a time."""
    state = np.array([0, 0, 0, 1.0])
    for day in range(min(until, days.max()) + 1):
        events = [weights[(days == day) & (codes == code)].sum() for code in range(3)]
        moves = state[3] * np.array(events) / weights[days >= day].sum()
        state += [*moves, -moves.sum()]
    return state


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(-1, 2)), min_size=1), st.integers(0, 7))
def test_estimates_match_a_walk_through_the_days_and_errors_its_jackknife(rows, day):
    (days, codes), step = np.array(rows).T, 1e-6
    estimates, errors = AalenJohansen(days, codes).at(np.array([day]))
    expected = walked(days, codes, np.ones(len(rows)), day)
    slopes = [(walked(days, codes, 1 + w, day) - expected) / step for w in step * np.eye(len(rows))]
    np.testing.assert_allclose(estimates[:, 0], expected, atol=1e-12)
    np.testing.assert_allclose(errors[:, 0], np.linalg.norm(slopes, axis=0), atol=1e-5)


def test_a_small_extract_by_hand():
    extract = pd.DataFrame(
        {"days": [10, 20, 30, 40], "outcome": ["Died", "active", "LTx", "active"]}
    )
    found = hepabm.fairness(extract=extract, days=[10, 35, 50])
    assert found.incidence[FIGURES].values.tolist() == [
        [0, 0.25, 0, 0.75],
        *[[0.375, 0.25, 0, 0.375]] * 2,
    ]
    assert found.shares.wait_days[0] == 10 + 20 * 0.75 + 10 * 0.375
    assert found.incidence.followed.tolist() == [True, True, False]
    assert set(found.targets().day) == {10, 35}
    assert "Nobody was followed to day 50" in repr(found)


def test_dates_give_what_days_give():
    dated = {"listed": ["01/02/2024"] * 3, "removed": ["11/02/2024", "", "01/03/2024"]}
    outcome = {"outcome": ["too sick", "", "transplant"], "blood": ["0", "a+", ""]}
    how = {"day_first": True, "end": "2024-03-31", "outcomes": {"Too sick": "death"}}
    by_dates = hepabm.fairness(extract=pd.DataFrame(dated | outcome), **how)
    plain = {"days": [10, 59, 29], "outcome": ["death", "censored", "transplant"]}
    by_days = hepabm.fairness(extract=pd.DataFrame(plain | {"blood": ["O", "A", None]}))
    pd.testing.assert_frame_equal(by_dates.incidence, by_days.incidence)
    assert by_days.shares.patients.tolist() == [3, 1, 1]


def test_spellings_of_a_diagnosis_are_merged():
    diagnosis = ["Behçet", "HCC", "behc\u0327et", "hcc", "n/a"]
    extract = pd.DataFrame({"days": 1, "outcome": "Death.", "diagnosis": diagnosis})
    shares = hepabm.fairness(extract=extract).shares
    assert shares[["level", "patients"]].values.tolist() == [["all", 5], ["Behçet", 2], ["HCC", 2]]


def test_simulated_incidence_is_that_of_competing_exponential_clocks():
    donation = {"pathway": "living_donor", "work_up": exponential(0.5), "dropout": 0.2}
    result = hepabm.run(programme(0, per_year=100, **donation), 30, people=True)
    found = hepabm.fairness(result, days=[100, 400])
    table, ended = (
        found.incidence.query("by == 'all'"),
        1 - np.exp(-2.5 * np.array([100, 400]) / 365.25),
    )
    expected = 0.64 * ended, 0.16 * ended, 0.2, 0.8 * (1 - ended)
    for name, share in zip(FIGURES, expected, strict=True):
        assert (abs(table[name] - share) < 3.5 * table[f"{name}_se"]).all()
        binomial = np.sqrt(share * (1 - share) / table.patients)
        np.testing.assert_allclose(table[f"{name}_se"], binomial, rtol=0.4)
    everyone = found.shares.iloc[0]
    assert abs(everyone.wait_days - 365.25 / 2.5) < 3.5 * everyone.wait_days_se


def test_a_wait_of_whole_days_counts_on_its_last_day():
    result = hepabm.run(programme(0, death_clock=fixed("90 days")), 2, people=True)
    assert hepabm.fairness(result, days=[89, 90]).incidence.death[:2].tolist() == [0, 1]


def test_shares_agree_with_the_people_and_the_results_own_tables(result, found):
    people = result.people.assign(grafted=result.people.operated.notna())
    people["score"] = pd.cut(people.score, [0, 14, 19, 24, 29, 40])
    shares = found.shares.query("strategy != 'observed'")
    for by in ("blood", "score"):
        expected = people.groupby(["strategy", by], observed=True).grafted.mean()
        np.testing.assert_allclose(shares[shares.by == by].transplant, expected)
    waits = result.waits.query("group == 'all' and blood != 'all'")[["days", "days_se"]]
    np.testing.assert_allclose(shares[shares.by == "blood"][["wait_days", "wait_days_se"]], waits)
    deaths = shares.assign(deaths=shares.death * shares.patients).query("by == 'diagnosis'")
    totals = deaths.groupby("strategy", sort=False).deaths.sum()
    np.testing.assert_allclose(totals, result.samples("waitlist_deaths").sum(axis=0))


def test_simulated_people_read_as_an_extract_give_the_simulated_estimates(result, found):
    people = result.people.query("strategy == 'sickest_first'")
    outcome = np.where(people.operated.notna(), "transplant", "death")
    extract = people[["blood", "diagnosis", "score"]].assign(days=people.wait_days, outcome=outcome)
    observed = hepabm.fairness(extract=extract).incidence.set_index(["by", "level", "day"])
    simulated = found.incidence.query("strategy == 'sickest_first'").set_index(observed.index.names)
    np.testing.assert_allclose(observed[FIGURES], simulated.loc[observed.index, FIGURES], atol=1e-9)


def test_meld_shows_what_each_policy_is_for(found):
    shares = found.shares.set_index(["level", "strategy"])

    def rise(level, name, old, new):
        rows = shares.loc[level].loc[[old, new]]
        return np.diff(rows[name])[0] / np.hypot(*rows[f"{name}_se"])

    assert rise("30 and over", "death", "waiting_time", "sickest_first") < -3
    assert rise("under 15", "wait_days", "waiting_time", "sickest_first") > 3
    assert rise("O", "transplant", "sickest_first", "restricted_o") > 3
    assert rise("A", "transplant", "sickest_first", "restricted_o") < -3


def test_a_comparison_of_policies_prints_its_deaths(result):
    deaths = result.samples("waitlist_deaths").mean(axis=0)
    row = repr(result).partition("Deaths on the list")[2].split("\n")[2]
    printed = [float(cell) for cell in row.split()[1::3]]
    assert printed == pytest.approx([deaths[0], *(deaths[1:] - deaths[0])], abs=0.06)


def test_donors_and_those_never_listed_are_left_out():
    result = hepabm.run("norway", 1, people=True)
    shares = hepabm.fairness(result).shares
    for everyone in shares[shares.by == "all"].itertuples():
        groups = result.scenario.definitions[everyone.strategy].groups
        listed = [name for name, own in groups.items() if own.pathway != "never_listed"]
        people = result.people[result.people.strategy == everyone.strategy]
        assert everyone.patients == people.group.isin(listed).sum() < len(people)
    assert shares[shares.level == "status_quo"].strategy.tolist() == list(result.strategies)


def test_plots_draw_the_extract_over_the_simulation(found):
    ax = hepabm.plots.cumulative_incidence(
        found, "death", "blood", "restricted_o", Figure().subplots()
    )
    curves = found.curves.query("by == 'blood' and level == 'A' and followed")
    for line, strategy in zip(ax.lines, ("restricted_o", "observed"), strict=False):
        assert list(line.get_ydata()) == list(100 * curves[curves.strategy == strategy].death)
    assert [line.get_linestyle() for line in ax.lines[:2]] == ["-", "--"]
    ax = hepabm.plots.fairness(found, "wait_days", "score", Figure().subplots())
    heights = [bar.get_height() for bar in ax.patches]
    assert heights == found.shares.query("by == 'score'").wait_days.tolist()


@pytest.mark.slow
def test_calibration_to_an_extract_recovers_the_rate_that_made_it(cli):
    queue = hepabm.load("single-queue").with_changes({"burn_in": 2, "counted_years": 3})
    people = hepabm.run(queue.with_values(livers_per_year=80), 3, people=True).people
    outcome = np.where(people.operated.notna(), "transplant", "death")
    pd.DataFrame({"days": people.wait_days, "outcome": outcome}).to_csv("list.csv", index=False)
    written = cli("fairness", "--extract", "list.csv", "--days", 150, "--write-targets", "aims.csv")
    assert written.code == 0
    bounds = {"livers_per_year": (60, 110)}
    fit = hepabm.calibrate(queue, bounds, "aims.csv", 3, method="least-squares")
    assert fit.values["livers_per_year"] == pytest.approx(80, rel=0.02)


def test_calibration_follows_people_when_a_target_needs_them():
    queue = hepabm.load("single-queue").with_changes({"burn_in": 0, "counted_years": 1})
    people = hepabm.run(queue, 1, people=True).people
    target = {"table": "incidence", "day": 20, "column": "transplant", "value": 0.5}
    fit = hepabm.calibrate(queue, ["death_rate"], [target], 1, max_evaluations=1)
    assert fit.targets.start[0] == (people.operated.notna() & (people.wait_days <= 20)).mean()


def test_a_target_may_name_any_share_or_band(result):
    keys = {"table": "shares", "strategy": "sickest_first", "by": "score", "level": "12 to 21"}
    (target,) = read_targets([keys | {"column": "death", "value": 0.5}], None, None)
    people = result.people.query("strategy == 'sickest_first' and 12 <= score <= 21")
    assert target.figure(result) == pytest.approx(people.waitlist_deaths.mean())


@pytest.mark.slow
def test_the_command_writes_a_plot_and_a_report(cli):
    outputs = ["--plot", "plot.svg", "--by", "blood", "--report", "report.html"]
    outcome = cli("fairness", "meld", "--replications", 2, "--extract", EXTRACT, *outputs)
    assert "How waits end, by diagnosis" in outcome.out
    assert "observed" in Path("plot.svg").read_text("utf-8")
    assert "Cumulative incidence of transplant, by score" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("days,outcome\n-1,death", [], "'-1' must be from 0"),
        ("days,outcome\n1,", [], "write censored"),
        ("days,outcome\n1,2", [], "--outcome WORD=MEANING"),
        ("days,outcome\n1,2", ["--outcome", "2=gone"], "transplant"),
        ("futime,outcome\n1,death", [], "--column days=HEADING"),
        ("listed,removed,outcome\n2024-01-01,,death", [], "has no date under `removed`"),
        ("listed,removed,outcome\n2024-01-01,2024-01-02,", [], "say why this patient left"),
        ("days,outcome\n1,death", ["--days", "soon"], "write numbers"),
        ("days,outcome\n1,death", ["--days", "nan"], "a day"),
        ("days,outcome\n1,death", ["--bands", "1.5"], "a band"),
        ("days,outcome\n1,death", ["--plot", "a.png", "--by", "blood"], "division"),
        ("days,outcome\n1,censored", ["--write-targets", "a.csv"], "gives no targets"),
        ("days,outcome\n1,death", ["--column", "days"], "both sides"),
        ("days,outcome\n1,death", ["sick-sicker"], "has no waiting list"),
    ],
)
def test_bad_input_is_refused(cli, text, options, words):
    Path("list.csv").write_text(text)
    outcome = cli("fairness", "--extract", "list.csv", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_result_needs_its_people():
    with pytest.raises(InputError, match="people=True"):
        hepabm.fairness(hepabm.run(programme(), 1))
