"""What laying one thing over another drops or keeps unasked, and other slips of a newcomer's."""

import pickle
import re
import tomllib
from math import exp

import pytest
from pytest import approx
from state_models import total

import hepabm
from hepabm.scenario.changes import changed

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

TABLE = "{ ages = [0, 75, 85], death_rates = [0.02, 0.1, 0.3] }"
MODELS = {
    "curves": f"""
        model = "partitioned"
        horizon = 40
        cycle = "1 month"
        age = 65
        discounting = {{ rate = 0.035, health = 0.015 }}
        curves.os = {{ exponential.rate = 0.05, splice = {{ at = 10, then.life_table = {TABLE} }} }}
        states.alive.until = "os"
        """,
    "states": """
        model = "states"
        solver = "sojourn"
        horizon = 20
        age = 60
        start = "ill"
        states.dead.dead = true
        states.ill.to.worse = { rate = 0.1, hazard_ratio = 2 }
        states.ill.to.dead = { survival.gompertz = { shape = 0.09, rate = 1e-5 }, clock = "age" }
        states.worse.to.dead.survival = { exponential = { rate = 0.03, unit = "months" }, cap = 9 }
        """,
    "programme": """
        model = "transplant"
        burn_in = 3
        counted_years = 2
        horizon = 5
        livers.per_year = 20
        allocation.classes = ["centre.region == organ.centre.region"]
        allocation.suitable = "weight > 20 or sex == 'male'"
        centres.city = { at = [50, 8], referrals = 70, traits.region = "inland" }
        centres.port = { at = [53, 10], referrals = 30, traits.region = "coast" }
        centres.cape = { at = [54, 9], referrals = 20, traits.region = "coast" }
        [groups.g]
        per_year = 30
        start = "ill"
        traits.weight = { normal = { mean = 80, sd = 15 }, low = 40 }
        traits.sex.shares = { female = 0.4, male = 0.6 }
        states.dead.dead = true
        states.well.to.dead.rate = 0.05
        states.failed.to.dead.rate = 9
        states.ill = { list = "active", to.dead.rate = 0.3 }
        """.replace("0.3 }", "0.3, surgery.then = { dead = 0.02, failed = 0.05, well = {} } }"),
}
OS, ILL = "curves.os", "states.ill"
WORSE = "states.worse.to.dead.survival"
TWO_CENTRES = "centres = { city.at = [50, 8], port.at = [53, 10] }"
COUNTED = {"count_existing": True}

