"""What the dashboard notes of one strategy, as it happens. Totals count from the present."""

from collections import Counter, defaultdict, deque
from math import nan
from statistics import fmean
from typing import Any

from hepabm.agents.participants import Event, Organ, Participant, Patient
from hepabm.agents.transplant_model import AGENT_CLASSES, TransplantModel
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.schema.programme import Programme

LATEST_LIVERS = 40
ENDINGS = ("transplanted", "died", "removed")

Who = tuple[str, int]  # a group, and a number in it: the same person under every strategy


class Notes:
    def __init__(self, programme: Programme) -> None:
        self.present, self._counts_existing = programme.burn_in, programme.count_existing
        self.people: dict[Who, Patient] = {}
        self.entrants: dict[Who, Patient] = {}  # until their waits have been compared
        self.tallies: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by group
        self.livers: Counter[str] = Counter()  # by kind of event
        self.latest_livers: deque[Organ] = deque(maxlen=LATEST_LIVERS)
        self.alive: Counter[str] = Counter()  # of those whose lives count, by group
        self._dates: defaultdict[str, float] = defaultdict(float)  # of deaths, less of arrivals
        self._ended: deque[tuple[float, float]] = deque()  # each wait's end, and its days
        self._in_first_wait: set[Patient] = set()

    def take(self, agent: Participant, event: Event) -> None:
        if isinstance(agent, Patient):
            self._of_life(agent, event)
            self._of_wait(agent, event)
        elif isinstance(agent, Organ):
            self.livers[event.kind] += event.time >= self.present
            if event.kind == "offered":
                self.latest_livers.appendleft(agent)

    def _of_life(self, patient: Patient, event: Event) -> None:
        if event.kind == "referred":
            self.people[patient.group, patient.person] = patient
        change = {"referred": 1, "died": -1}.get(event.kind)
        if change and (self._counts_existing or patient.referred >= self.present):
            self.alive[patient.group] += change
            self._dates[patient.group] -= change * max(event.time, self.present)

    def _of_wait(self, patient: Patient, event: Event) -> None:
        counts = event.time >= self.present
        works_up = event.kind == "referred" and patient.state == "work_up"
        if works_up or (event.kind == "listed" and patient.waited_until is None):
            self._in_first_wait.add(patient)
            self.entrants[patient.group, patient.person] = patient
            if counts:
                self.tallies[patient.group]["listed"] += 1
        elif event.kind in ENDINGS and patient in self._in_first_wait:
            self._in_first_wait.remove(patient)
            self._ended.append((event.time, patient.wait_days))
            if counts:
                self.tallies[patient.group][event.kind] += 1

    def days_waited(self, patient: Patient) -> float:
        until = patient.model.now if patient.waited_until is None else patient.waited_until
        return min(patient.wait_days, max(until - self.present, 0) * DAYS_PER_YEAR)

    def years_lived(self, group: str, now: float) -> float:
        return self._dates[group] + self.alive[group] * max(now, self.present)

    def recent_wait(self, now: float) -> float:
        """The mean, in days, of the waits that ended in the past year."""
        while self._ended and self._ended[0][0] < now - 1:
            self._ended.popleft()
        return fmean(days for _, days in self._ended) if self._ended else nan


class Side(TransplantModel):
    """One strategy, which takes notes. It is mixed into the user's model, if there is one."""

    def __init__(self, scenario: Scenario, strategy: str, seed: int) -> None:
        self.dashboard_notes = Notes(scenario.definitions[strategy])
        super().__init__(scenario=scenario, strategy=strategy, rng=seed, replication=0)

    @property
    def custom_parts(self) -> list[str]:
        """What the user has put in place of the defaults, in words."""
        parts = [
            f"{name.removesuffix('_class')}s are {getattr(self, name).__name__}"
            for name, base in AGENT_CLASSES.items()
            if getattr(self, name) is not base
        ]
        return parts + ["a policy in Python allocates"] * (self.policy is not None)

    def notice(self, agent: Participant, event: Event) -> None:
        if self.dashboard_notes:
            self.dashboard_notes.take(agent, event)
        super().notice(agent, event)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"dashboard_notes": None}  # a fork is not on show
