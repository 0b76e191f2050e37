"""Between a model's agents and its core: make agents when they are needed, and hear them out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import mesa
import numpy as np

from hepabm._core.agent_records import DonorRecord, OrganRecord, PatientRecord, Record
from hepabm._core.stepper import Settle
from hepabm.agents.actions import Actions, blood_number
from hepabm.agents.journal import END_OF_LIST, Core
from hepabm.agents.overriding import constructs, overrides
from hepabm.agents.participants import Centre, Donor, Offer, Organ, Patient
from hepabm.agents.vocabulary import Vocabulary
from hepabm.files.errors import InputError
from hepabm.results.solver import stop_if_unwanted
from hepabm.transplant.schema.blood import BLOOD_GROUPS

KINDS = {PatientRecord: Patient, DonorRecord: Donor, OrganRecord: Organ}


class Agents(dict[Record | None, Any]):
    """Each record's agent, which is made when it is first asked for."""

    model: mesa.Model
    classes: dict[type, tuple[Any, bool]]  # by kind of record; and whether it has a constructor

    def __missing__(self, record: Record | None) -> Any:
        if record is None:
            return None
        own, constructed = self.classes[type(record)]
        agent = self[record] = own.__new__(own)
        agent._record, agent.model, agent.unique_id = record, self.model, record.serial
        if constructed:
            agent.__init__(self.model, record.blood)
        return agent


