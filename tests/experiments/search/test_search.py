import numpy as np
import pytest
import toy as toys
from toy import toy

import hepabm
from hepabm import InputError
from hepabm.results.findings import differing_tables
from hepabm.transplant import pasts

UNIT = {"x": (0, 1), "y": (0, 1)}
MEASURES = {"gain": {"outcome": "qalys_discounted"}, "load": "x + y"}
HILL = "5 - (x - 0.8)**2 - 2 * (y - 0.6)**2"


def hill(effect=HILL, solver="exact", measures=MEASURES, **new):
    strategies = {"old": {"effect": 4}, "new": {"effect": effect} | new}
    return toy(
        {"x": 0.1, "y": {"value": 0.1, "range": [0, 1]}}, strategies, solver, measures=measures
    )


def search(scenario, vary=UNIT, **how):
    return hepabm.search(
        scenario, vary, **{"maximise": "gain", "evaluations": 16, "threads": 1} | how
    )


def said(found):
    return " ".join(found.warnings)


@pytest.mark.slow
def test_a_binding_limit_gives_lagranges_answer():
    found = search(hill(), subject_to="load <= 5 * base.load", evaluations=30)
    assert found.best == pytest.approx({"x": 0.8 - 0.4 * 2 / 3, "y": 0.6 - 0.4 / 3}, abs=0.02)
    assert found.best["x"] + found.best["y"] <= 1 + 1e-9
    assert len(found.tried) == 30 == len(found.tried.drop_duplicates(["x", "y"]))
    assert found.gain_confirmed
    assert found.front.gain_change[0] == pytest.approx(found.front.gain[0] - 4)
    again = hepabm.run(found.scenario).measures.query("measure == 'gain'")
    assert again["mean"].tolist() == pytest.approx([4, *found.front.gain])


def test_finalists_become_columns_when_their_labels_would_not_fit_on_a_line():
    long = {name: {"value": 0.1, "label": f"{name}, and {'so on ' * 8}"} for name in "xy"}
    scenario = toy(long, {"old": {"effect": 4}, "new": {"effect": HILL}}, measures=MEASURES)
    table = str(search(scenario, finalists=3)).partition("The finalists")[2].splitlines()
    assert table[1].split() == ["1", "2", "3"]
    assert table[2].startswith("x, and so on")


def test_only_fresh_people_are_reported(monkeypatch):
    seen, solve = [], toys.Noisy.solve

    def watched(self, seed, replications, people=False):
        seen.append((self.toys[-1].effect, replications))
        return solve(self, seed, replications)

    monkeypatch.setattr(toys.Noisy, "solve", watched)
    found = search(hill(solver="noisy", noise=1), replications=2, confirmations=10, finalists=2)
    assert [people for _, people in seen[:17]] == [range(2)] * 17
    effect, fresh = next(x for x in seen[18:] if x[0] == max(e for e, _ in seen[18:]))
    assert len(fresh) == 10
    assert fresh.start >= 2
    luck = np.array([np.random.default_rng([1, r]).standard_normal() for r in fresh])
    best = found.front.iloc[0]
    assert (best.gain, best.gain_se) == pytest.approx(
        (effect + luck.mean(), luck.std(ddof=1) / 10**0.5)
    )


def test_a_parameter_that_only_stirs_the_noise_gives_no_confirmed_gain():
    stirred = "1e3 * (luck + 9) * (1 + x)"
    measures = {"luck": MEASURES["gain"], "gain": f"{stirred} - floor({stirred})"}
    scenario = toy({"x": 0.5}, {"only": {"noise": 1}}, "noisy", measures=measures)
    found = search(scenario, {"x": (0, 1)}, replications=2, evaluations=12)
    assert found.tried.gain.max() > 0.7  # the truth is 0.5 everywhere
    assert not found.gain_confirmed
    assert "No gain in gain is confirmed" in said(found)
    assert "cannot be told apart" in said(found)


def test_an_idle_parameter_is_named():
    found = search(hill("4 + 0 * y", measures={"gain": MEASURES["gain"]}), evaluations=8)
    assert not found.gain_confirmed
    assert "x: nothing in that strategy uses it" in said(found)
    assert "no effect on gain" in said(found)


def test_whole_numbers_are_each_tried_once_and_a_bound_is_named():
    found = search(hill("5 + x - (y - 2.4)**2"), {"x": range(3), "y": (0.5, 4)}, whole="y")
    assert len(found.tried) == 12
    assert found.best == {"x": 2, "y": 2}
    assert type(found.best["y"]) is int
    assert "x at its upper bound, 2" in said(found)
    assert "y at its" not in said(found)


