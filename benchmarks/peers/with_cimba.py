"""cimba, the fast way: two compiled processes, with patients and queues in arrays."""

import cimba as cb
import numpy as np
from cimba import random

from peers import rules

ROOM = 3000  # patients in one replication
LINE = 512  # places in each ring buffer
NEVER = 1e300
SUITED = tuple(sum(1 << liver for liver in livers) for livers in rules.SUITS)


class Programme(cb.Model):
    referred: cb.Array[float] = cb.Array(ROOM)
    first: cb.Array[float] = cb.Array(ROOM)
    graft: cb.Array[float] = cb.Array(ROOM)
    dies: cb.Array[float] = cb.Array(ROOM)
    kind: cb.Array[int] = cb.Array(ROOM)
    blood: cb.Array[int] = cb.Array(ROOM)
    operations: cb.Array[int] = cb.Array(ROOM)  # -1 for a dropout
    # Two lines for each liver blood group, urgent first. An entry is 4 * patient + operations.
    lines: cb.Array[int] = cb.Array(8 * LINE)
    heads: cb.Array[int] = cb.Array(8)
    tails: cb.Array[int] = cb.Array(8)
    before: int = 0  # referred before counting opened
    until: int = 0  # and before it closed

    life_years: cb.Output[float]
    qalys_discounted: cb.Output[float]
    cost_discounted: cb.Output[float]
    wait_days: cb.Output[float]

    @cb.process
    def referrals(self) -> None:
        settled = 0
        for i in range(ROOM):
            cb.hold(random.exponential(1 / rules.PATIENTS_PER_YEAR))
            now, kind = cb.now(), rules.kind_of(random.uniform())
            drops_out = random.uniform() < rules.dropout(kind)
            self.kind[i], self.referred[i], self.first[i], self.graft[i] = kind, now, NEVER, NEVER
            self.dies[i] = now + rules.death_clock(random.exponential(), kind, drops_out)
            self.operations[i] = -1 if drops_out else 0
            self.before += now < rules.OPEN
            self.until += now < rules.CLOSE
            if not drops_out:
                self.blood[i] = rules.choose(random.uniform(), rules.PATIENT_BLOOD)
                self.enlist(i, random.uniform() < rules.URGENT)
            while now >= rules.CLOSE and (
                settled < self.before
                or self.operations[settled] < 0
                or min(self.graft[settled], self.dies[settled]) <= now
            ):
                settled += 1
                if settled == self.until:
                    cb.end_trial()
                    return

    @cb.process
    def livers(self) -> None:
        while True:
            cb.hold(random.exponential(1 / rules.LIVERS_PER_YEAR))
            line, now = 2 * rules.choose(random.uniform(), rules.LIVER_BLOOD), cb.now()
            last = line + 1
            while line <= last:
                if self.heads[line] == self.tails[line]:
                    line += 1
                    continue
                entry = self.lines[line * LINE + self.heads[line] % LINE]
                self.heads[line] += 1
                if self.operations[entry >> 2] == entry & 3 and self.dies[entry >> 2] > now:
                    self.operate(entry >> 2, now)
                    break

    @cb.function
    def enlist(self, i: int, urgent: bool) -> None:
        for liver in range(4):
            if SUITED[self.blood[i]] >> liver & 1:
                line = 2 * liver + (0 if urgent else 1)
                self.lines[line * LINE + self.tails[line] % LINE] = 4 * i + self.operations[i]
                self.tails[line] += 1

    @cb.function
    def operate(self, i: int, now: float) -> None:
        self.operations[i] += 1
        self.first[i] = min(self.first[i], now)
        luck = random.uniform() - rules.SURGICAL_DEATH
        if self.operations[i] == 1 and 0 <= luck < rules.graft_failure(self.kind[i]):
            self.dies[i] = now + rules.relisted_clock(random.exponential())
            self.enlist(i, True)
        else:
            self.graft[i] = self.dies[i] = now
            if luck >= 0 and self.before <= i < self.until:
                self.dies[i] += rules.graft_survival(random.exponential(), self.kind[i])

    @cb.on_end
    def add_up(self) -> None:
        years = qalys = cost = days = 0.0
        for i in range(self.before, self.until):
            died, operations = self.dies[i], self.operations[i]
            life = rules.account(
                self.kind[i],
                operations >= 0,
                max(operations, 0),
                self.referred[i],
                min(self.first[i], died),
                min(self.graft[i], died),
                died,
            )
            years, qalys, cost, days = (
                years + life[0],
                qalys + life[1],
                cost + life[2],
                days + life[3],
            )
        self.life_years, self.qalys_discounted = years, qalys
        self.cost_discounted, self.wait_days = cost, days


def run(replications: int) -> np.ndarray:
    model = Programme()
    results = cb.Experiment(model, replications=replications, seed=1).run(workers=1)[model]
    return np.column_stack([np.ravel(getattr(results, name).values) for name in rules.OUTCOMES])