# The model, the change, and the words of its warning. Any of them may be a strategy's change.
SURPRISES = [
    ("curves", f"{OS}.weibull = {{ shape = 1, rate = 0.05 }}", "curves.os: ~ drops splice"),
    ("curves", f"{OS}.splice = {{ at = 3, then.exponential.rate = 0.05 }}", "to life_table at 10"),
    ("states", f"{WORSE}.exponential.rate = 0.2", "keeps unit = 'months'"),
    ("states", f"{WORSE}.exponential.mean = 4", "keeps unit = 'months'"),
    ("states", f"{WORSE}.lognormal = {{ meanlog = 1, sdlog = 1 }}", "drops cap = 9"),
    ("states", f"{ILL}.to.worse.survival.exponential.mean = 9", "keeps hazard_ratio = 2"),
    ("states", f"{ILL}.to.dead.survival.exponential.mean = 9", "keeps clock = 'age'"),
    ("programme", "groups.g.traits.weight.normal = { mean = 25, sd = 8 }", "low = 40 ~ 97%"),
    ("programme", "groups.g.traits.weight.normal.mean = 40", "low = 40 ~ 50%"),
    ("programme", "groups.g.traits.weight.gamma = { shape = 9, scale = 9 }", "drops low = 40"),
    ("programme", TWO_CENTRES, "'cape' stays open"),
    (
        "programme",
        f"groups.g.{ILL}.surgery.then = {{ dead = 0.01, well = {{}} }}",
        "'failed' keeps",
    ),
    (
        "programme",
        "centres.Port = { at = [53, 10], referrals = 9, traits.region = 'coast' }",
        "'port'",
    ),
    (
        "programme",
        "centres.prot = { at = [53, 10], referrals = 9, traits.region = 'coast' }",
        "'port'",
    ),
    ("programme", "centres.isle = { at = [55, 9], traits.region = 'coast' }", "its weight is 1"),
    ("programme", "centres.city.traits.region = 'Coast'", "'Coast' and 'coast'"),
    ("programme", "centres.city.traits.region = 'caost'", "'caost' and 'coast'"),
    ("programme", "allocation.suitable = 'weight > 50 and 1 or 2'", "bare number"),
    ("programme", "allocation.suitable = '0.5 if weight > 90 else 1'", "a yes or a no"),
    ("programme", f"groups.g.{ILL}.cost = '9 if time_in_state < 90 else 1'", "divide by 365.25"),
    ("states", f"{ILL}.cost = '9 if time < 36 else 1'", "`time` with 36 ~ months"),
    ("states", f"{ILL}.cost = '9 * (age > 60 or 61)'", "bare number 61"),
    ("states", f"{ILL}.utility = '0.8 if age < 23000 else 0.7'", "`age` with 23000"),
    ("curves", f"{OS}.splice.then.life_table.age = 50", "from age 50 ~ cohort's age is 65"),
]
MEANT = [
    ("curves", f"{OS}.exponential.rate = 0.04"),
    ("curves", f"{OS}.splice.at = 5"),
    ("curves", f"{OS}.splice.then.exponential.rate = 0.2"),
    ("curves", f"remove = ['{OS}.splice']\n{OS}.weibull = {{ shape = 1, rate = 0.05 }}"),
    ("states", f"{WORSE}.exponential = {{ rate = 0.2, unit = 'years' }}"),
    ("states", f"{WORSE} = {{ lognormal = {{ meanlog = 1, sdlog = 1 }}, cap = 9 }}"),
    ("states", f"{ILL}.to.worse.rate = 0.2"),
    ("states", f"{ILL}.to.dead.rate = 0.2"),
    ("states", f"{ILL}.cost = '9 if time < 10 and time_in_state < 90 / 365.25 else 1'"),
    ("programme", "groups.g.traits.weight.normal = { mean = 70, sd = 14 }"),
    ("programme", "groups.g.traits.weight = { normal = { mean = 25, sd = 8 }, low = 40 }"),
    ("programme", "centres.port.at = [53, 11]"),
    ("programme", "remove = ['centres.cape']"),
    ("programme", "centres.fort = { at = [55, 9], referrals = 9, traits.region = 'toast' }"),
    ("programme", f"groups.g.{ILL}.surgery.then.dead = 0.01"),
]


def build(model, **more):
    return hepabm.Scenario(changed(tomllib.loads(MODELS[model]), more))


def as_strategy(model, change, **more):
    return build(model, strategies={"old": {}, "new": tomllib.loads(change)}, **more)


def as_change(model, change):
    return build(model).with_changes(tomllib.loads(change))


def says(scenario, words):
    pattern = ".*".join(map(re.escape, words.split(" ~ ")))
    return any(re.search(pattern, warning) for warning in scenario.warnings)


@pytest.mark.parametrize("lay", [as_strategy, as_change])
@pytest.mark.parametrize(("model", "change", "words"), SURPRISES)
def test_a_surprise_is_named(lay, model, change, words):
    assert says(lay(model, change), words)


@pytest.mark.parametrize("lay", [as_strategy, as_change])
@pytest.mark.parametrize(("model", "change"), MEANT)
def test_what_is_meant_passes_in_silence(lay, model, change):
    assert lay(model, change).warnings == []


def test_a_side_effect_is_remembered_until_its_key_is_changed(tmp_path):
    (tmp_path / "a.toml").write_text("format = 1\n" + MODELS["curves"])
    (tmp_path / "b.toml").write_text(f"format = 1\nextends = 'a.toml'\n{SURPRISES[0][1]}")
    swapped = hepabm.load(tmp_path / "b.toml")
    for copy in (swapped.with_changes({"title": "t"}), pickle.loads(pickle.dumps(swapped))):
        assert says(copy, "drops splice")
    splice = build("curves").to_dict()["curves"]["os"]["splice"]
    mended = swapped.with_changes({"curves": {"os": {"splice": splice}}})
    assert mended.warnings == []
    assert hepabm.run(mended).totals == approx(hepabm.run(build("curves")).totals)