def test_with_nothing_feasible_the_limit_and_the_nearest_point_are_named():
    found = search(hill(), subject_to=["gain >= 0", "load >= 3"])
    assert found.best is None
    assert not found.front.feasible.any()
    assert "nearest is x = 1, y = 1, where the limit that binds is load >= 3, missed by 1." in said(
        found
    )
    assert "nearest rule" in str(found)


def test_a_limit_that_holds_only_within_error_says_so():
    scenario = hill("4.3 + x / 100", "noisy", noise=1)
    luck = hepabm.run(scenario, 10).samples("qalys_discounted")[6:, 1].mean()
    found = search(
        scenario,
        {"x": (0, 1)},
        subject_to=f"gain >= {luck - 0.05}",
        replications=2,
        confirmations=4,
        evaluations=6,
    )
    assert found.best is not None
    assert "holds only within error" in said(found)


@pytest.mark.slow
def test_refused_points_are_left_out_and_the_search_goes_on():
    found = search(hill(cost="0.6 - x"), evaluations=30)
    assert (found.tried.refused.notna() == (found.tried.x > 0.6)).all()
    assert found.best == pytest.approx({"x": 0.6, "y": 0.6}, abs=0.12)
    assert "points were refused, and left out. The first: toy: " in said(found)
    with pytest.raises(InputError, match=r"first 6 points were refused.*must be at least 0"):
        search(hill(cost="0.6 - x"), {"x": (0.7, 1), "y": None})


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"maximise": "gian"}, "unknown figure 'gian'; did you mean 'gain'"),
        ({"maximise": "gain / load"}, "give 'gain / load' a name in"),
        ({"subject_to": "load <= old.load"}, "write base.load"),
        ({"maximise": None}, "name a figure"),
        ({"minimise": "gain"}, "named twice"),
        ({"subject_to": "load <= base.laod"}, "the limit .*did you mean 'load'"),
        ({"subject_to": "load = 1"}, "the limit 'load = 1'"),
        ({"subject_to": "load == 1"}, "must compare figures by <= or >="),
        ({"vary": {"z": (0, 1)}}, "unknown parameter 'z'"),
        ({"vary": "x"}, "x has no range"),
        ({"vary": {"x": (1, 1)}}, "fewer than two values"),
        ({"whole": "z"}, "unknown varied parameter"),
        ({"strategy": "nwe"}, "did you mean 'new'"),
        ({"evaluations": 0}, "evaluations is 0"),
    ],
)
def test_a_slip_is_named_before_any_work(how, message, tmp_path):
    with pytest.raises(InputError, match=message):
        search(hill(), out=tmp_path / "found", **how)
    assert not (tmp_path / "found").exists()


@pytest.mark.slow
def test_it_resumes_saves_and_repeats(tmp_path, monkeypatch):
    scenario, calls, solve = hill(solver="noisy", noise=0.1, cost="0.9 - x"), [], toys.Noisy.solve
    how = {"subject_to": "0.2 <= x + y <= 1", "replications": 2, "evaluations": 12}

    def counted(self, *arguments, **keywords):
        calls.append(1)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return solve(self, *arguments, **keywords)

    monkeypatch.setattr(toys.Noisy, "solve", counted)
    stop_at = 0
    whole, needed = search(scenario, **how), len(calls)
    stop_at = needed + 10
    with pytest.raises(KeyboardInterrupt):
        search(scenario, out=tmp_path, **how)
    resumed = search(scenario, out=tmp_path, **how)
    assert len(calls) == 2 * needed + 1
    loaded = hepabm.load_run(tmp_path)
    for other in (resumed, loaded, hepabm.rerun(tmp_path, threads=2)):
        assert not differing_tables(whole, other)
    assert str(loaded) == str(whole)
    assert hepabm.load(tmp_path / "finalists.toml") == whole.scenario


@pytest.mark.slow
def test_the_command(cli):
    vary = ("--vary", "treatment_a_cost=6000:18000", "--maximise", "net_benefit")
    limit = ("--subject-to", "cost_discounted >= 1.1 * base.cost_discounted")
    found = cli(
        "search", "sick-sicker", *vary, *limit, "--evaluations", 6, "--json", "--out", "found"
    )
    assert found.json()["best"] == {"treatment_a_cost": 6000}
    assert cli("rerun", "found").code == 0
    assert "add --whole" in cli("search", "sick-sicker", "--vary", "treatment_a_cost=1:5:1").err


