"""The Mesa model, as a teacher would use it."""

import gc
import sys
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant.programmes import fixed, programme, small_scenarios

import hepabm
from hepabm import Donor, InputError, Organ, Patient, TransplantModel


def stepped(steps, *arguments, **keywords):
    model = TransplantModel(*arguments, **keywords)
    for _ in range(steps):
        model.step()
    return model


@pytest.fixture
def busy():
    return stepped(100, "norway", "deceased", rng=1, livers_per_year=80)


@pytest.mark.parametrize("strategy, replication", [("deceased", 0), ("living", 2)])
def test_run_to_its_end_it_gives_the_batch_result(strategy, replication):
    batch = hepabm.run("norway", 3, seed=5, people=True)
    model = TransplantModel("norway", strategy, rng=5, replication=replication, step_days=90)
    model.run_model()
    result = model.result(people=True)

    s = batch.strategies.index(strategy)
    assert np.array_equal(result.totals[0, 0], batch.totals[replication, s])
    same = batch.people.query("replication == @replication and strategy == @strategy")
    assert np.array_equal(result.people.died, same.died)
    assert model.now - 90 / 365.25 < same.died.max() <= model.now


@settings(max_examples=30)
@given(small_scenarios(), st.integers(0, 99), st.sampled_from([30, 400]))
def test_agents_live_the_lives_that_the_batch_reports(scenario, seed, step_days):
    deaths = []

    class Mourned:
        def on_event(self, event):
            if event.kind == "died" and self.counted:
                deaths.append(event.time)

    classes = {
        "patient_class": type("P", (Mourned, Patient), {}),
        "donor_class": type("D", (Mourned, Donor), {}),
    }
    model = TransplantModel(scenario, rng=seed, step_days=step_days, **classes)
    model.run_model()
    batch = hepabm.run(scenario, 1, seed, threads=1, people=True)
    assert np.array_equal(model.result().totals, batch.totals)
    pd.testing.assert_frame_equal(model.result().livers, batch.livers)
    assert deaths == pytest.approx(sorted(batch.people.died))


def test_agents_say_who_they_are_and_whose_liver_they_got(busy):
    patients = busy.agents_by_type[Patient]
    grafted = patients.select(lambda p: p.state == "grafted")
    assert len(grafted) > 50
    for patient in grafted:
        assert patient.organ.recipient is patient is patient.donor.recipient
        assert patient.organ in busy.agents_by_type[Organ]
        assert patient.organ.blood in ("O", patient.blood) or patient.blood == "AB"
        assert [event.kind for event in patient.history][:3] == [
            "referred",
            "listed",
            "transplanted",
        ]
        assert patient.place is None
    assert busy.waiting == len(patients.select(lambda p: p.on_list)) == len(busy.queue("O")) > 5
    assert [p.places["O"] for p in busy.queue("O")] == list(range(1, busy.waiting + 1))
    assert busy.queue("O") == sorted(busy.queue("O"), key=lambda p: (not p.urgent, p.listed))


def test_a_model_shows_where_it_stands():
    model = hepabm.TransplantModel("norway", "living", rng=1, step_days=365.25 / 4)
    model.step()
    assert repr(model) == "<TransplantModel: 'norway' under 'living', year 0.25>"


def test_inspecting_an_agent_does_not_reveal_its_future():
    # Two worlds that are the same until year 3 must look the same in year 2.
    def look(lifetime):
        scenario = programme(death_clock=fixed(lifetime), graft_survival=fixed(lifetime))
        return [
            {
                name: repr(getattr(agent, name))
                for name in dir(agent)
                if name not in ("model", "random", "rng", "scenario", "_ids") and name[:2] != "__"
                if not callable(getattr(agent, name))
            }
            for agent in stepped(104, scenario, rng=1).agents
        ]

    assert look(3) == look(50) != []


