"""The dashboard's model: one or two strategies, in step, on the same people and livers."""

import threading
import weakref
from collections import Counter, defaultdict, deque
from math import nan
from statistics import fmean
from typing import Any

import mesa

from hepabm.agents.participants import Event, Organ, Participant, Patient
from hepabm.agents.transplant_model import TransplantModel
from hepabm.files.errors import InputError
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.units import DAYS_PER_YEAR
from hepabm.teaching.dashboard.controls import changed_values

LATEST_LIVERS = 6
BURN_IN_STEPS = 100

Tallies = defaultdict[tuple[str, str], Counter[str]]  # by group and blood group


class Side(TransplantModel):
    """One strategy, with the notes that the page is drawn from."""

    def __init__(self, scenario: Scenario, strategy: str, seed: int) -> None:
        self.entrants: dict[tuple[str, int], Patient] = {}  # until compared with the other side
        self.tallies: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.ended: deque[tuple[float, float]] = deque()  # each wait's end, and its days
        self.latest_livers: deque[Organ] = deque(maxlen=LATEST_LIVERS)
        self._in_first_wait: set[Patient] = set()
        super().__init__(scenario=scenario, strategy=strategy, rng=seed, replication=0)

    def notice(self, agent: Participant, event: Event) -> None:
        if isinstance(agent, Organ) and event.kind == "offered":
            self.latest_livers.appendleft(agent)
        elif isinstance(agent, Patient):
            self._notice_patient(agent, event)
        super().notice(agent, event)

    def _notice_patient(self, patient: Patient, event: Event) -> None:
        works_up = event.kind == "referred" and patient.state == "work_up"
        if works_up or (event.kind == "listed" and patient.waited_until is None):
            self.entrants[patient.group, patient.person] = patient
            self._in_first_wait.add(patient)
            self.tallies[patient.group]["listed"] += 1
        elif event.kind in ("transplanted", "died", "removed") and patient in self._in_first_wait:
            self._in_first_wait.remove(patient)
            self.tallies[patient.group][event.kind] += 1
            self.ended.append((event.time, patient.wait_days))

    def recent_wait(self) -> float:
        """The mean, in days, of the waits that ended in the past year."""
        while self.ended and self.ended[0][0] < self.now - 1:
            self.ended.popleft()
        return fmean(days for _, days in self.ended) if self.ended else nan


class Comparison(mesa.Model):
    """SolaraViz makes a new one from the controls at each Reset.

    Settings that the scenario refuses leave their message in `fault`, for the page to show.
    """

    def __init__(
        self,
        source: Scenario,
        first: str | None = None,
        second: str | None = None,
        people: int | str = 1,
        step_days: float = 14,
        skip_burn_in: bool = False,
        model_class: type[TransplantModel] = TransplantModel,
        **kwargs: Any,  # the sliders, and whatever SolaraViz adds; it needs this name
    ) -> None:
        super().__init__(rng=0)
        self.source, self.step_days = source, step_days
        mixed = (Side,) if model_class is TransplantModel else (Side, model_class)
        self._side_class = type(model_class.__name__, mixed, {})
        self.changes = changed_values(source, kwargs)
        self.lock = threading.RLock()  # Play steps on one thread while another may draw
        self.fault = ""
        self.sides: list[Side] = []
        self.gaps: Tallies = defaultdict(Counter)  # the second strategy's waits, less the first's
        self._closed: Tallies = defaultdict(Counter)
        self.datacollector = mesa.DataCollector(
            {
                "year": lambda m: m.sides[0].now,
                "waiting": lambda m: [side.waiting for side in m.sides],
                "wait": lambda m: [side.recent_wait() for side in m.sides],
                "deaths": lambda m: [side.waitlist_deaths for side in m.sides],
                "extra_days": lambda m: m.gap()["days"],
            }
        )
        try:
            self._open([first or source.strategies[0], *filter(None, [second])], people)
        except InputError as fault:
            self.fault, self.running = str(fault), False
            return
        for _ in range(BURN_IN_STEPS if skip_burn_in and self.burn_in else 0):
            self._advance(self.burn_in * DAYS_PER_YEAR / BURN_IN_STEPS)

    def _open(self, strategies: list[str], seed: Any) -> None:
        scenario = self.source.at(self.changes) if self.changes else self.source
        if isinstance(seed, str) and seed.strip().isdecimal() and len(seed) < 100:
            seed = int(seed)
        if not (isinstance(seed, int) and 0 <= seed < 2**64):
            raise InputError(f"the seed is {seed!r}, but must be a whole number, such as 1")
        self.sides = [self._side_class(scenario, strategy, seed) for strategy in strategies]
        for side in self.sides:
            weakref.finalize(self, side.release)
        programmes = [scenario.definitions[strategy] for strategy in strategies]
        self.groups = list({name: None for programme in programmes for name in programme.groups})
        self.burn_in: float = programmes[0].burn_in
        self.datacollector.collect(self)

    def step(self) -> None:
        self._advance(self.step_days)

    def _advance(self, days: float) -> None:
        if not self.running:
            return
        with self.lock:
            try:
                for side in self.sides:
                    side.step_days = days
                    side.step()
            except InputError as fault:
                self.fault, self.running = str(fault), False
                return
            self.running = all(side.running for side in self.sides)
            self._compare()
            self.datacollector.collect(self)

    def _compare(self) -> None:
        if len(self.sides) == 1:
            self.sides[0].entrants.clear()
            return
        first, second = (side.entrants for side in self.sides)
        self.gaps = defaultdict(Counter)
        for key in sorted(first.keys() & second.keys()):
            before, after = first[key], second[key]
            over = before.waited_until is not None and after.waited_until is not None
            days = after.wait_days - before.wait_days
            tally = (self._closed if over else self.gaps)[after.group, after.blood]
            tally.update({"people": 1, "longer": int(days > 0), "shorter": int(days < 0)})
            tally["days"] += days  # type: ignore[assignment]
            if over:
                del first[key], second[key]
        for cell, tally in self._closed.items():
            self.gaps[cell].update(tally)

    def gap(self, group: str | None = None, blood: str | None = None) -> Counter[str]:
        """Of those listed under both strategies: `people`, `longer`, `shorter` and extra `days`."""
        total: Counter[str] = Counter()
        for (own_group, own_blood), tally in self.gaps.items():
            if group in (None, own_group) and blood in (None, own_blood):
                total.update(tally)
        return total

    def served_elsewhere(self, patient: Patient) -> bool:
        """Whether someone yet to have a liver has already had one under the other strategy."""
        twins = (side.entrants.get((patient.group, patient.person)) for side in self.sides)
        return patient.organ is None and any(twin and twin.organ for twin in twins)
