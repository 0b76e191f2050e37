"""Warnings that any kind of scenario can earn, and how they follow it through changes."""

import pickle
import warnings

import pytest
from state_models import mortal

import hepabm
from hepabm.files.errors import unknown
from hepabm.scenario.files import shipped

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")


def priced(parameters=None, new=None, cost="price", **settings):
    """A year in which nobody dies, so that each strategy costs just its price."""
    settings |= {"horizon": 1, "willingness_to_pay": 1000}
    settings["parameters"] = {"price": 100} | (parameters or {})
    settings["strategies"] = {"old": {}, "new": new or {"states": {"alive": {"utility": 0.9}}}}
    return mortal({"rate": 0}, {"cost": cost}, **settings)


def said(thing):
    return [warning.removeprefix("scenario: ") for warning in thing.warnings]


def places(thing):
    return [warning.partition(":")[0] for warning in said(thing)]


OWN = {"parameters": {"price": 500}}
DIRICHLET = {"dirichlet": {"parameters": ["p", "rest"], "size": 10}}


@pytest.mark.parametrize("name", shipped())
def test_shipped_scenarios_earn_no_warning(name):
    scenario = hepabm.load(name)
    drawn, ranged = scenario.draw(1), [n for n, p in scenario.inputs.items() if p.range]
    assert scenario.warnings + scenario.misses(drawn, "") + scenario.misses(ranged, "") == []
    assert scenario.alone(scenario.strategies[0]).warnings == []


@pytest.mark.parametrize(
    ("make", "place", "words"),
    [
        (lambda: priced({"spare": 1}), "parameters.spare", "nothing uses it"),
        (lambda: priced({"cycle": 1}), "parameters.cycle", "above the first [section]"),
        (lambda: priced(formulas={"f": "price * time"}), "formulas.f", "nothing uses it"),
        (lambda: priced(tables={"t": {"ages": [0], "values": [1]}}), "tables.t", "nothing uses"),
        (lambda: priced(groups={"g": {"covariates": {"x": 1}}}), "groups.g.covariates.x", "uses"),
        (
            lambda: priced(
                new={"formulas": {"drugs": 9}}, cost="price + drug", formulas={"drug": 0}
            ),
            "strategies.new.formulas.drugs",
            "did you mean 'drug'?",
        ),
        (
            lambda: priced(new=OWN | {"states": {"alive": {"cost": 3}}}),
            "strategies.new.parameters.price",
            "nothing uses it",
        ),
        (lambda: priced(new={"horizon": 2}), "strategies.new.horizon", "is 2, but 1 under 'old'"),
        (
            lambda: priced(discounting={"rate": 0.1, "cost": 0, "health": 0}),
            "discounting.rate",
            "no effect",
        ),
        (
            lambda: priced().with_changes({"parameters": {"prize": 5}}),
            "parameters.prize",
            "did you mean 'price'?",
        ),
        (
            lambda: priced().with_changes({"strategies": {"nwe": OWN}}),
            "strategies.nwe",
            "did you mean 'new'?",
        ),
        (lambda: priced(new=OWN).with_values(price=5), "price", "does not reach 'new'"),
    ],
)
def test_what_has_no_effect_is_named(make, place, words):
    with pytest.warns(hepabm.InputWarning) as caught:
        scenario = make()
    assert [str(warning.message) for warning in caught] == scenario.warnings
    assert places(scenario) == [place]
    assert words in scenario.warnings[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: priced({"price": "2 * half", "half": 50}),
        lambda: priced({"r": 0.03}, discounting={"rate": "r"}),
        lambda: priced({"s": 5, "price": {"value": 9, "prior": {"gamma": {"se": "s"}}}}),
        lambda: priced({"p": 0.5, "rest": 0.5}, cost="price * p", priors={"split": DIRICHLET}),
        lambda: priced({"drug": 5}, {"states": {"alive": {"cost": "drug"}}}),
        lambda: priced({"drug": 5}, {"parameters": {"price": "drug"}}).with_values(drug=6),
        lambda: priced(new=OWN, cost="f", formulas={"g": "price", "f": "g * time"}),
        lambda: priced(new=OWN).with_values(**{"price": 1, "new.price": 2}),
        lambda: priced().with_changes({"states": {"alive": {"cost": 7}}}),
        lambda: priced({"spare": 1}).with_changes({"states": {"alive": {"cost": "spare"}}}),
    ],
)
def test_good_scenarios_are_not_nagged(make):
    assert make().warnings == []


def test_a_parameter_is_not_kept_in_use_by_one_that_is_idle():
    scenario = priced({"a": 1, "b": "2 * a"})
    assert places(scenario) == ["parameters.a", "parameters.b"]
    assert "serves only b" in scenario.warnings[0]


def test_a_value_set_for_what_a_change_left_idle_is_warned_of():
    scenario = priced().with_changes({"states": {"alive": {"cost": 7}}})
    assert said(scenario.with_values(price=5)) == [
        "price: nothing uses it, so its new value has no effect"
    ]
    assert places(scenario.with_changes({"parameters": {"price": 5}})) == ["parameters.price"]


def test_warnings_follow_a_scenario_and_are_said_once(tmp_path):
    scenario = priced({"spare": 1}).with_changes({"states": {"alive": {"cost": 7}}})
    with warnings.catch_warnings(action="error", category=hepabm.InputWarning):
        copies = [scenario.with_changes({"title": "t"}), scenario.alone("new")]
        copies += [pickle.loads(pickle.dumps(scenario)), hepabm.run(scenario, out=tmp_path / "run")]
    for copy in [*copies, hepabm.load_run(tmp_path / "run"), copies[2].with_changes({})]:
        assert places(copy) == ["parameters.spare"]