def test_the_dead_and_exported_stay_for_one_step():
    model = stepped(1, programme(livers=100), rng=1, step_days=100)
    gone = list(model.agents.select(lambda agent: agent.state in ("dead", "exported")))
    assert {type(agent) for agent in gone} >= {Donor, Organ}
    model.step()
    assert not any(agent in model.agents for agent in gone)


def test_an_urgent_patient_gets_the_liver_that_is_added(busy):
    last = busy.queue("O")[-1]
    assert last.places["O"] > 5
    last.make_urgent()
    ahead = sum(p.urgent and p.listed < last.listed for p in busy.queue("O"))
    assert last.places["O"] == ahead + 1
    recipients = [busy.add_liver("O").recipient for _ in range(ahead + 1)]
    assert recipients[-1] is last
    while busy.waiting:
        busy.add_liver("O")
    assert busy.add_liver("O").state == "exported"
    with pytest.raises(InputError, match="not on the list"):
        last.make_urgent()
    with pytest.raises(InputError, match="blood group 'C'"):
        busy.add_liver("C")


def test_a_subclass_reacts_at_the_moment_of_its_event():
    class Lucky(Patient):
        def on_event(self, event):
            assert event.time == self.model.now
            if event.kind == "listed":
                self.model.add_liver(self.blood)

    model = TransplantModel(programme(livers=0), rng=1, patient_class=Lucky, step_days=100)
    assert len(model.agents_by_type[Patient]) == 0
    model.step()
    assert list(model.agents_by_type[Patient]) == list(model.agents_by_type[Lucky]) != []
    model.run_model()
    result = model.result()
    assert result.samples("transplants") == result.samples("people") > 0
    assert result.samples("wait_days") == 0


def test_a_living_donor_is_an_agent_under_every_strategy():
    for strategy, donated in (("palliative", False), ("living", True)):
        model = stepped(2, "norway", strategy, rng=1, step_days=365, ncrlm_per_year=10)
        living = model.agents_by_type[Donor].select(lambda donor: donor.living)
        assert len(living) > 5
        assert all((donor.recipient is donor.patient) == donated for donor in living)


def test_mesa_collects_and_batch_runs_it():
    model = TransplantModel("norway", rng=1)
    model.datacollector = mesa.DataCollector(agenttype_reporters={Patient: {"place": "place"}})
    for _ in range(20):
        model.step()
    assert model.datacollector.get_agenttype_vars_dataframe(Patient).place.max() >= 1

    parameters = {"scenario": "single-queue", "livers_per_year": [0, 500]}
    rows = mesa.batch_run(TransplantModel, parameters, max_steps=30, display_progress=False)
    scarce, plentiful = sorted(rows, key=lambda row: row["livers_per_year"])
    assert scarce["transplants"] == 0 < plentiful["transplants"]
    assert scarce["waiting"] > plentiful["waiting"]


def test_the_cores_records_are_freed_with_their_model():
    scenario = hepabm.load("norway")  # once, or the cache of plans would fill with its copies

    def live():
        model = TransplantModel(scenario, rng=1, step_days=3000)
        model.step()
        model.release()
        del model
        gc.collect()
        return sys.getallocatedblocks()

    before = live()
    assert live() - before < 500  # a model has over 2,000 records


def test_a_finished_model_is_freed():
    model = TransplantModel(programme(), rng=1, step_days=1000)
    model.run_model()
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"strategy": "decesed"}, "did you mean 'deceased'"),
        ({"step_days": 0}, "step_days is 0"),
        ({"rng": -1}, "rng is -1"),
        ({"seed": 1}, "rng="),
        ({"liver_per_year": 3}, "did you mean 'livers_per_year'"),
        ({"patient_class": Donor}, "subclass of hepabm.Patient"),
        ({"policy": "score"}, "must be a function"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        TransplantModel("norway", **keywords)


def test_there_is_no_result_before_the_end(busy):
    with pytest.raises(InputError, match="run_model"):
        busy.result()
