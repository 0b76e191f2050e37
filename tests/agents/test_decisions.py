"""Patients and centres that answer offers themselves."""

from functools import partial

import numpy as np
import pytest
from agents.regions import assert_same, finished, region
from transplant.programmes import programme

import hepabm
from hepabm import Centre, InputError, Patient, TransplantModel


class Wary(Patient):
    def accepts(self, offer):
        return offer.organ.traits["age"] < 60 and super().accepts(offer)


class Local(Centre):
    def considers(self, offer):
        return offer.distance == 0 and super().considers(offer)


class Fussy(TransplantModel):
    patient_class, centre_class = Wary, Local


def as_formulas(considered="1", accepted="1", **more):
    offers = {
        "considered": f"(distance == 0) * {considered}",
        "accepted": f"(organ.age < 60) * {accepted}",
    }
    return {"offers": offers, **more}


def test_methods_do_what_the_same_formulas_do():
    given = region().to_dict()["offers"]
    expected = region(as_formulas(given["considered"], given["accepted"]))
    assert_same(
        hepabm.run(region(), 2, model=Fussy, spells=True), hepabm.run(expected, 2, spells=True)
    )
    assert_same(finished(Fussy(region(), rng=1, step_days=400)), hepabm.run(expected, 1))


@pytest.mark.parametrize("dropped", [["offers"], ["offers", "allocation"]])
@pytest.mark.parametrize("policy", [None, lambda organ, patients: patients[0]])
def test_they_do_so_without_offers_too(dropped, policy):
    plain = region({"remove": dropped})
    ours = hepabm.run(plain, 1, model=partial(Fussy, policy=policy), spells=True)
    assert_same(ours, hepabm.run(plain.with_changes(as_formulas()), 1, spells=True))


def test_luck_is_uniform_where_the_scenario_has_no_offers():
    class Coin(Patient):
        def accepts(self, offer):
            return offer.number == 1 and offer.luck < 0.3

    model = partial(TransplantModel, patient_class=Coin)
    livers = hepabm.run(programme(100, per_year=32), 2, model=model).livers.iloc[-1]
    offered = livers.used + livers.discarded
    assert abs(livers.used / offered - 0.3) < 4 * np.sqrt(0.21 / (2 * offered))


@pytest.mark.parametrize("policy", [lambda organ, all: all[-1], lambda self, organ, all: all[-1]])
def test_a_subclass_may_hold_the_policy(policy):
    model = type("Mine", (TransplantModel,), {"policy": policy})(programme(livers=0), rng=1)
    *_, last = model.refer(), model.refer()
    assert model.add_liver("O").recipient is last


def test_one_agent_may_have_a_method_of_its_own():
    model = TransplantModel(programme(livers=0), rng=1)
    first, second = model.refer(), model.refer()
    first.accepts = lambda offer: False
    assert model.add_liver("O").recipient is second
    assert model.add_liver("O").state == "discarded"


def test_what_an_agent_does_as_it_answers_follows_the_placing():
    class Insulted(Patient):
        def accepts(self, offer):
            self.leave_list()
            assert self.on_list
            return False

    model = TransplantModel(
        region({"remove": ["offers.considered"]}), rng=1, patient_class=Insulted
    )
    patient = model.refer("children", blood="O")
    assert model.add_liver("O").state == "discarded"
    assert not patient.on_list


@pytest.mark.parametrize(
    "answer, message",
    [
        (lambda self, offer: None, "returned None"),
        (lambda self, offer: 0.7, "offer.luck < p"),
        (lambda self, offer: self.model.add_liver("O"), "cannot bring"),
        (lambda self, offer: self.place, "cannot rank"),
        (lambda self, offer: self.model.fork(), "midst of an event"),
    ],
)
def test_a_slip_in_an_answer_is_named(answer, message):
    model = TransplantModel(
        region(), rng=1, patient_class=type("P", (Patient,), {"accepts": answer})
    )
    with pytest.raises(InputError, match=message):
        model.run_model()


@pytest.mark.slow
def test_every_experiment_takes_a_model():
    two = {"strategies": {"more": {"livers": {"per_year": "2 * livers_per_year"}}}}
    scenario = region({"remove": ["offers"], **two})
    same = scenario.with_changes(as_formulas())
    for experiment, table in (
        (partial(hepabm.sweep, vary={"livers_per_year": [9]}), "summary"),
        (hepabm.tornado, "ends"),
        (partial(hepabm.psa, draws=2), "draws"),
    ):
        ours = experiment(scenario, replications=1, model=Fussy)
        assert getattr(ours, table).equals(getattr(experiment(same, replications=1), table))


@pytest.mark.slow
def test_a_model_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=1, processes=False, dashboard_address=None) as client:
        far = hepabm.run(region(), 2, model=Fussy, scheduler=client)
    assert_same(far, hepabm.run(region(), 2, model=Fussy))


class Deaf(TransplantModel):
    def __init__(self, scenario, strategy, **ignored):
        super().__init__(scenario, strategy, 7)


class Quitter(TransplantModel):
    def step(self):
        self.running = False


@pytest.mark.parametrize(
    "model, message",
    [
        (Wary, "subclass of hepabm.TransplantModel"),
        (Deaf, "passes on"),
        (lambda: None, "takes the keywords"),
        (Quitter, "stopped running in year 0"),
    ],
)
def test_a_model_that_would_give_other_numbers_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        hepabm.run(programme(), 1, model=model)


def test_a_run_with_a_model_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="cannot hold your model"):
        hepabm.run(programme(), 1, model=Fussy, out=tmp_path)