def test_the_command_line_warns_on_standard_error_and_in_json(cli, tmp_path):
    (tmp_path / "s.toml").write_text(priced(new=OWN, cohort_size=5).to_toml())
    outcome = cli("run", "s.toml", "--set", "price=1", "--json")
    assert len(outcome.json()["warnings"]) == 2
    assert {*outcome.err.splitlines()} == {f"Warning: {w}" for w in outcome.json()["warnings"]}
    assert "Warning" not in cli("run", "s.toml", "--solver", "agents", "--replications", 2).err
    both = cli("sweep", "s.toml", "--set", "new.price=1", "--vary", "new.price=2,3", "--json")
    assert "--set new.price: is ignored" in both.json()["warnings"][-1]


def test_a_word_in_common_is_no_slip():
    assert "did you mean" not in unknown("key", "drug_cost", ["cost", "entry_cost"])
    assert "did you mean 'entry_cost'" in unknown("key", "Entry_cots", ["cost", "entry_cost"])


COST = {"strategy": "old", "group": "all", "outcome": "cost", "value": 150}
EXPERIMENTS = {
    "sweep": lambda s, name: hepabm.sweep(s, {name: [1, 2, 3]}),
    "tornado": lambda s, name: hepabm.tornado(s, {name: (1, 2)}),
    "threshold": lambda s, name: hepabm.threshold(s, name, (1, 2)),
    "calibrate": lambda s, name: hepabm.calibrate(s, {name: (1, 200)}, [COST], max_evaluations=4),
    "psa": lambda s, name: hepabm.psa(
        s.with_changes({"parameters": {name: {"prior": {"gamma": {"se": 1}}}}}), draws=3
    ),
}


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_an_experiment_says_once_where_its_change_is_lost(experiment):
    scenario = priced({"spare": 1}, OWN)
    for name, words in {"price": "does not reach 'new'", "spare": "has no effect"}.items():
        found = said(EXPERIMENTS[experiment](scenario, name))
        (own,) = [warning for warning in found if warning.startswith(f"{name}: ")]
        assert words in own


def test_a_sweep_warns_once_of_a_slip_at_its_ends():
    table = {"life_table": {"ages": [50, 90], "death_rates": [0.01, 0.2]}}
    scenario = mortal({"survival": table}, age="start", parameters={"start": 60})
    (warning,) = hepabm.sweep(scenario, {"start": [30, 40, 60]}).warnings
    assert "starts at age 50" in warning
    assert warning.endswith("(with start = 30)")
    assert scenario.warnings == scenario.with_values(start=30).with_values(start=55).warnings == []
    assert "from age 40" in scenario.with_values(start=40).warnings[0]


def uncertain(prior=None, **settings):
    own = {"value": 500, "range": [400, 700], "prior": prior or {"gamma": {"se": 100}}}
    usual = {"value": 100, "range": [90, 110], "prior": {"gamma": {"se": 20}}}
    return priced({"price": usual}, {"parameters": {"price": own}}, **settings)


@pytest.mark.parametrize(("solver", "draws"), [("cohort", 2000), ("sojourn", 8)])
def test_a_strategys_own_prior_is_drawn(solver, draws):
    psa = hepabm.psa(uncertain(solver=solver), draws)
    assert list(psa.inputs) == ["price", "new.price"]
    assert psa.cost[:, -1] == pytest.approx(psa.inputs.to_numpy())
    assert psa.scenario.warnings == list(psa.noted) == []
    drawn = psa.inputs["new.price"]
    assert drawn.mean() == pytest.approx(500, abs=4 * 100 / draws**0.5)
    assert drawn.std() == pytest.approx(100, rel=4 / draws**0.5)


def test_a_strategys_own_prior_is_checked():
    with pytest.raises(
        hepabm.InputError, match=r"strategies\.new\.parameters\.price\.prior.*banana"
    ):
        uncertain({"banana": {"se": 1}})


def test_a_strategys_own_parameter_can_be_varied_and_fitted(tmp_path):
    (tmp_path / "s.toml").write_text(uncertain().to_toml())
    scenario = hepabm.load(tmp_path / "s.toml")
    tornado = hepabm.tornado(scenario, strategy="new", versus="old")
    assert tornado.ends.parameter.tolist() == ["new.price"] * 2 + ["price"] * 2
    assert tornado.ends.cost.tolist() == pytest.approx([300, 600, 410, 390])
    assert tornado.warnings == []
    hepabm.calibrate(scenario, ["new.price"], [COST | {"strategy": "new", "value": 650}]).write(
        tmp_path / "fitted.toml"
    )
    fitted = hepabm.load(tmp_path / "fitted.toml")
    assert fitted.input_values == pytest.approx({"price": 100, "new.price": 650}, rel=1e-4)
    assert fitted.inputs["new.price"].range == (400, 700)


def test_a_psa_warns_of_a_value_that_its_prior_ignores():
    changed = {"new.price": 600}
    assert not hepabm.psa(uncertain().with_values(**changed), 3).noted
    stated = uncertain({"gamma": {"mean": 500, "se": 100}}).with_values(**changed)
    assert "new.price: its new value has no effect" in hepabm.psa(stated, 3).noted[0]


def test_a_value_need_not_suit_a_prior_that_is_not_drawn():
    price = {"value": 100, "prior": {"lognormal": {"meanlog": "log(price)", "sdlog": 1}}}
    scenario = priced({"price": price})
    assert scenario.with_values(price=0).warnings == []
    assert hepabm.sweep(scenario, {"price": [0, 1]}).warnings == []
