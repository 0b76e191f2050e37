"""Between a model's agents and its core: make agents as needed, and tell them of events."""

from collections import defaultdict
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import mesa

from hepabm._core.agent_records import DonorRecord, OrganRecord, PatientRecord, Record
from hepabm._core.stepper import Settle
from hepabm.agents.actions import Actions, blood_number
from hepabm.agents.centre import Centre, PatientEvent
from hepabm.agents.journal import Core
from hepabm.agents.overriding import constructs, overrides
from hepabm.agents.participants import Donor, Organ, Patient
from hepabm.agents.placement import Placement
from hepabm.agents.vocabulary import Vocabulary
from hepabm.files.errors import InputError
from hepabm.results.solver import stop_if_unwanted
from hepabm.transplant.schema.blood import BLOOD_GROUPS

KINDS = {PatientRecord: Patient, DonorRecord: Donor, OrganRecord: Organ}
set_unchecked = object.__setattr__
classes_of = attrgetter("patient_class", "donor_class", "organ_class", "centre_class")


class Agents(dict[Record | None, Any]):
    """Each record's agent, which is made when it is first asked for."""

    model: mesa.Model
    classes: dict[type, tuple[Any, bool]]  # by kind of record; and whether it has a constructor

    def __missing__(self, record: Record | None) -> Any:
        if record is None:
            return None
        agent_class, constructed = self.classes[type(record)]
        agent = self[record] = agent_class.__new__(agent_class)
        set_unchecked(agent, "_record", record)
        set_unchecked(agent, "model", self.model)
        set_unchecked(agent, "unique_id", record.serial)
        if constructed:
            agent.__init__(self.model, record.blood)
        return agent


class Slips(dict[type, dict[str, str]]):
    """By agent class, the names that it is a slip to set. Each is listed when first asked for."""

    vocabulary: Vocabulary

    def __missing__(self, agent_class: Any) -> dict[str, str]:
        self[agent_class] = agent_class._slips(self.vocabulary)
        return self[agent_class]