class Bridge:
    def __init__(self, model: mesa.Model, core: Core) -> None:
        self.model, self.core = model, core
        self.words = Vocabulary(core.programme)
        self.actions = Actions(core, self.words)
        self.agents = Agents()
        self.agents.model = model
        self.centres: list[Centre] = []

        classes = model.patient_class, model.donor_class, model.organ_class
        self.agents.classes = {
            kind: (own, constructs(own, KINDS[kind]))
            for kind, own in zip(KINDS, classes, strict=True)
        }
        # A constructor of the user's may draw or count, so it runs as its agent arrives.
        self.heard = [
            built or overrides(own, "on_event") for own, built in self.agents.classes.values()
        ]
        self.noticing = overrides(type(model), "notice")
        self.heard = [heard or self.noticing for heard in self.heard]
        core.do("listen", *self.heard)
        self.asks_centres = overrides(model.centre_class, "considers")
        self.asking = self.asks_centres or overrides(model.patient_class, "accepts")
        self.deciding = False  # an agent is answering an offer
        self.placing = 0  # livers in hand
        self._deferred: list[tuple[str, Record | float, tuple[Any, ...]]] = []

        # Mesa's own sets of agents are kept up only once someone has looked at them.
        self.watched = False
        self._enrolled = self._struck_off = self._gone = 0
        self._views: dict[str, Any] = {}
        self._views_as_of = -1, 0.0

    @property
    def policy(self) -> Any:
        """The one in force. A strategy's own waits for the strategy's date."""
        core, policy = self.core, self.model.policy
        if core.started or policy is not core.programme.allocation.policy:
            return policy
        return core.plans.strategies.past and core.plans.strategies.past.allocation.policy

    def heed(self, agent: mesa.Agent, method: str) -> None:
        """One agent, or the model, has been given a method of its own."""
        if method == "on_event":
            self.heard = [
                h or isinstance(agent, k) for h, k in zip(self.heard, KINDS.values(), strict=True)
            ]
            self.core.do("listen", *self.heard)
        elif method == "notice":
            self.noticing, self.heard = True, [True] * len(KINDS)
            self.core.do("listen", *self.heard)
        else:
            self.asking = True
            self.asks_centres |= method == "considers"

    def advance(self, until: float, to_settle: Settle = Settle.NO_ONE) -> None:
        self.not_deciding("step the model")
        self._gone = len(self.core.departed)
        core, whom = self.core, int(to_settle)
        while True:
            by_hand = self.asking or self.policy is not None or self.heard[1] or self.heard[2]
            stopped_for = core.do("advance", until, by_hand, whom)
            if stopped_for is None:
                break
            stop_if_unwanted()
            if stopped_for is True:
                self._announce()
            else:
                self.place(stopped_for)
        self._announce()

    def act(self, action: str, subject: Any, *arguments: Any) -> None:
        if self.deciding:  # the list must hold still while a liver goes down it
            self._deferred.append((action, subject, arguments))
            return
        getattr(self.actions, action)(subject, *arguments)
        if action == "set_score":
            self.model._check_scores_count(subject)
        self._announce()

    def not_deciding(self, deed: str) -> None:
        if self.deciding:
            raise InputError(f"accepts and considers cannot {deed}; do so in on_event or step")

    def arrive(self, action: str, *arguments: Any) -> Any:
        self.not_deciding("bring a patient or a liver")
        record = getattr(self.actions, action)(*arguments)
        if isinstance(record, OrganRecord):
            self.place(record)
        self._announce()
        return self.agents[record]

    def place(self, liver: OrganRecord) -> None:
        """A deceased donor's liver goes at once to a patient, abroad or to waste."""
        core = self.core
        self.placing += 1
        if core.news or self.watched:
            self._announce()
        programme = core.programme if core.started else core.plans.strategies.past
        reordering = self.policy is not None and bool(programme and programme.offers)
        if reordering or (self.policy is None and not (self.asking and core.plan.offers is None)):
            core.decide, core.reorder = self._answer_core, self._reorder_for_core
            core.do("place", liver.serial, self.asking, reordering)
        else:
            core.do("give", liver.serial, *self._go_down_list(liver))
        self.placing -= 1
        while self._deferred:
            action, subject, arguments = self._deferred.pop(0)
            getattr(self.actions, action)(subject, *arguments)
        if core.news:
            self._announce()

    def _go_down_list(self, liver: OrganRecord) -> list[int]:
        """Where a policy sets the order, or the scenario makes no offers of its own."""
        core, answers = self.core, list[int]()
        queue = core.queue(BLOOD_GROUPS.index(liver.blood), liver)
        considered, number = set(), 0
        for record in self._in_order(liver, queue):
            if not self.asking:
                return [record.serial, False, True]
            if self.asks_centres and record.centre not in considered:
                considered.add(record.centre)
                distance, luck = core.terms(liver, record, True)
                if not self._answer(True, liver, record, number + 1, distance, 1.0, luck):
                    answers += record.serial, True, False
                    queue[:] = [other for other in queue if other.centre != record.centre]
                    continue
            number += 1
            distance, luck = core.terms(liver, record, False)
            accepted = self._answer(False, liver, record, number, distance, 1.0, luck)
            answers += record.serial, False, accepted
            if accepted:
                break
        return answers

    def _reorder_for_core(
        self, liver: OrganRecord, queue: list[PatientRecord]
    ) -> Iterator[PatientRecord]:
        """The order of a policy, for [offers] to go down."""
        heard = len(liver.replies)  # a centre that refused in the first round is asked afresh
        for record in self._in_order(liver, queue, may_act=False):
            self.core.answers.append(record.serial)
            yield record
            replies, heard = liver.replies[heard:], len(liver.replies)
            refused = {centre for _, centre, *_ in replies}
            queue[:] = [other for other in queue if other.centre not in refused]
        self.core.answers.append(END_OF_LIST)

    def _in_order(
        self, liver: OrganRecord, queue: list[PatientRecord], may_act: bool = True
    ) -> Iterator[PatientRecord]:
        """Take patients out of the queue, which the caller may shorten meanwhile.

        A policy that returns one patient is asked again after a refusal. A list is its last word.
        """
        while queue:
            chosen, last_word = (
                self._choose(liver, queue, may_act) if self.policy else ([*queue], True)
            )
            for record in chosen:
                if record in queue:
                    queue.remove(record)
                    yield record
            if last_word:
                return

    def _choose(
        self, liver: OrganRecord, queue: list[PatientRecord], may_act: bool
    ) -> tuple[list[PatientRecord], bool]:
        organ, patients = self.agents[liver], [*map(self.agents.__getitem__, queue)]
        changes, self.deciding = self.core.changes, not may_act
        try:
            chosen = self.policy(organ, patients)
            several = isinstance(chosen, Iterable) and not isinstance(chosen, str)
            order = list(chosen) if several else [] if chosen is None else [chosen]
        except Exception as fault:
            fault.add_note(f"The allocation policy raised this when offered {self._when(liver)}.")
            raise
        finally:
            self.deciding = False
        if may_act and self.core.changes != changes:  # the policy has intervened
            still = set(self.core.queue(BLOOD_GROUPS.index(liver.blood), liver))
            queue[:] = [record for record in queue if record in still]
        allowed = set(queue) if several else queue
        for patient in order:
            if not (isinstance(patient, Patient) and patient._record in allowed):
                raise InputError(
                    f"the allocation policy chose {patient!r} for {self._when(liver)}; it must "
                    "return one of the patients that it was given, a list of them, or None"
                )
        return [patient._record for patient in order], several or chosen is None

    def _answer_core(self, *question: Any) -> bool:
        answer = self._answer(*question)
        self.core.answers.append(answer)
        return answer

    def _answer(
        self, of_centre: bool, liver: OrganRecord, record: PatientRecord, *terms: Any
    ) -> bool:
        if of_centre and not self.asks_centres:
            return terms[3] < terms[2]  # the luck, and the chance
        patient = self.agents[record]
        method = self.centres[record.centre].considers if of_centre else patient.accepts
        name = "considers" if of_centre else "accepts"
        self.deciding = True
        try:
            answer = method(Offer(self.agents[liver], patient, *terms))
        except Exception as fault:
            fault.add_note(f"`{name}` raised this when offered {self._when(liver)}.")
            raise
        finally:
            self.deciding = False
        if answer is True or answer is False:
            return answer
        if not (isinstance(answer, np.bool_ | int | float) and answer in (0, 1)):
            raise InputError(
                f"`{name}` returned {answer!r} for {self._when(liver)}, but must return True or "
                "False; to go by a chance p, return offer.luck < p"
            )
        return bool(answer)

    def _when(self, liver: OrganRecord) -> str:
        replication = self.model.replication
        return f"{self.agents[liver]!r} in year {self.core.now:.3f} of replication {replication}"

    def _announce(self) -> None:
        # Agents react only once an event is whole, so that they may safely act on the model.
        news = self.core.news
        if self.watched:
            self.watch()
        for record, _ in news:
            self.agents[record]
        while news:
            record, event = news.pop(0)
            if self.noticing:
                self.model.notice(self.agents[record], event)
            self.agents[record].on_event(event)

    def watch(self) -> None:
        """Bring Mesa's sets up to date. Those who have left stay in them until the next step."""
        if not (self.watched or self.model.finished):
            self.model.retain()
        core, self.watched = self.core, True
        if self._enrolled == len(core.records) and self._struck_off == self._gone:
            return
        gone, self._struck_off = core.departed[self._struck_off : self._gone], self._gone
        new, self._enrolled = core.records[self._enrolled :], len(core.records)
        unseen = set(gone).intersection(new)
        for record in new:
            if record is not None and record not in unseen:
                self.enrol(self.agents[record], record.serial)
        for record in gone:
            if record not in unseen:
                self.agents[record].remove()

    def enrol(self, agent: mesa.Agent, serial: int) -> None:
        mesa.Model.register_agent(self.model, agent)
        agent.unique_id = serial

    def queue(self, blood: str) -> list[PatientRecord]:
        if self.core.plan.offers is not None:
            self.not_deciding("rank the list, which offer.number has done")
        return self.core.queue(blood_number(blood))

    def places(self) -> dict[str, dict[PatientRecord, int]]:
        def find() -> dict[str, dict[PatientRecord, int]]:
            queues = {blood: self.queue(blood) for blood in BLOOD_GROUPS}
            return {b: {record: i for i, record in enumerate(own, 1)} for b, own in queues.items()}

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
        if self._views_as_of != (moment := (self.core.changes, self.core.now)):
            self._views, self._views_as_of = {}, moment
        if name not in self._views:
            self._views[name] = find()
        return self._views[name]
