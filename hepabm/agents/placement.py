"""Place a liver when Python has a say: a policy orders the list, or agents answer offers."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hepabm._core.agent_records import OrganRecord, PatientRecord, Record
from hepabm.agents.journal import END_OF_LIST, Core
from hepabm.agents.participants import Offer, Patient
from hepabm.files.errors import InputError
from hepabm.transplant.schema.blood import BLOOD_GROUPS


class Placement:
    """Takes each liver down its list, for a model's bridge."""

    def __init__(self, bridge: Any) -> None:
        self.bridge = bridge
        self.core: Core = bridge.core
        self.asking = False  # whether any agent has its own `accepts` or `considers`
        self.asks_centres = False
        self.deciding = False  # whether an agent is answering an offer now
        self.placing = 0  # how many livers are being placed now
        self.deferred: list[tuple[str, Record | float, tuple[Any, ...]]] = []  # actions meanwhile

    @property
    def policy(self) -> Any:
        """The one in force. A strategy's own waits for the strategy's date."""
        core, policy = self.core, self.bridge.model.policy
        if policy is not core.programme.allocation.policy or core.started:
            return policy
        return core.plans.strategies.past and core.plans.strategies.past.allocation.policy

    def place(self, liver: OrganRecord) -> None:
        """A deceased donor's liver goes at once to a patient, abroad or to waste."""
        core = self.core
        self.placing += 1
        if core.news or self.bridge.watched:
            self.bridge.announce()
        programme = core.programme if core.started else core.plans.strategies.past
        policy = self.policy
        reordering = policy is not None and bool(programme and programme.offers)
        if reordering or (policy is None and not (self.asking and core.plan.offers is None)):
            core.decide, core.reorder = self._answer_core, self._reorder_for_core
            core.do("place", liver.serial, self.asking, reordering)
        else:
            core.do("give", liver.serial, *self._go_down_list(liver))
        self.placing -= 1
        while self.deferred:
            action, subject, arguments = self.deferred.pop(0)
            getattr(self.bridge.actions, action)(subject, *arguments)
        if core.news:
            self.bridge.announce()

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

        A policy that returns one patient is asked again after a refusal; one with a list is not.
        """
        while queue:
            chosen, final = self._choose(liver, queue, may_act) if self.policy else ([*queue], True)
            for record in chosen:
                if record in queue:
                    queue.remove(record)
                    yield record
            if final:
                return

    def _choose(
        self, liver: OrganRecord, queue: list[PatientRecord], may_act: bool
    ) -> tuple[list[PatientRecord], bool]:
        organ, patients = self.bridge.agents[liver], [*map(self.bridge.agents.__getitem__, queue)]
        changes, self.deciding = self.core.changes, not may_act
        try:
            chosen = self.policy(organ, patients)
            several = not isinstance(chosen, (Patient, str)) and isinstance(chosen, Iterable)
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
        patient = self.bridge.agents[record]
        method = self.bridge.centres[record.centre].considers if of_centre else patient.accepts
        name = "considers" if of_centre else "accepts"
        self.deciding = True
        try:
            answer = method(Offer(self.bridge.agents[liver], patient, *terms))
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
        organ, replication = self.bridge.agents[liver], self.bridge.model.replication
        return f"{organ!r} in year {self.core.now:.3f} of replication {replication}"