@pytest.mark.slow
def test_a_finalist_keeps_the_life_that_its_strategy_follows():
    short = {"burn_in": 1, "counted_years": 1}
    scenario = hepabm.load("surveillance-and-the-list").with_changes(short)
    how = {"maximise": "life_years", "evaluations": 1, "replications": 1, "confirmations": 2}
    found = hepabm.search(scenario, "interval_months", **how)
    assert found.best == {"interval_months": 6}
    ours, theirs = (hepabm.run(s, 1).totals[:, -1] for s in (found.scenario, scenario))
    assert np.array_equal(ours, theirs)


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    scenario = hepabm.load("centres").with_changes({"burn_in": 2, "counted_years": 1, "horizon": 2})
    km = {"table": "spells", "column": "distance"}
    scenario = scenario.with_changes({"measures": {"km": km}})
    how = {
        "minimise": ["waitlist_deaths", "km"],
        "evaluations": 8,
        "replications": 2,
        "finalists": 3,
    }
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        there = hepabm.search(scenario, "km_per_point", scheduler=client, **how)
    assert not differing_tables(there, hepabm.search(scenario, "km_per_point", **how))


@pytest.mark.slow
def test_the_points_of_a_dated_strategy_share_their_past(monkeypatch):
    made, run_past = [], pasts.run_past
    monkeypatch.setattr(pasts, "run_past", lambda *how: made.append(how[2]) or run_past(*how))
    pasts.PASTS.clear()
    dated = {name: {"starts": 0} for name in ("local", "national", "points")}
    km = {"table": "spells", "column": "distance"}
    changes = {"burn_in": 3, "counted_years": 1, "horizon": 1, "strategies": dated}
    scenario = hepabm.load("centres").with_changes(changes | {"measures": {"km": km}})
    # The past reads `keenness` too, but keeps the scenario's value.
    how = {"minimise": "km", "evaluations": 10, "replications": 2, "confirmations": 2}
    found = hepabm.search(scenario, ["km_per_point", "keenness"], **how)
    assert made == [range(2), range(4, 6)]
    run = hepabm.run(found.scenario, 2).measures["mean"][1:]
    tried = found.front[["km_per_point", "keenness"]].merge(found.tried).km
    assert run.tolist() == pytest.approx(tried.tolist())


SPIN = "1e3 * (luck + 9) * (1 + a + 2*b + 3*c + 5*d)"


def in_four(noise=0.0, **figures):
    """Each figure has noise of that standard deviation, which differs at every point."""
    measures = {"luck": MEASURES["gain"], "spin": SPIN}
    for i, (name, formula) in enumerate(figures.items(), 1):
        measures[name] = f"{formula} + {noise} * sqrt(12) * ({i}*spin - floor({i}*spin) - 0.5)"
    solver = "noisy" if noise else "exact"
    return toy(dict.fromkeys("abcd", 0.9), {"rule": {"noise": 1}}, solver, measures=measures)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.05])
def test_within_two_percent_of_the_point_of_a_ball_nearest_to_another(noise):
    scenario = in_four(
        noise,
        far="1 + (a-1)**2 + (b-1)**2 + (c-1)**2 + (d-1)**2",
        size="10 * (a*a + b*b + c*c + d*d)",
    )
    how = {"minimise": "far", "subject_to": "size <= 10", "replications": 2 if noise else None}
    found = hepabm.search(scenario, dict.fromkeys("abcd", (0, 1)), evaluations=150, **how)
    best = np.array([*found.best.values()])
    assert 1 + ((best - 1) ** 2).sum() <= 1.02 * 2
    assert (best**2).sum() <= 1.005


@pytest.mark.slow
def test_two_objectives_give_a_spread_along_a_hollow_front():
    away = "(b-.2)**2 + (c-.5)**2 + (d-.7)**2"
    scenario = in_four(one="1 + a", other=f"2 - a*a + {away}")
    found = hepabm.search(
        scenario, dict.fromkeys("abcd", (0, 1)), minimise=["one", "other"], evaluations=150
    )
    front = found.front
    assert (front.other <= 1.02 * (2 - front.a**2)).all()
    assert front.one.is_monotonic_increasing
    assert np.diff([0, *front.a, 1]).max() < 0.15
