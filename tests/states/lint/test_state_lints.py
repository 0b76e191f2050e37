import pytest
from state_models import DEAD, mortal, scenario

import hepabm

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

RATE = {"rate": 0.1}
SCAN = {"every": 1, "clear": ["alive"]}
HALVES = {"men": {"share": 0.5}, "women": {}}
COSTLY_MEN = HALVES | {"men": {"share": 0.5, "states": {"alive": {"cost": 2}}}}
DEARER = {"states": {"alive": {"cost": 9}}}


def under(changes, state=None, **settings):
    return mortal(RATE, state, strategies={"old": {}, "new": changes}, **settings)


def ending(name, **state):
    return scenario({"ill": {"to": {name: RATE}}, name: state})


def life_table(*ages, **more):
    return {"life_table": {"ages": ages, "death_rates": [0.01] * len(ages), **more}}


def by_age(ages, values=(1, 2), age=50, **table):
    tables = {"care": {"ages": ages, "values": values, **table}}
    return mortal(RATE, {"cost": "care"}, age=age, tables=tables, horizon=30)


def spliced(at, **settings):
    trial = {"exponential": RATE, "splice": {"at": at, "then": life_table(65, 90)}}
    return mortal({"survival": trial, "clock": "age"}, horizon=40, age=50, **settings)


SLIPS = {
    "strategies.new.states.alvie: nobody can reach it, so it has no effect; did you mean 'alive'": (
        lambda: under({"states": {"alvie": {"cost": 1}}})
    ),
    "groups.men.states.Alive: nobody can reach it, so it has no effect; did you mean 'alive'": (
        lambda: mortal(RATE, groups={"men": {"states": {"Alive": {"cost": 1}}}})
    ),
    "states.ill: nobody can reach": lambda: scenario({"well": {}, "ill": {"to": {"well": RATE}}}),
    "states.dead: has no way out": lambda: ending("dead"),
    "states.LiverDeath: has no way out": lambda: ending("LiverDeath", entry_cost=5),
    "states.gone: has no way out": lambda: ending("gone", utility=0),
    "strategies.new.groups.wmen: has nobody in it, as the others' shares sum to 1; did you mean": (
        lambda: under({"groups": {"wmen": {"age": 1}}}, groups={"women": {"share": 1}})
    ),
    "strategies.new.tests.scna: tests nobody": lambda: scenario(
        {"alive": {}, "ill": {}},
        strategies={"old": {"start": "ill"}, "new": {"tests": {"scna": SCAN | {"clear": ["ill"]}}}},
    ),
    "strategies.new.tests.scans: is added beside 'scan'": lambda: under(
        {"tests": {"scans": SCAN}}, tests={"scan": SCAN}
    ),
    "tests.scan: is never offered": lambda: mortal(RATE, tests={"scan": SCAN | {"every": 12}}),
    "strategies.new.states.alive.cost: does not reach 'men'": lambda: under(
        DEARER, groups=COSTLY_MEN
    ),
    "age: has no effect": lambda: mortal(RATE, age=5, groups={"men": {"age": 6}}),
    "states.alive.tunnel: has no effect": lambda: mortal(RATE, {"tunnel": 2}),
    "survival.hazard_ratio: has no effect": lambda: mortal(
        {"survival": {"fixed": 1, "hazard_ratio": 2}}
    ),
    "dead.hazard_ratio: has no effect": lambda: mortal(
        {"survival": {"fixed": 1}, "hazard_ratio": 2}
    ),
    "starts at age 65, but is read from age 30": lambda: mortal(
        {"survival": life_table(65, 75, 85)}, age=30
    ),
    "starts at age 65, but is read from age 40": lambda: mortal(
        {"survival": life_table(65, 85, age=40)}
    ),
    "ends at age 60, but is read up to age 90": lambda: mortal(
        {"survival": life_table(50, 55, 60)}, age=50, horizon=40
    ),
    "splice.then.life_table: starts at age 65, but is read from age 55": lambda: spliced(55),
    "tables.care: starts at age 70": lambda: by_age([70, 80]),
    "tables.care: ends at age 60": lambda: by_age([50, 60]),
    "cohort_size: is not read by the cohort solver": lambda: mortal(RATE, cohort_size=5),
    "step: is not read by the cohort solver": lambda: mortal(RATE, step=0.5, cycle=1),
    "cycle: is not read by the agents solver": lambda: mortal(RATE, cycle=1, solver="agents"),
    "weights: is not read by the sojourn solver": lambda: mortal(RATE, weights="end").with_changes(
        {"solver": "sojourn"}
    ),
    "states.alive.competing: is not read": lambda: mortal(
        RATE, {"competing": "death_first"}, solver="sojourn"
    ),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_earns_one_warning(words):
    (warning,) = SLIPS[words]().warnings
    assert words in warning


TREATED = {"alive": {"to": {"dead": RATE}}, "treated": {"to": {"dead": RATE}}, "dead": DEAD}
FOUND = {"every": 1, "finds": {"alive": {"sensitivity": 1, "to": "treated"}}}
THIN_TAIL = {"ages": [20, 50, 60], "normal": {"mean": 55, "sd": 8}}


@pytest.mark.parametrize(
    "make",
    [
        lambda: scenario(TREATED, strategies={"old": {}, "new": {"start": "treated"}}),
        lambda: scenario(TREATED, groups=HALVES | {"women": {"start": "treated"}}),
        lambda: scenario(TREATED, tests={"scan": FOUND}),
        lambda: scenario(TREATED, start={"alive": 1, "treated": 0}),
        lambda: ending("cured"),
        lambda: ending("on_diet", utility=0.9),
        lambda: ending("death_row", dead=False),
        lambda: under({"groups": {"men": {"share": 0}}}, groups=HALVES),
        lambda: under({"tests": {"scan": {"first": 99}}}, tests={"scan": SCAN}),
        lambda: under({"tests": {"scan_b": SCAN}}, tests={"scan_a": SCAN}),
        lambda: under({"tests": {"scan2": SCAN}}, tests={"scan1": SCAN}),
        lambda: under({"states": {"alive": {"cost": "time_in_state < 1"}}}, {"tunnel": 2}),
        lambda: under(DEARER | {"groups": {"men": DEARER}}, groups=COSTLY_MEN),
        lambda: mortal(RATE, {"cost": 1}, groups=COSTLY_MEN),
        lambda: mortal({"survival": life_table(50, 80, 85)}, age=THIN_TAIL, horizon=60),
        lambda: spliced(65),
        lambda: by_age([55, 65]),
        lambda: by_age([70, 80], (0, 5)),
        lambda: mortal(RATE, step=0.5, cycle=0.5),
        lambda: mortal(RATE, competing="rates", solver="sojourn"),
    ],
)
def test_a_good_model_earns_none(make):
    assert make().warnings == []


def test_a_misspelt_entry_that_is_refused_is_traced_to_its_name():
    with pytest.raises(hepabm.InputError, match="did you mean 'scan'"):
        under({"tests": {"scna": {"every": 2}}}, tests={"scan": SCAN})


def test_a_namesake_added_by_a_change_outlasts_the_next_change():
    twice = mortal(RATE, tests={"scan": SCAN}).with_changes({"tests": {"Scan": SCAN}})
    assert len(twice.warnings) == 1
    assert twice.with_changes({"horizon": 5}).warnings == twice.warnings
    assert twice.with_changes({"remove": ["tests.Scan"]}).warnings == []
