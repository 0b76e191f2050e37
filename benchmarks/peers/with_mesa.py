"""Mesa alone: patients and organs are agents, and each step is the next arrival."""

from collections import deque

import mesa
import numpy as np

from peers import rules


class Patient(mesa.Agent):
    def __init__(self, model: "Programme") -> None:
        super().__init__(model)
        uniform = self.random.random
        self.kind, self.referred = rules.kind_of(uniform()), model.now
        self.blood = rules.choose(uniform(), rules.PATIENT_BLOOD)
        self.listed = uniform() >= rules.dropout(self.kind)
        clock = rules.death_clock(self.random.expovariate(1), self.kind, not self.listed)
        self.dies, self.first, self.graft = model.now + clock, float("inf"), float("inf")
        self.operations, self.waiting = 0, self.listed
        if self.listed:
            self.enlist(urgent=uniform() < rules.URGENT)

    def enlist(self, urgent: bool) -> None:
        for liver in rules.SUITS[self.blood]:
            self.model.queues[liver][not urgent].append((self, self.operations))

    def operate(self) -> None:
        now, luck, e = self.model.now, self.random.random(), self.random.expovariate(1)
        self.first = min(self.first, now)
        self.operations += 1
        failure = rules.graft_failure(self.kind) if self.operations == 1 else 0
        if 0 <= luck - rules.SURGICAL_DEATH < failure:
            self.dies = now + rules.relisted_clock(e)
            self.enlist(urgent=True)
        else:
            survival = rules.graft_survival(e, self.kind) if luck >= rules.SURGICAL_DEATH else 0
            self.waiting, self.graft, self.dies = False, now, now + survival

    def outcomes(self) -> tuple[float, ...]:
        dates = self.referred, min(self.first, self.dies), min(self.graft, self.dies), self.dies
        return rules.account(self.kind, self.listed, self.operations, *dates)


class Organ(mesa.Agent):
    def allocate(self) -> None:
        urgent, others = self.model.queues[rules.choose(self.random.random(), rules.LIVER_BLOOD)]
        while urgent or others:
            patient, operations = (urgent or others).popleft()
            if patient.operations == operations and patient.dies > self.model.now:
                patient.operate()
                return
        self.remove()


class Programme(mesa.Model):
    def __init__(self, rng: int) -> None:
        super().__init__(rng=rng)
        self.now = 0.0
        self.queues: list[tuple[deque, deque]] = [(deque(), deque()) for _ in range(4)]
        self.counted: list[Patient] = []
        self.settled = 0

    def step(self) -> None:
        rate = rules.PATIENTS_PER_YEAR + rules.LIVERS_PER_YEAR
        self.now += self.random.expovariate(rate)
        if self.random.random() * rate < rules.LIVERS_PER_YEAR:
            Organ(self).allocate()
        else:
            patient = Patient(self)
            if rules.OPEN <= self.now < rules.CLOSE:
                self.counted.append(patient)
        while self.now >= rules.CLOSE and self.settled < len(self.counted):
            patient = self.counted[self.settled]
            if patient.waiting and patient.dies > self.now:
                break
            self.settled += 1
        self.running = self.now < rules.CLOSE or self.settled < len(self.counted)


def run(replications: int) -> np.ndarray:
    totals = []
    for seed in range(replications):
        model = Programme(seed)
        model.run_model()
        totals.append(np.sum([patient.outcomes() for patient in model.counted], axis=0))
    return np.array(totals)