def test_a_family_in_the_wrong_place_is_refused():
    with pytest.raises(hepabm.InputError, match="unknown key 'weibull'"):
        as_change("states", f"{ILL}.to.worse.weibull = {{ shape = 1, scale = 2 }}")


def test_a_new_rate_that_misses_health_is_named():
    assert says(as_change("curves", "discounting.rate = 0"), "does not reach health")


def test_a_change_that_every_strategy_overrides_is_named():
    both = {name: {"states": {"ill": {"cost": cost}}} for name, cost in [("a", 1), ("b", 2)]}
    scenario = build("states", strategies=both).with_changes({"states": {"ill": {"cost": 9}}})
    assert says(scenario, "states.ill.cost: has no effect, as every strategy has its own")


@pytest.mark.parametrize("follows", [True, False])
def test_a_new_value_under_a_prior_that_ignores_it_is_named(follows):
    prior = {"gamma": {"se": 1} if follows else {"shape": 4, "scale": 0.5}}
    uses = {"parameters": {"k": {"value": 2, "prior": prior}}, "states": {"ill": {"cost": "k"}}}
    scenario = build("states", **uses).with_changes({"parameters": {"k": 5}})
    assert says(hepabm.psa(scenario, 3), "k: its new value has no effect") != follows


def test_a_group_is_laid_over_the_model_by_the_same_rule():
    groups = {"a": {"share": 0.5}, "b": tomllib.loads(f"{WORSE}.exponential.rate = 0.2")}
    assert says(build("states", groups=groups), "groups.b.states ~ keeps unit")


def test_remove_gives_the_right_values():
    change = f"remove = ['{WORSE}']\n{WORSE}.exponential.rate = 0.2"
    years = total(hepabm.run(as_strategy("states", change, start="worse")), "life_years")
    assert years[1] == approx((1 - exp(-0.2 * 20)) / 0.2, rel=1e-4)
    spells = hepabm.run(
        as_strategy("programme", "remove = ['centres.cape']"), 1, spells=True
    ).spells
    assert set(spells.centre[spells.strategy == "new"]) == {"city", "port"}
    with pytest.raises(hepabm.InputError, match=r"'new': remove: .* did you mean 'cape'"):
        as_strategy("programme", "remove = ['centres.cap']")


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ("livers.per_year = { starts = [0], values = [30] }", "livers.per_year"),
        ("allocation.rank = ['weight']", "allocation.rank"),
        ("allocation.rank = ['weight * (year > -1)']", "allocation.rank"),
        ("offers.accepted = 0.5", "offers.accepted"),
        ("g.states.ill.to.dead.hazard_ratio = 0.5", "groups.g.states.ill.to.dead.hazard_ratio"),
        ("livers.per_year = { starts = [0, '1 day'], values = [20, 30] }", None),
        ("allocation.rank = ['weight if year >= 0 else 0']", None),
        ("offers.accepted = '1 - 0.5 * (year >= 0)'", None),
        ("g.states.ill.cost = 5", None),
        ("groups.h = { per_year = 5, start = 'a', states.a.cost = 1 }", "groups.h"),
        (
            "[groups.h]\nper_year = { starts = [0, 1], values = [0, 5] }\nstart='a'\nstates.a={}",
            None,
        ),
        ("starts = 0\nlivers.per_year = 30", None),
    ],
)
def test_a_head_start_in_the_burn_in_is_warned_of(change, place):
    scenario = as_strategy("programme", change, **COUNTED)
    if place:
        assert says(scenario, f"strategies.new: differs from 'old' in {place} ~ starts = 0")
        assert scenario.only("new").warnings == as_strategy("programme", change).warnings == []
    else:
        assert scenario.warnings == []


@pytest.mark.parametrize(
    ("change", "twins"),
    [
        ("", True),
        ("label = 'a drug'\nstates.ill.to.worse.rate = 0.1", True),
        ("parameters.k = 2", True),
        ("parameters.k = { value = 2, range = [1, 2] }", False),
        ("states.ill.to.worse.hazard_ratio = 'k'", False),  # an experiment may part them
    ],
)
def test_twin_strategies_are_warned_of(change, twins):
    uses = {"parameters": {"k": 2}, "states": {"ill": {"cost": "k"}}}
    assert says(as_strategy("states", change, **uses), "new: is the same model as 'old'") == twins


