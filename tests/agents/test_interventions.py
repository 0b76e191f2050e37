"""Changes in mid-run, forks, and warnings of what cannot reach the core."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from agents.regions import assert_same, finished, region
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant.programmes import fixed, programme

import hepabm
from hepabm import InputError, InputWarning, Patient, StateModel, TransplantModel

STILL = {
    "burn_in": 0,
    "livers": {"per_year": 0},
    "groups": {"adults": {"per_year": 0}, "children": {"per_year": 0}},
    "remove": ["offers"],
}
COPIERS = [lambda m: m.fork(), copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]


def empty(scenario=None, **how):
    return TransplantModel(scenario or region(STILL), rng=1, step_days=365.25, **how)


def ill(model, **facts):
    patient = model.refer("adults", blood="O", **facts)
    patient.move_to("ill")
    return patient


def test_a_referral_has_what_is_given_and_draws_the_rest_from_that():
    model = empty()
    for sex, weight in (("female", 60), ("male", 80)) * 4:
        patient = ill(model, sex=sex, age=61, centre="coast", score=33)
        assert patient.traits == {"sex": sex, "age": 61, "weight": weight}
        assert (patient.centre, patient.score, patient.blood) == ("coast", 33, "O")
    assert model.add_liver("O", age=44, centre="hills").traits["age"] == 44
    assert finished(model).samples("people") == 8


def test_score_centre_and_traits_reorder_the_list():
    model = empty()
    a, b = (ill(model, score=20, centre="coast", weight=60) for _ in range(2))

    def first():
        other = model.fork()
        return other.add_liver("O", centre="coast").recipient.person

    assert first() == a.person
    b.traits["weight"] = 61
    assert first() == b.person
    b.centre = model.centres["hills"]
    assert first() == a.person
    b.score = 30
    assert first() == b.person
    b.move_to("paused")
    assert first() == a.person


def test_a_changed_trait_is_paid_for_from_then_on():
    frozen = {"to": {state: {"rate": 0} for state in ("paused", "well", "dead")}}
    model = empty(region(STILL).with_changes({"groups": {"adults": {"states": {"ill": frozen}}}}))
    patient = ill(model, weight=50, age=40)
    model.step()
    assert patient.traits["age"] == 41
    patient.traits["weight"] = 70
    model.step()
    patient.leave_list()
    assert model.add_liver("O").state == "exported"
    result = finished(model)
    assert result.samples("cost") == pytest.approx(500 + 3 * 700)
    assert [result.samples(o).item() for o in ("removals", "wait_days")] == [1, 730.5]


@pytest.mark.filterwarnings("ignore::hepabm.InputWarning")
@pytest.mark.parametrize("life", ["states", "clocks"])
def test_a_changed_score_sets_the_hazard_from_then_on(life):
    if life == "states":
        stay = {"to": {"paused": {"rate": 0}, "well": {"rate": 0}}}
        adults = {"states": {"ill": stay}, "severity": {"changes": {"shares": [1, 0]}}}
        model = empty(region(STILL).with_changes({"groups": {"adults": adults}}))
        patients = [ill(model, score=10) for _ in range(1500)]
    else:
        death = {"rate": 1 / 6, "per_point": np.log(4) / 30, "at_score": 10}
        severity = {"scores": {"values": [10], "shares": [1]}, "death": death}
        model = empty(programme(0, per_year=0, death_clock=None, severity=severity))
        patients = [model.refer() for _ in range(1500)]
    model.step()
    living = [patient for patient in patients if patient.alive]
    for patient in living:
        patient.score = 40
    model.step()
    share = np.mean([patient.alive for patient in living])
    assert abs(share - np.exp(-40 / 60)) < 4 * 0.5 / np.sqrt(len(living))


def test_someone_with_clocks_who_leaves_has_waited_but_did_not_die_waiting():
    payoffs = {"waiting": {"cost": 100}, "unlisted": {"cost": 10}, "graft": {"cost": 1}}
    model = empty(programme(0, per_year=0, death_clock=fixed(3), payoffs=payoffs))
    patient = model.refer()
    model.step()
    patient.leave_list()
    assert (patient.state, model.add_liver("O").state) == ("unlisted", "exported")
    result = finished(model, people=True)
    outcomes = [result.samples(o).item() for o in ("cost", "wait_days", "waitlist_deaths")]
    assert outcomes == [120, 365.25, 0]
    assert list(result.people.fate) == ["removed"]


@pytest.mark.parametrize("rate", [0, 10, 70])
def test_a_change_of_supply_is_the_scenarios_own_step(rate):
    model = TransplantModel(region(), rng=2, step_days=365.25)
    model.run_until(2)
    model.set_supply(rate)
    assert model.supply == rate
    stepped = region({"livers": {"per_year": {"starts": [0, 1], "values": [25, rate]}}})
    assert_same(finished(model), hepabm.run(stepped, 1, 2))


class Moody(Patient):
    refusals = 0

    def accepts(self, offer):
        self.refusals += (mood := self.random.random() < 0.3)
        return not mood

    def step(self):
        if self.on_list and self.refusals:
            self.centre = "coast"


DEEDS = [
    lambda model, patient: patient.leave_list(),
    lambda model, patient: patient.make_urgent(),
    lambda model, patient: setattr(patient, "score", 31),
    lambda model, patient: patient.traits.update(weight=99),
    lambda model, patient: patient.group == "adults" and patient.move_to("paused"),
    lambda model, patient: patient.group == "adults" and patient.move_to("dead"),
    lambda model, patient: model.refer(patient.group),
    lambda model, patient: model.add_liver("O"),
    lambda model, patient: model.set_supply(model.supply + 9),
]


@settings(max_examples=5)
@given(st.integers(0, 99), st.permutations(DEEDS), st.sampled_from(COPIERS))
def test_after_any_deeds_the_books_agree_and_a_copy_has_the_same_future(seed, deeds, copier):
    scenario = region({"burn_in": 0, "counted_years": 4})
    model = TransplantModel(scenario, rng=seed, step_days=90, patient_class=Moody, step_agents=True)
    for deed in deeds:
        model.step()
        for patient in model.queue("O")[-1:]:
            deed(model, patient)
    twin = copier(model)
    result = finished(model)
    assert twin.now < model.now
    assert_same(finished(twin), result)
    assert [*map(repr, twin.agents)] == [*map(repr, model.agents)]
    assert all(agent.model is twin for agent in twin.agents)
    for tally in ("transplants", "retransplants", "waitlist_deaths"):
        assert getattr(model, tally) == result.samples(tally)


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_a_cohort_goes_its_own_way(copier):
    few = hepabm.load("sick-sicker").with_changes({"solver": "agents", "cohort_size": 10})
    model = StateModel(few, rng=1, step_days=3652.5)
    model.step()
    same, cured = copier(model), copier(model)
    cured.agents.select(lambda person: person.alive).do("move_to", "sicker")
    assert (finished(same).totals == finished(model).totals).all()
    assert (finished(cured).totals != model.result().totals).any()


class Counting(Patient):
    steps = 0

    def step(self):
        self.steps += 1


def test_agents_are_stepped_once():
    class Released(TransplantModel):
        def step(self):
            super().step()
            self.agents.do("step")

    for own, how in ((Released, {}), (TransplantModel, {"step_agents": True})):
        model = own(programme(0, death_clock=fixed(9)), rng=1, patient_class=Counting, **how)
        patient = model.refer()
        with warnings.catch_warnings(action="error"):
            model.run_for(3 * 7 / 365.25)
        assert patient.steps == 3


def with_class(**attributes):
    return empty(programme(), patient_class=type("Mine", (Patient,), attributes))


@pytest.mark.parametrize(
    "deed, message",
    [
        (lambda model, patient: patient.remove(), "leave_list"),
        (lambda model, patient: setattr(patient, "state", "dead"), "move_to"),
        (lambda model, patient: setattr(patient, "blood", "A"), "refer"),
        (lambda model, patient: setattr(patient, "urgent", True), "make_urgent"),
        (lambda model, patient: setattr(patient, "score", 20), "nothing reads it"),
        (lambda model, patient: setattr(patient, "centre", "Oslo"), "only your own code"),
        (lambda model, patient: Patient(model, "O"), "model.refer"),
        (lambda model, patient: setattr(model, "livers_per_year", 3), "set_supply"),
        (lambda model, patient: setattr(model, "strategy", "other"), "new model"),
        (lambda model, patient: with_class(score=property(lambda p: 9)), "assign to patient.score"),
        (lambda model, patient: with_class(accept=lambda p, o: True), "did you mean 'accepts'"),
        (lambda model, patient: with_class(step=lambda p: None).run_for(3), "step_agents=True"),
    ],
)
def test_what_cannot_reach_the_core_names_the_way_that_does(deed, message):
    model = TransplantModel("single-queue", rng=1)
    with pytest.warns(InputWarning, match=message):
        deed(model, model.refer())


@pytest.mark.parametrize(
    "deed, message",
    [
        (lambda model, patient: patient.move_to("pased"), "did you mean 'paused'"),
        (lambda model, patient: patient.traits.update(wieght=1), "did you mean 'weight'"),
        (lambda model, patient: patient.traits.update(sex="femal"), "did you mean 'female'"),
        (lambda model, patient: patient.traits.update(weight=np.nan), "finite"),
        (lambda model, patient: setattr(patient, "score", 101), "from 0 to 100"),
        (lambda model, patient: setattr(patient, "centre", "cost"), "did you mean 'coast'"),
        (lambda model, patient: model.refer("children").move_to("dead"), "has clocks"),
        (lambda model, patient: model.refer("children", age=3), "trait 'age'"),
        (lambda model, patient: [patient.move_to("dead") for _ in "12"], "no longer followed"),
        (lambda model, patient: model.add_liver("O").traits.update(age=1), "has been placed"),
        (lambda model, patient: model.set_supply(-1), "at least 0"),
    ],
)
def test_a_bad_intervention_is_refused_by_name(deed, message):
    model = empty()
    with pytest.raises(InputError, match=message):
        deed(model, ill(model))


def test_a_cohort_runs_under_a_users_model_and_is_not_told_that_its_size_is_idle(tmp_path):
    path = tmp_path / "few.toml"
    path.write_text('format = 1\nextends = "sick-sicker"\ncohort_size = 5\n')
    with warnings.catch_warnings(record=True, action="always") as said:
        assert len(StateModel(path, rng=1).agents) == 5
        mine = type("Mine", (StateModel,), {"step": lambda self: self.leap()})
        mine.leap = lambda self: (setattr(self, "step_days", 1e5), StateModel.step(self))
        ours = hepabm.run(path, 2, model=mine)
    assert not any("cohort_size" in str(warning.message) for warning in said)
    assert ours.totals == pytest.approx(hepabm.run(ours.scenario, 2).totals)
