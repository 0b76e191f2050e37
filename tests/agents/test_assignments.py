"""What a user sets reaches the simulation or is warned of, and what is collected stays true."""

import copy
from collections import Counter

import mesa
import pytest

import hepabm
from hepabm import Centre, InputWarning, Patient, Person, StateModel, TransplantModel

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")

CENTRES = hepabm.load("centres").with_changes(
    {"statistics": {"deaths": {"of": "deaths"}}, "burn_in": 0, "counted_years": 2, "horizon": 2}
)
COHORT = hepabm.load("sick-sicker").with_changes({"solver": "agents", "cohort_size": 30})


class Never(Patient):
    def accepts(self, offer):
        return False


class Closed(Centre):
    def considers(self, offer):
        return False


def names_in(model):
    model.run_until(1)
    patient = model.queue("O")[0]
    organ = next(p.organ for p in model.agents_by_type[Patient] if p.organ)
    agents = {"patient": patient, "organ": organ, "donor": organ.donor, "centre": patient.centre}
    return {"model": model, "Never": Never, "Closed": Closed, **agents}


@pytest.mark.parametrize(
    "statement, advice",
    [
        ("patient.age = 20", r"assign to traits\['age'\]"),
        ("patient.hieght = 150", "did you mean 'height'"),
        ("patient.center = 'lakes'", "did you mean 'centre'"),
        ("patient.Score = 40", "did you mean 'score'"),
        ("patient.onlist = False", "did you mean 'on_list'"),
        ("patient.make_urgent = True", r"call make_urgent\(...\)"),
        ("patient.considers = lambda offer: False", "a method of hepabm.Centre"),
        ("patient.step = print", "step_agents=True"),
        ("organ.age = 20", r"assign to traits\['age'\]"),
        ("donor.age = 20", "donor.organ.traits"),
        ("centre.deaths = 99", "works that statistic out"),
        ("centre.accepts = lambda offer: False", "a method of hepabm.Patient"),
        ("model.patient_class = Never", "make a new model"),
        ("model.center_class = Closed", "did you mean 'centre_class'"),
        ("model.step_agent = True", "did you mean 'step_agents'"),
        ("model.polcy = min", "did you mean 'policy'"),
        ("model.seed = 2", "make a new model"),
        ("model.rng = 2", "make a new model"),
        ("model.horizon = 1.5", "make a new model"),
        ("model.ranking = 'score'", "make a new model"),
    ],
)
def test_an_assignment_that_cannot_reach_the_simulation_names_what_would(statement, advice):
    names = names_in(TransplantModel(CENTRES, rng=1, step_days=366))
    with pytest.warns(InputWarning, match=advice):
        exec(statement, names)


def test_a_students_own_attributes_are_quiet():
    class Mine(Patient):
        refusals, weight = 0, 70

        def __init__(self, model, blood):
            super().__init__(model, blood)
            self.age, self.scores, self.scored = self.traits["age"], [], False

        @property
        def height(self):
            return self.traits["height"]

    names = names_in(TransplantModel(CENTRES, rng=1, step_days=366, patient_class=Mine))
    for target in ("patient", "organ", "donor", "centre", "model"):
        for name in ("weight", "states", "livers", "offers", "referrals", "status", "stat", "cost"):
            setattr(names[target], name, 1)
            assert getattr(names[target], name) == 1
    names["centre"].accepts = 0  # a count
    names["model"].learner_class, names["model"].ranking = Closed, []
    TransplantModel("norway", rng=1).refer("ncrlm").age = 50  # it has no such trait


@pytest.mark.parametrize(
    "attributes, advice",
    [
        ({"center_class": Closed}, "did you mean 'centre_class'"),
        ({"agent_class": Never}, "the classes are called patient_class"),
        ({"livers_per_year": 1}, "pass livers_per_year="),
        ({"strategy": "national"}, "pass strategy="),
        ({"step_days": 30}, "pass step_days="),
        ({"horizon": 1}, "change the scenario"),
        ({"on_event": lambda self, event: None}, "is never called"),
        ({"notise": lambda self, agent, event: None}, "did you mean 'notice'"),
        ({"patient_class": type("Old", (Patient,), {"age": 80})}, "Old.age"),
        ({"centre_class": type("C", (Centre,), {"onevent": lambda *_: 0})}, "mean 'on_event'"),
    ],
)
def test_what_a_subclass_defines_in_vain_is_warned_of(attributes, advice):
    with pytest.warns(InputWarning, match=advice):
        type("Mine", (TransplantModel,), attributes)(CENTRES, rng=1)


def test_a_parameter_set_before_the_constructor_is_warned_of():
    class Early(TransplantModel):
        def __init__(self):
            self.livers_per_year = 1
            super().__init__(CENTRES, rng=1)

    with pytest.warns(InputWarning, match="pass livers_per_year="):
        Early()


def test_methods_given_late_reach_the_simulation():
    class Late(Patient): ...

    model = TransplantModel(CENTRES, rng=1, patient_class=Late, step_agents=True)
    Late.accepts, steps = Never.accepts, []
    model.centres["lakes"].step = lambda: steps.append(model.now)
    model.run_until(0.5)
    assert model.transplants == 0 < model.discarded and len(steps) == model.steps


