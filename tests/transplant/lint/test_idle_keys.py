"""A key is warned of just when changing it changes no number. The simulation is the judge."""

import numpy as np
import pytest
from transplant.programmes import SEVERITY, exponential, fixed, programme

import hepabm
from hepabm.scenario.changes import merge

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

MIXED = {"O": 0.5, "B": 0.5}
DONOR = {"group": "donors", "survival": fixed(9)}
RECORDED = {"listed": [i / 10 for i in range(40)], "blood": ["O", "B"] * 20, "score": [9, 25] * 20}
LIVERS = {"recorded": {"time": [i / 4 for i in range(20)], "blood": ["O"] * 20}}
TWO = {"one": {"share": 0.5, "surgical_death": 0.1}, "two": {"share": 0.5, "surgical_death": 0}}
TWO["two"]["exception_points"] = 0
SETTINGS = {
    "plain": {},
    "rich": {"blood": MIXED, "dropout": 0.3, "graft_failure": 0.3, "severity": SEVERITY}
    | {"allocation": {"abo": "restricted_o", "ranking": "score"}},
    "never listed": {"pathway": "never_listed", "dropout": 0.3, "severity": SEVERITY},
    "living": {"pathway": "living_donor", "work_up": fixed(0.1), "donor": DONOR},
    "donors followed": {"work_up": fixed(0.1), "donor": DONOR},
    "recorded": {"recorded": RECORDED, "livers": LIVERS},
    "diagnoses": {"diagnoses": TWO},
}
PATIENTS = {
    "urgent": 0.5,
    "dropout": 0.6,
    "surgical_death": 0.4,
    "graft_failure": 0.6,
    "dropout_clock": fixed(7),
    "relisted_clock": fixed(0.001),
    "graft_survival": exponential(20),
    "work_up": fixed(0.9),
    "payoffs.waiting.cost": 5,
    "payoffs.unlisted.cost": 5,
    "payoffs.relisted.cost": 5,
    "payoffs.graft.cost": 5,
    "payoffs.transplant_cost": 5,
    "payoffs.retransplant_cost": 5,
    "donor.operation_cost": 5,
    "donor.surgical_death": 0.5,
    "donor.donating.cost": 5,
    "severity.graft.per_point": 0.5,
}


def nested(place, value):
    for key in reversed(place.split(".")):
        value = {key: value}
    return value


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_key_is_warned_of_just_when_it_has_no_effect(setting):
    given = {"livers": 6} | SETTINGS[setting]
    keys = {f"patients.{key}": value for key, value in PATIENTS.items()}
    keys["allocation.high_score"] = 10
    if "recorded" in given:
        keys |= {"livers.blood": {"B": 1}, "patients.blood": {"A": 1}}
    strategies = {
        key: nested(key, value)
        for key, value in keys.items()
        if all(part in given for part in ("donor", "severity") if f".{part}." in key)
    }
    scenario = programme(strategies={"base": {}} | strategies, **given)
    totals = hepabm.run(scenario, 3, threads=1).totals
    idle = {key for i, key in enumerate(strategies, 1) if np.allclose(totals[:, i], totals[:, 0])}
    warned = {key for key in strategies if f"strategies.{key}." in " ".join(scenario.warnings)}
    assert warned == idle


@pytest.mark.parametrize(
    ("words", "given"),
    [
        ("exception_points: has no effect", {"exception_points": 5}),
        ("allocation.abo: has no effect", {"allocation": {"abo": "identical"}}),
        (
            "strategies.b.counted_years: is 9, but 5 under 'a'",
            {"strategies": {"a": {}, "b": {"counted_years": 9}}},
        ),
        (
            "strategies.b.groups.patients.exception_points: does not reach 'two'",
            {"diagnoses": TWO, "severity": SEVERITY, "allocation": {"ranking": "score"}}
            | {"strategies": {"a": {}, "b": {"patients": {"exception_points": 3}}}},
        ),
        (
            "graft_survival.life_table: starts at age 50, but is read from age 0",
            {"graft_survival": {"life_table": {"ages": [50, 90], "death_rates": [0.01, 0.2]}}},
        ),
    ],
)
def test_other_slips(words, given):
    (warning,) = programme(**given).warnings
    assert words in warning


def test_a_key_that_another_strategy_needs_is_no_slip():
    living = {"patients": {"pathway": "living_donor"}}
    given = merge(SETTINGS["donors followed"], {"donor": {"operation_cost": 1}, "urgent": 0.1})
    assert programme(strategies={"a": {}, "b": living}, **given).warnings == []


def test_a_misspelt_group_is_traced_to_its_name():
    with pytest.raises(hepabm.InputError, match="did you mean 'patients'"):
        programme(strategies={"b": {"groups": {"patiens": {"urgent": 0.1}}}})