class Bridge:
    """Runs the core for a model, and passes on events one way and actions the other."""

    def __init__(self, model: mesa.Model, core: Core) -> None:
        self.model, self.core = model, core
        self.vocabulary = Vocabulary(core.programme)
        self.actions = Actions(core, self.vocabulary)
        self.placement = Placement(self)
        self.agents, self.slips = Agents(), Slips()
        self.agents.model, self.slips.vocabulary = model, self.vocabulary
        self.centres: list[Centre] = []

        classes = model.patient_class, model.donor_class, model.organ_class
        self.agents.classes = {
            kind: (agent_class, constructs(agent_class, KINDS[kind]))
            for kind, agent_class in zip(KINDS, classes, strict=True)
        }
        # Whether the core reports the events of patients, donors and organs. A constructor of the
        # user's may draw or count, so it too must run as its agent arrives.
        self.listening = [constructed for _, constructed in self.agents.classes.values()]
        core.do("listen", *self.listening)
        self.tells_model = self.tells_centres = False
        self._hooks: tuple[Any, ...] = ()
        self._find_hooks()

        # Mesa's own sets of agents are kept up only once someone has looked at them.
        self.watched = False
        self._registered = self._removed = self._gone = 0
        self._views: dict[str, Any] = {}
        self._views_as_of = -1, 0.0

    def _find_hooks(self) -> None:
        """Done before every advance, as a class may gain a method at any time."""
        model = self.model
        patient, donor, organ, centre = classes = classes_of(model)
        hooks: tuple[Any, ...] = patient.accepts, centre.considers, type(model).notice
        hooks += patient.on_event, donor.on_event, organ.on_event, centre.on_event
        if hooks == self._hooks:
            return
        self._hooks = hooks
        for agent_class in classes:
            self.call_hooks_of(agent_class)
        if "notice" in vars(model) or overrides(type(model), "notice"):
            self.start_calling(type(model), "notice")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_hooks": ()}  # a method may be a lambda, which does not pickle

    def call_hooks_of(self, agent_class: type) -> None:
        """From now on, call each hook that this class overrides."""
        for base, method in ((mesa.Agent, "on_event"), (Patient, "accepts"), (Centre, "considers")):
            if issubclass(agent_class, base) and overrides(agent_class, method):
                self.start_calling(agent_class, method)

    def start_calling(self, owner: type, method: str) -> None:
        """From now on, call a hook of the model, or of all agents of one kind."""
        if method in ("accepts", "considers"):
            self.placement.asking = True
            self.placement.asks_centres |= method == "considers"
            return
        self.tells_model |= method == "notice"
        if issubclass(owner, Centre):
            self.tells_centres, owner = True, Patient
        listening = [
            already or self.tells_model or issubclass(owner, kind)
            for already, kind in zip(self.listening, KINDS.values(), strict=True)
        ]
        if listening != self.listening:
            self.listening = listening
            self.core.do("listen", *listening)

    def advance(self, until: float, to_settle: Settle = Settle.NO_ONE) -> None:
        self.check_not_deciding("step the model")
        self._find_hooks()
        self._gone = len(self.core.departed)
        core, placement, whom = self.core, self.placement, int(to_settle)
        while True:
            decided = placement.asking or placement.policy is not None
            by_hand = decided or self.listening[1] or self.listening[2]
            stopped_for = core.do("advance", until, by_hand, whom)
            if stopped_for is None:
                break
            stop_if_unwanted()
            if stopped_for is True:
                self.announce()
            else:
                placement.place(stopped_for)
        self.announce()

    def act(self, action: str, subject: Any, *arguments: Any) -> None:
        if self.placement.deciding:  # the list must hold still while a liver goes down it
            self.placement.deferred.append((action, subject, arguments))
            return
        getattr(self.actions, action)(subject, *arguments)
        if action == "set_score":
            self.model._check_scores_count(subject)
        self.announce()

    def check_not_deciding(self, action: str) -> None:
        if self.placement.deciding:
            raise InputError(f"accepts and considers cannot {action}; do so in on_event or step")

    def arrive(self, action: str, *arguments: Any) -> Any:
        self.check_not_deciding("bring a patient or a liver")
        record = getattr(self.actions, action)(*arguments)
        if isinstance(record, OrganRecord):
            self.placement.place(record)
        self.announce()
        return self.agents[record]

    def announce(self) -> None:
        """Tell the agents of events. They hear only of whole ones, so they may safely act."""
        news = self.core.news
        if self.watched:
            self.watch()
        for record, _ in news:
            self.agents[record]
        while news:
            record, event = news.pop(0)
            agent, centre = self.agents[record], record.centre  # before anyone can move them
            if self.tells_model:
                self.model.notice(agent, event)
            agent.on_event(event)
            if self.tells_centres and isinstance(record, PatientRecord):
                with_patient = PatientEvent(*event)
                with_patient.patient = agent
                self.centres[centre].on_event(with_patient)

    def watch(self) -> None:
        """Bring Mesa's sets up to date. Those who have left stay in them until the next step."""
        if not (self.watched or self.model.finished):
            self.model.retain()
        core, self.watched = self.core, True
        if self._registered == len(core.records) and self._removed == self._gone:
            return
        gone, self._removed = core.departed[self._removed : self._gone], self._gone
        new, self._registered = core.records[self._registered :], len(core.records)
        unseen = set(gone).intersection(new)
        for record in new:
            if record is not None and record not in unseen:
                self.register(self.agents[record], record.serial)
        for record in gone:
            if record not in unseen:
                self.agents[record].remove()

    def register(self, agent: mesa.Agent, serial: int) -> None:
        mesa.Model.register_agent(self.model, agent)
        agent.unique_id = serial

    def queue(self, blood: str) -> list[PatientRecord]:
        if self.core.plan.offers is not None:
            self.check_not_deciding("rank the list, which offer.number has done")
        return self.core.queue(blood_number(blood))

    def places(self) -> dict[str, dict[PatientRecord, int]]:
        """Each patient's place from 1, by the blood group of the liver."""

        def find() -> dict[str, dict[PatientRecord, int]]:
            queues = {blood: self.queue(blood) for blood in BLOOD_GROUPS}
            return {
                blood: {record: i for i, record in enumerate(queue, 1)}
                for blood, queue in queues.items()
            }

        return self._view("places", find)

    def lists(self) -> dict[str, list[PatientRecord]]:
        """Those on the list, by the name of their centre."""

        def find() -> dict[str, list[PatientRecord]]:
            lists = defaultdict(list)
            for record in self.core.on_list():
                lists[self.centres[record.centre].name].append(record)
            return lists

        return self._view("lists", find)

    def _view(self, name: str, find: Callable[[], Any]) -> Any:
        """What `find` returns, cached until the core next changes."""
        if self._views_as_of != (moment := (self.core.changes, self.core.now)):
            self._views, self._views_as_of = {}, moment
        if name not in self._views:
            self._views[name] = find()
        return self._views[name]
