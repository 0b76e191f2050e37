"""The dashboard's model: one or two strategies, in step, on the same people and livers."""

import copy
import threading
import traceback
import weakref
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mesa

from hepabm.agents.participants import Patient
from hepabm.agents.transplant_model import TransplantModel
from hepabm.files.errors import InputError
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.scenario.scenario import Scenario
from hepabm.teaching.dashboard.attributes import Reading, readings
from hepabm.teaching.dashboard.controls import QUICK, arrivals_a_year, changed_values
from hepabm.teaching.dashboard.notes import Notes, Side, Who

BURN_IN_STEPS = 100
LONGEST_SKIP = 5  # years, in search of a life-year that is gained or lost
LONGEST_LIFE = 100

Tallies = defaultdict[tuple[str, str], Counter[str]]  # by group and blood group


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
        skip_to_difference: bool = False,
        model_class: type[TransplantModel] = TransplantModel,
        **kwargs: Any,  # the sliders, and whatever SolaraViz adds; it needs this name
    ) -> None:
        super().__init__(rng=0)
        self.source, self.labels, self.step_days = source, source.labels, step_days
        self.changes = changed_values(source, kwargs)
        self.lock = threading.RLock()  # Play steps on one thread while another may draw
        self.fault, self._model_class = "", model_class
        self.sides: list[Side] = []
        self.gaps: Tallies = defaultdict(Counter)  # the second strategy's waits, less the first's
        self._closed: Tallies = defaultdict(Counter)
        self.supply = 100  # in per cent of the scenario's own
        self._rates: dict[Side, float] = {}  # as last set
        self.chosen: Who | None = None
        self.lives: list[Patient | None] = []  # the chosen patient's, under each strategy
        self.attributes: list[str] = []  # the titles of those that a student has added
        self.charted: str | None = None  # one of them
        self.datacollector = mesa.DataCollector(
            {
                "year": lambda m: m.year,
                "waiting": lambda m: [side.waiting for side in m.sides],
                "wait": lambda m: [notes.recent_wait(m.sides[0].now) for notes in m.notes],
                "deaths": lambda m: [sum(t["died"] for t in n.tallies.values()) for n in m.notes],
                "extra_days": lambda m: m.gap()["days"],
                "extra_years": lambda m: m.extra_years(),
                "attributes": lambda m: m._read_attributes(),
            }
        )
        names = {label: name for name, label in self.labels.strategies.items()}
        shown = [names.get(x, x) for x in (first or source.strategies[0], second) if x]
        with self._showing_faults():
            self._open(shown, people, model_class)
            if skip_burn_in:
                self._skip_burn_in()
            if skip_to_difference and len(set(shown)) > 1 and self.year > -1e-9:
                self._skip_to_difference()

    def _open(self, strategies: list[str], seed: Any, model_class: type) -> None:
        self.scenario = scenario = self.source.at(self.changes) if self.changes else self.source
        if isinstance(seed, str) and seed.strip().isdecimal() and len(seed) < 100:
            seed = int(seed)
        if not (isinstance(seed, int) and 0 <= seed < 2**64):
            raise InputError(f"the seed is {seed!r}, but must be a whole number, such as 1")
        mixed = (Side,) if model_class is TransplantModel else (Side, model_class)
        side_class = type(model_class.__name__, mixed, {})
        self.sides = [side_class(scenario, strategy, seed) for strategy in strategies]
        for side in self.sides:
            weakref.finalize(self, side.release)
        self.notes: list[Notes] = [side.dashboard_notes for side in self.sides]
        self.programmes = [scenario.definitions[strategy] for strategy in strategies]
        self.groups = list({name: None for each in self.programmes for name in each.groups})
        self.burn_in: float = self.programmes[0].burn_in
        self._quick_years = QUICK / max(*map(arrivals_a_year, self.programmes), 1)
        self.datacollector.collect(self)

    def _skip_burn_in(self) -> None:
        days = self.burn_in * DAYS_PER_YEAR / BURN_IN_STEPS
        if self.sides[0].acts_by_steps:  # so their length matters
            days = self.step_days
        while self.running and self.year < -1e-9:
            self._advance(min(days, -self.year * DAYS_PER_YEAR))

    def _skip_to_difference(self) -> None:
        # Where the strategies are about one group, a stray life in another is only luck.
        before, after = (each.groups for each in self.programmes)
        pathways = {name: group.pathway for name, group in before.items()}
        groups = [name for name, group in after.items() if group.pathway != pathways.get(name)]
        groups = groups or self.groups
        until = min(LONGEST_SKIP, self._quick_years, self.programmes[0].counted_years / 2)
        while self.running and self.year < until:
            if any(abs(self.extra_years(group)) >= 1 for group in groups):
                return
            self._advance(self.step_days)

    @contextmanager
    def _showing_faults(self) -> Iterator[None]:
        with self.lock:
            try:
                yield
            except InputError as fault:
                self.fault, self.running = str(fault), False
            except Exception as fault:  # in a student's own agents, most likely
                traceback.print_exc()
                said = "".join(traceback.format_exception_only(fault))
                self.fault, self.running = f"{said}The terminal shows where.", False

    @property
    def year(self) -> float:
        """From the present, so it is negative in the burn-in."""
        return self.sides[0].now - self.burn_in

    def step(self) -> None:
        if self.running:
            with self._showing_faults():
                self._advance(self.step_days)

    def _advance(self, days: float) -> None:
        for side in self.sides:
            side.step_days = days
            side.step()
        self.running = all(side.running for side in self.sides)
        if self._rates and self.running:  # the scenario's own supply may have moved on
            self._supply()
        self._compare()
        self.datacollector.collect(self)

    def _read_attributes(self) -> list[dict[str, Reading]]:
        """All are noted at each step, so that one chosen later has its whole past."""
        by_side = [readings(side) for side in self.sides] if self.is_custom else []
        titles = [*self.attributes, *(title for side in by_side for title in side)]
        self.attributes = list(dict.fromkeys(titles))
        self.charted = self.charted or next(iter(self.attributes), None)
        return by_side

    @property
    def is_custom(self) -> bool:
        """Whether any of the user's own code runs."""
        subclassed = self._model_class is not TransplantModel
        return subclassed or any(side.custom_parts for side in self.sides)

    @property
    def as_written(self) -> bool:
        """Whether this is the scenario alone, with nobody's agents and its own supply."""
        return self._model_class is TransplantModel and not self._rates

    @property
    def can_supply(self) -> bool:
        return self.running and not any(each.livers.recorded for each in self.programmes)

    def set_supply(self, percent: int) -> None:
        """From now on, under both strategies."""
        if self.can_supply:
            with self._showing_faults():
                self.supply = percent
                self._supply()
                self.choose(self.chosen)

    def _supply(self) -> None:
        for side, programme in zip(self.sides, self.programmes, strict=True):
            starts, rates = programme.rate(programme.livers)
            rate = rates[bisect_right(starts, side.now) - 1] * (self.supply / 100)
            if self._rates.get(side) != rate:
                side.set_supply(rate)
                self._rates[side] = rate

    def choose(self, who: Who | None) -> None:
        """Find a patient's life under each strategy: to its end, if that is quick to do."""
        with self._showing_faults():
            self.chosen = who
            self.lives = [notes.people.get(who) for notes in self.notes] if who else []
            if self._quick_years > LONGEST_SKIP:
                self.lives = [life and self._run_ahead(life) for life in self.lives]

    def _run_ahead(self, patient: Patient) -> Patient:
        """The same patient, in a fork that has run on."""
        if not patient.alive:
            return patient
        try:
            fork, twin = copy.deepcopy((patient.model, patient))
        except TypeError:  # a user's model may hold an open file, say
            return patient
        fork.step_days = self.step_days if fork.acts_by_steps else DAYS_PER_YEAR
        until = fork.now + min(LONGEST_LIFE, self._quick_years)
        while fork.running and twin.alive and fork.now < until:
            fork.step()
        fork.release()
        return twin

    def _compare(self) -> None:
        if len(self.sides) == 1:
            self.notes[0].entrants.clear()
            return
        first, second = (notes.entrants for notes in self.notes)
        self.gaps = defaultdict(Counter)
        for key in sorted(first.keys() & second.keys()):
            before, after = first[key], second[key]
            over = before.waited_until is not None and after.waited_until is not None
            waits = self.notes[0].days_waited(before), self.notes[1].days_waited(after)
            days = waits[1] - waits[0]
            if max(waits) > 1e-6:
                tally = (self._closed if over else self.gaps)[after.group, after.blood]
                tally.update({"people": 1, "longer": int(days > 0), "shorter": int(days < 0)})
                tally["days"] += days  # type: ignore[assignment]
            if over:
                del first[key], second[key]
        for cell, tally in self._closed.items():
            self.gaps[cell].update(tally)

    def gap(self, group: str | None = None, blood: str | None = None) -> Counter[str]:
        """Of those listed under both, since the present: `people`, `longer`, `shorter`, `days`."""
        total: Counter[str] = Counter()
        for (its_group, its_blood), tally in self.gaps.items():
            if group in (None, its_group) and blood in (None, its_blood):
                total.update(tally)
        return total

    def extra_alive(self, group: str) -> int:
        return self.notes[-1].alive[group] - self.notes[0].alive[group]

    def extra_years(self, group: str | None = None) -> float:
        """Lived so far under the second strategy, less under the first."""
        now, groups = self.sides[0].now, [group] if group else self.groups
        before, after = self.notes[0], self.notes[-1]
        return sum(after.years_lived(g, now) - before.years_lived(g, now) for g in groups)

    def served_elsewhere(self, patient: Patient) -> bool:
        """Whether someone yet to have a liver has already had one under the other strategy."""
        twins = (notes.people.get((patient.group, patient.person)) for notes in self.notes)
        return patient.organ is None and any(twin and twin.organ for twin in twins)
