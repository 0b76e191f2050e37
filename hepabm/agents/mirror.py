"""Keep a model's agents in step with the core, one event at a time."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from functools import partial
from itertools import count
from math import inf
from typing import TYPE_CHECKING

from hepabm._core import simulation as core
from hepabm.agents.participants import Donor, Event, Organ, Participant, Patient
from hepabm.files.errors import InputError
from hepabm.transplant.blood import BLOOD_GROUPS

if TYPE_CHECKING:
    from hepabm.agents.transplant_model import TransplantModel

ON_REFERRAL = {"waiting_list": "waiting", "living_donor": "work_up"}
AFTER_SURGERY = {
    core.Fate.GRAFTED: "grafted",
    core.Fate.REGRAFTED: "grafted",
    core.Fate.DIES_RELISTED: "relisted",
}


class Mirror:
    """The core decides everything. This makes the agents, and tells them what it decided."""

    def __init__(self, model: TransplantModel, simulation: core.Simulation) -> None:
        self.model, self.core = model, simulation
        self.programme = model.scenario.definitions[model.strategy]
        self.groups = list(self.programme.groups.items())
        self.diagnoses = [name or None for _, group in self.groups for name in group.prognoses()]
        self.patients: dict[int, Patient] = {}  # the living, by their index in the core
        self.listed: dict[int, Patient] = {}
        self.departed: list[Participant] = []
        self.counted_alive = 0  # and counted donors who are yet to come forward
        # The core needs no event for a death, but an agent must hear of it when it happens.
        self._diary: list[tuple[float, int, Callable[[], object]]] = []
        self._entries = count()
        self._news: list[tuple[Participant, Event]] = []
        self._places: dict[str, dict[Patient, int]] | None = None

    @property
    def next_time(self) -> float:
        return min(self.core.next_time, self._diary[0][0] if self._diary else inf)

    def next_event(self) -> None:
        if self._diary and self._diary[0][0] <= self.core.next_time:
            time, _, happen = heapq.heappop(self._diary)
            self.core.wait_until(time)
            happen()
        else:
            event, subject = self.core.step()
            if event == core.Event.REFERRAL:
                self._refer(subject)
            elif event == core.Event.LIVER:
                self.offer(BLOOD_GROUPS[subject])
            elif event == core.Event.LIVING_DONATION:
                self._donate(self.patients[subject])
            elif subject in self.patients and self.patients[subject].waited_until is None:
                self._note(self.patients[subject], "reviewed")
        self._announce()

    def offer(self, blood: str) -> Organ:
        """A deceased donor's liver arrives, and goes at once to a patient or abroad."""
        donor = self._new_donor(blood, living=False)
        organ = self._procure(donor)
        self._leave(donor, "dead")
        self._announce()
        liver = BLOOD_GROUPS.index(blood)
        if self.model.policy is None:
            recipient = self.core.allocate(liver)
        else:
            recipient = self.core.give(liver, self._ask(self.model.policy, organ))
        if recipient is None:
            self._leave(organ, "exported", "exported")
            self.model.exported += 1
        else:
            self._operate(self.patients[recipient], organ)
        self._announce()
        return organ

    def make_urgent(self, patient: Patient) -> None:
        self.core.make_urgent(patient._index)
        self._note(patient, "made_urgent")
        self._announce()

    def queue(self, blood: str) -> list[Patient]:
        liver = BLOOD_GROUPS.index(blood)
        ranked = [(place, i) for i in self.listed if (place := self.core.place(liver, i))]
        return [self.listed[i] for _, i in sorted(ranked)]

    def places(self) -> dict[str, dict[Patient, int]]:
        if self._places is None:
            self._places = {
                blood: {patient: place for place, patient in enumerate(self.queue(blood), start=1)}
                for blood in BLOOD_GROUPS
            }
        return self._places

    def _ask(self, policy: Callable[..., Patient | None], organ: Organ) -> int | None:
        if not (suitable := self.queue(organ.blood)):
            return None
        occasion = f"{organ!r} in year {self.core.now:.3f} of replication {self.model.replication}"
        try:
            chosen = policy(organ, list(suitable))
        except Exception as fault:
            fault.add_note(f"The allocation policy raised this when offered {occasion}.")
            raise
        if chosen is None:
            return None
        if not (isinstance(chosen, Patient) and chosen in suitable and chosen.on_list):
            raise InputError(
                f"the allocation policy chose {chosen!r} for {occasion}; "
                "it must return one of the patients that it was given, or None"
            )
        return chosen._index

    def _refer(self, index: int) -> None:
        person, now = self.core.referrals.person(index), self.core.now
        patient = self.model.patient_class(self.model, BLOOD_GROUPS[person["blood"]])
        patient.group, group = self.groups[person["group"]]
        patient.person, patient.diagnosis = person["number"], self.diagnoses[person["diagnosis"]]
        patient.counted = self.programme.burn_in <= now < self.programme.counted_until
        patient.referred, patient._index = now, index
        self.patients[index] = patient
        self.counted_alive += patient.counted

        state = "unlisted" if person["drops_out"] else ON_REFERRAL.get(group.pathway, "unlisted")
        self._move(patient, state)
        self._note(patient, "referred")
        if state == "unlisted":
            patient.waited_until = now
        elif state == "waiting":
            self._note(patient, "listed")
        self._expect_death(patient)
        if (dies := self.core.donor_dies(index)) is not None:
            self.counted_alive += patient.counted
            if group.pathway != "living_donor":
                self._expect(person["worked_up"], partial(self._come_forward, patient, dies))

    def _donate(self, patient: Patient) -> None:
        dies = self.core.donor_dies(patient._index)
        donor = self._come_forward(patient, dies)
        self._operate(patient, self._procure(donor))
        if dies is None:  # the scenario does not follow this group's donors
            self._leave(donor, "alive")

    def _come_forward(self, patient: Patient, dies: float | None) -> Donor:
        donor = self._new_donor(patient.blood, living=True)
        donor.patient, donor.counted = patient, patient.counted and dies is not None
        self._note(donor, "came_forward")
        if dies is not None:
            self._expect(dies, partial(self._die, donor))
        return donor

    def _new_donor(self, blood: str, living: bool) -> Donor:
        donor = self.model.donor_class(self.model, blood)
        donor.living, donor.state = living, "alive"
        return donor

    def _procure(self, donor: Donor) -> Organ:
        organ = self.model.organ_class(self.model, donor.blood)
        organ.donor, organ.state, donor.organ = donor, "offered", organ
        self._note(donor, "donated")
        self._note(organ, "offered")
        return organ

    def _operate(self, patient: Patient, organ: Organ) -> None:
        first = patient.organ is None
        patient.organ, organ.recipient, organ.state = organ, patient, "grafted"
        if first:
            patient.waited_until = self.core.now
        self.model.transplants += first
        self.model.retransplants += not first
        self._note(organ, "transplanted")
        self._note(patient, "transplanted" if first else "retransplanted")

        state = AFTER_SURGERY.get(self.core.patient(patient._index)["fate"])
        if state is None:
            self._die(patient)
            return
        self._move(patient, state)
        self._expect_death(patient)
        if state == "relisted":
            self._leave(organ, "failed", "failed")
            self._note(patient, "graft_failed")
            self._note(patient, "listed")

    def _move(self, patient: Patient, state: str) -> None:
        patient.state = state
        self.listed.pop(patient._index, None)
        if patient.on_list:
            self.listed[patient._index], patient.listed = patient, self.core.now

    def _expect(self, time: float, happening: Callable[[], object]) -> None:
        heapq.heappush(self._diary, (time, next(self._entries), happening))

    def _expect_death(self, patient: Patient) -> None:
        self._expect(self.core.patient(patient._index)["dies"], partial(self._due, patient._index))

    def _due(self, index: int) -> None:
        # An operation since may have put the date off.
        if index in self.patients and self.core.patient(index)["dies"] <= self.core.now:
            self._die(self.patients[index])

    def _die(self, person: Patient | Donor) -> None:
        if isinstance(person, Patient):
            if person.waited_until is None:
                person.waited_until = self.core.now
                self.model.waitlist_deaths += 1
            if person.organ and person.organ.state == "grafted":
                self._leave(person.organ, "dead", "died")
            self._move(person, "dead")
            del self.patients[person._index]
        self.counted_alive -= person.counted
        self._leave(person, "dead", "died")

    def _leave(self, agent: Participant, state: str, kind: str | None = None) -> None:
        agent.state = state
        self.departed.append(agent)
        if kind:
            self._note(agent, kind)

    def _note(self, agent: Participant, kind: str) -> None:
        agent.history.append(event := Event(self.core.now, kind))
        self._news.append((agent, event))
        self._places = None

    def _announce(self) -> None:
        # Agents react only once an event is whole, so that they may safely act on the model.
        while self._news:
            agent, event = self._news.pop(0)
            agent.on_event(event)
