"""SimPy: a process for each listed patient, who waits for a liver or for their clock."""

import random
from collections import deque
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from peers import rules

Process = Generator[simpy.Event, Any, None]


class Programme:
    def __init__(self, seed: int) -> None:
        self.env, self.random = simpy.Environment(), random.Random(seed)
        # For each liver blood group, the urgent and then the others; stale offers are skipped.
        self.queues: list[tuple[deque, deque]] = [(deque(), deque()) for _ in range(4)]
        self.lives: list[tuple[float, ...]] = []
        self.unsettled = 0
        self.done = self.env.event()
        self.env.process(self.referrals())
        self.env.process(self.livers())

    def referrals(self) -> Process:
        env, uniform, exponential = self.env, self.random.random, self.random.expovariate
        while env.now < rules.CLOSE or self.unsettled:
            yield env.timeout(exponential(rules.PATIENTS_PER_YEAR))
            kind, counted = rules.kind_of(uniform()), rules.OPEN <= env.now < rules.CLOSE
            drops_out = uniform() < rules.dropout(kind)
            clock = rules.death_clock(exponential(1), kind, drops_out)
            if not drops_out:
                self.unsettled += counted
                env.process(self.patient(kind, clock, counted))
            elif counted:
                died = env.now + clock
                self.lives.append(rules.account(kind, False, 0, env.now, died, died, died))
        self.done.succeed()

    def livers(self) -> Process:
        while True:
            yield self.env.timeout(self.random.expovariate(rules.LIVERS_PER_YEAR))
            urgent, others = self.queues[rules.choose(self.random.random(), rules.LIVER_BLOOD)]
            while urgent or others:
                if not (offer := (urgent or others).popleft()).triggered:
                    offer.succeed()
                    break

    def patient(self, kind: int, clock: float, counted: bool) -> Process:
        env, uniform, exponential = self.env, self.random.random, self.random.expovariate
        blood, urgent = rules.choose(uniform(), rules.PATIENT_BLOOD), uniform() < rules.URGENT
        referred, first, operations, survival = env.now, None, 0, 0.0
        while True:
            offer = env.event()
            for liver in rules.SUITS[blood]:
                self.queues[liver][not urgent].append(offer)
            yield offer | env.timeout(clock)
            first = first or env.now
            if not offer.triggered:
                offer.succeed()  # takes them out of every queue
                break
            operations += 1
            if (luck := uniform()) < rules.SURGICAL_DEATH:
                break
            if operations == 2 or luck >= rules.SURGICAL_DEATH + rules.graft_failure(kind):
                survival = rules.graft_survival(exponential(1), kind) if counted else 0.0
                break
            urgent, clock = True, rules.relisted_clock(exponential(1))
        if counted:
            dates = referred, first, env.now, env.now + survival
            self.lives.append(rules.account(kind, True, operations, *dates))
            self.unsettled -= 1


def run(replications: int) -> np.ndarray:
    totals = []
    for seed in range(replications):
        programme = Programme(seed)
        programme.env.run(programme.done)
        totals.append([sum(column) for column in zip(*programme.lives, strict=True)])
    return np.array(totals)
