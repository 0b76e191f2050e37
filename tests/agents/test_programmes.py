"""The Mesa model of a whole programme."""

from collections import Counter

import pytest
from agents.regions import assert_same, finished, region
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant.whole_programmes import whole_programmes

import hepabm
from hepabm import Centre, Organ, Patient, TransplantModel

EVERY_TABLE = {"people": True, "years": True, "spells": True}
VARIANTS = [
    {},
    {"count_existing": True},
    {"horizon": 2},
    {"remove": ["horizon"]},
    {"remove": ["offers"]},
    {"remove": ["offers", "allocation"], "count_existing": True},
]


@pytest.mark.parametrize("seed, changes", list(enumerate(VARIANTS)))
def test_it_gives_the_batchs_tables_to_the_bit(seed, changes):
    scenario = region(changes)
    model = TransplantModel(scenario, rng=seed, step_days=200)
    assert_same(finished(model), hepabm.run(scenario, 1, seed))
    batch = hepabm.run(scenario, 1, seed, **EVERY_TABLE)
    assert_same(model.result(**EVERY_TABLE), batch)
    assert_same(hepabm.run(scenario, 1, seed, model=TransplantModel, **EVERY_TABLE), batch)


@pytest.mark.parametrize("dropped", [["offers"], ["offers", "allocation"]])
def test_a_policy_that_takes_the_first_changes_nothing(dropped):
    scenario = region({"remove": dropped})
    first = scenario.with_changes({"allocation": {"policy": lambda organ, patients: patients[0]}})
    assert_same(hepabm.run(first, 2, **EVERY_TABLE), hepabm.run(scenario, 2, **EVERY_TABLE))


def test_agents_hear_what_the_yearbook_counts():
    heard = Counter()

    class Witness:
        def on_event(self, event):
            heard[type(self).__name__, event.kind] += 1 <= event.time < 3

    classes = {
        "patient_class": type("patient", (Witness, Patient), {}),
        "organ_class": type("organ", (Witness, Organ), {}),
    }
    model = TransplantModel(region(), rng=3, step_days=365.25, **classes)
    model.run_until(3)
    waiting = model.waiting
    table = finished(model, years=True).years
    years = table.groupby("outcome")["mean"].sum()
    assert waiting == table.query("outcome == 'waiting'")["mean"].iloc[-1]
    for outcome, event in {
        "listings": ("patient", "listed"),
        "transplants": ("patient", "transplanted"),
        "retransplants": ("patient", "retransplanted"),
        "removals": ("patient", "removed"),
        "discarded": ("organ", "discarded"),
    }.items():
        assert years[outcome] == heard[event] > 0


def test_agents_show_what_the_spells_record():
    model = TransplantModel(region(), rng=4, step_days=3 * 365.25)
    model.step()
    organs = [organ for organ in model.agents_by_type[Organ] if organ.recipient]
    spells = finished(model, spells=True).spells.query("outcome == 'transplant' and end < 2")
    shown = {(o.recipient.group, o.recipient.person, o.history[0].time - 1): o for o in organs}
    assert set(spells.part) == {"whole", "first", "second"}
    for row in spells.itertuples():
        organ = shown[row.group, row.person, row.end]
        assert (organ.part, organ.centre, organ.traits) == (
            row.part,
            row.organ_centre,
            {"age": row.organ_age},
        )
        assert organ.answers[-1] == (organ.recipient, row.distance, True)
        assert len(organ.answers) == row.offer
        assert (organ.recipient.centre, organ.recipient.traits["weight"]) == (
            row.centre,
            row.weight,
        )


def test_looking_changes_nothing():
    model = TransplantModel(region(), rng=5, step_days=90)
    while model.now < 4.5:
        model.step()
        listed = model.agents_by_type[Patient].select(lambda p: p.on_list)
        assert {p for p in listed if p.place} == {p for p in listed if p.state != "paused"}
        assert sum(c.waiting for c in model.agents_by_type[Centre]) == len(listed) == model.waiting
    assert_same(finished(model), hepabm.run(region(), 1, 5))


def test_no_agent_is_made_until_someone_looks_and_its_number_is_the_same():
    early, late = (TransplantModel("norway", rng=1, step_days=200) for _ in range(2))
    held = early.agents
    for model in (early, late):
        model.run_until(2)
    assert not late._bridge.agents
    assert [*map(repr, held)] == [*map(repr, late.agents)]


class Default(Patient):
    def accepts(self, offer):
        return super().accepts(offer)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hepabm.InputWarning")
@settings(max_examples=8)
@given(whole_programmes.map(hepabm.Scenario), st.integers(0, 99))
def test_generated_programmes_give_the_batchs_numbers(scenario, seed):
    batch = hepabm.run(scenario, 1, seed, **EVERY_TABLE)
    assert_same(hepabm.run(scenario, 1, seed, model=TransplantModel, **EVERY_TABLE), batch)
    model = TransplantModel(scenario, rng=seed, step_days=999, patient_class=Default)
    assert (finished(model).totals[0, 0] == batch.totals[0, 0]).all()