def with_a_life(group=None, life=None, **settings):
    life = life or as_strategy("states", f"{ILL}.cost = 100", discounting={"rate": 0.03})
    groups = {"g": {"life": life, "per_year": 20, **(group or {})}}
    sections = {"counted_years": 2, "livers": {"per_year": 0}, "groups": groups}
    return hepabm.Scenario({"model": "transplant", **sections, **settings})


def test_a_life_keeps_its_discount_rate_for_what_the_programme_leaves_out():
    usual, changed = (
        hepabm.run(x, 2) for x in (with_a_life(), with_a_life(discounting={"cost": 0}))
    )
    assert (total(changed, "qalys_discounted") == total(usual, "qalys_discounted")).all()
    assert total(changed, "cost_discounted") == approx(total(usual, "cost"))


def test_a_life_brings_what_its_strategies_remove():
    scenario = with_a_life(life=as_strategy("states", f"remove = ['{ILL}.to.dead']"))
    exits = [model.context.lives["g"].exits("ill") for model in scenario.definitions.values()]
    assert exits == [["worse", "dead"], ["worse"]]


def test_a_dated_strategy_has_a_past_that_follows_no_strategy_of_the_life():
    with pytest.raises(hepabm.InputError, match=r"groups.g.states.ill.cost: .* cannot change"):
        with_a_life(strategies={"old": {}, "new": {"starts": 1}})
    dated = with_a_life({"life_strategy": "new"}, strategies={"a": {"starts": 1}})
    assert dated.past.context.lives["g"].states["ill"].cost({}) == 100


def test_a_group_is_laid_over_its_life_by_the_same_rule():
    assert with_a_life().warnings == []
    assert says(with_a_life({"life_strategy": "new"}), "new: is the same model as 'old'")
    assert says(with_a_life(tomllib.loads(f"{WORSE}.fixed = 2")), "groups.g.states ~ drops cap")


def test_a_parameter_that_python_may_read_is_not_called_unused():
    class Picky(hepabm.Centre):
        def considers(self, offer):
            return self.model.parameter("open") > 0

    class Model(hepabm.TransplantModel):
        centre_class = Picky

    scenario = build("programme", parameters={"open": 1})
    result = hepabm.sweep(scenario, {"open": [0, 1]}, replications=1, model=Model, threads=1)
    assert says(scenario, "parameters.open: nothing uses it")
    assert result.warnings == []


def test_check_shows_what_each_strategy_changes(cli, tmp_path):
    change = (
        f"parameters.k = 3\n{WORSE}.weibull = {{ shape = 1, scale = 2 }}\n{ILL}.to.worse.rate = 1"
    )
    uses = {"parameters": {"k": 2}, "states": {"ill": {"cost": "50 * k"}}}
    (tmp_path / "s.toml").write_text(as_strategy("states", change, **uses).to_toml())
    lines = [" ".join(line.split()) for line in cli("check", "s.toml").out.splitlines()]
    assert set(lines) >= {
        "old changes nothing.",
        "parameters.k 2 -> 3",
        "states.ill.cost 100 -> 150, as it follows k",
        "states.ill.to.worse.rate 0.1 -> 1",
        "states.ill.to.worse.hazard_ratio kept: 2",
        f"{WORSE}.cap dropped: 9",
        f"{WORSE}.weibull.scale added: 2",
    }
    dated = as_strategy("programme", "starts = '6 months'")
    assert dated.changes("new") == [("starts", "0.5 years from the present")]


def test_a_programme_s_formulas_may_come_in_any_order():
    formulas = {"price": "2 * part", "part": 7}
    scenario = build(
        "programme", formulas=formulas, groups={"g": {"states": {"ill": {"cost": "price"}}}}
    )
    assert scenario.definitions["base"].context.lives["g"].states["ill"].cost({}) == 14


def test_an_override_may_read_a_new_formula():
    base = build("states", formulas={"price": 1}, states={"ill": {"entry_cost": "price"}})
    scenario = base.with_changes({"formulas": {"part": 7, "price": "2 * part"}})
    assert total(hepabm.run(scenario), "cost") == approx(14)