def test_a_state_models_people_and_settings_are_checked_too():
    model = StateModel(COHORT, rng=1)
    person = next(iter(model.agents))
    for target, name, value in [
        (person, "group", "other"),
        (person, "State", "dead"),
        (person, "on_event", print),
        (model, "person_class", type("Mine", (Person,), {})),
        (model, "horizon", 3),
    ]:
        with pytest.warns(InputWarning, match="does not reach"):
            setattr(target, name, value)
    with pytest.warns(InputWarning, match="is never called"):
        StateModel(COHORT, person_class=type("P", (Person,), {"on_event": lambda *_: 0}))


@pytest.mark.parametrize("scenario", [CENTRES, "norway"], ids=["states", "clocks"])
def test_a_centre_hears_every_event_of_its_patients_and_no_others(scenario):
    class Listener(Centre):
        def __init__(self, model, name):
            super().__init__(model, name)
            self.heard = []

        def on_event(self, event):
            self.heard.append(event)

    model = TransplantModel(scenario, rng=1, step_days=731, centre_class=Listener)
    model.step()
    kinds = Counter()
    for centre in model.fork().centres.values():
        kinds.update(event.kind for event in centre.heard)
        for patient in {event.patient for event in centre.heard}:
            assert patient.model is centre.model is not model
            assert patient.centre in (centre, None)
            assert [event for event in centre.heard if event.patient is patient] == patient.history
    assert kinds["transplanted"] == model.transplants > 50
    assert kinds["died"] > model.waitlist_deaths > 0  # after a transplant too


def test_a_strategy_has_its_own_agents_and_the_others_keep_their_numbers():
    strategies = {"usual": {}, "same": {"agents": {"centre_class": Centre}}}
    strategies["closed"] = {"agents": {"centre_class": Closed}}
    queue = hepabm.load("single-queue").with_changes({"burn_in": 0, "counted_years": 1})
    scenario = queue.with_changes({"strategies": strategies}).only(*strategies)
    result = hepabm.run(scenario, 3)
    usual, same, closed = result.samples("transplants").T
    assert list(usual) == list(same) == list(hepabm.run(queue, 3).samples("transplants")[:, 0])
    assert not closed.any()
    discarded = result.livers.query("blood == 'all'").discarded
    assert list(discarded > 0) == [False, False, True]
    with pytest.raises(hepabm.InputError, match="only from Python"):
        queue.with_changes({"agents": {"centre_class": "Closed"}})


def test_collected_traits_and_histories_stay_as_they_were():
    model = TransplantModel(CENTRES, rng=1, step_days=100)
    reporters = {"traits": "traits", "age": lambda p: p.traits["age"]}
    model.datacollector = mesa.DataCollector(agenttype_reporters={Patient: reporters})
    model.run_for(1)
    model.queue("O")[0].traits["age"] = 20
    rows = model.datacollector.get_agenttype_vars_dataframe(Patient)
    assert [traits["age"] for traits in rows.traits] == list(rows.age)

    cohort = StateModel(COHORT, rng=1, step_days=1000)
    reporters = {"history": "history", "entries": lambda p: len(p.history)}
    cohort.datacollector = mesa.DataCollector(agent_reporters=reporters)
    cohort.run_for(10)
    rows = cohort.datacollector.get_agent_vars_dataframe()
    assert list(rows.history.map(len)) == list(rows.entries)


def test_a_forks_closures_follow_the_fork():
    model = TransplantModel(CENTRES, rng=1, step_days=183)
    centre = model.centres["lakes"]

    def count():
        return model.transplants

    reporters = {
        "closed_over": lambda m: model.transplants,
        "nested": lambda m: count(),
        "default": lambda m, of=model: of.transplants,
        "true": "transplants",
        "lakes": lambda m: centre.waiting,
        "true_lakes": lambda m: m.centres["lakes"].waiting,
    }
    model.datacollector = mesa.DataCollector(reporters)
    other = model.fork()
    other.run_for(1)
    model.step()
    for each in (other, model):
        rows = each.datacollector.model_vars
        assert rows["closed_over"] == rows["nested"] == rows["default"] == rows["true"]
        assert rows["lakes"] == rows["true_lakes"] and rows["true"][-1] == each.transplants > 0

    model.policy = eval("lambda organ, patients: model.queue('O')[0]", {"model": model})
    with pytest.warns(InputWarning, match="reads the global 'model'"):
        model.fork()


def test_a_reported_agent_is_copied_without_its_model():
    model = TransplantModel(CENTRES, rng=1, step_days=30)
    model.run_for(0.5)
    reporters = {
        "busiest": lambda m: max(m.centres.values(), key=lambda centre: centre.waiting),
        "queue": lambda m: m.queue("O"),
    }
    model.datacollector = mesa.DataCollector(reporters)
    with pytest.warns(InputWarning, match="report a value instead"):
        model.run_for(0.3)
    rows = model.datacollector.model_vars
    assert all(centre.model is model and centre in model.centres for centre in rows["busiest"])
    assert rows["queue"][-1][0]._record is model.queue("O")[0]._record

    # A copy that the user asks for is still whole, even within a reporter.
    model.datacollector = mesa.DataCollector({"apart": lambda m: m.fork() is not m})
    model.step()
    assert model.datacollector.model_vars["apart"] == [True]
    patient, twin = copy.deepcopy((model.queue("O")[0], model))
    assert patient.model is twin is not model
