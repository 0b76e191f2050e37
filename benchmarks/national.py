"""Time the match on a long list: against NumPy, at ten times the size, and in a whole replication.

python benchmarks/national.py [SCENARIO] [--livers N] [--strategy NAME] [--only PART]
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import partial
from math import inf
from typing import Any

import numpy as np
from peers.with_numpy import Peer
from timing import alone

import hepabm
from hepabm._core.formulas import Source
from hepabm._core.simulation import Event
from hepabm._core.streams import label
from hepabm.files.warnings import listening
from hepabm.transplant.plan import attributes, build
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.rates import as_steps

SEED = 1
WARM_UP = 300  # livers
clock = time.thread_time
# A rule that must look at everyone: the years that a graft adds within ten, on assumed hazards.
BENEFIT = {
    "formulas": {
        "untreated": "0.05 * exp(0.17 * (score - 10) + 0.02 * (age - 55))",
        "treated": "0.03 * exp(0.04 * (age - 55) + score / 100 + organ.log_risk + distance / 5000)",
        "benefit": "(1 - exp(-10 * treated)) / treated - (1 - exp(-10 * untreated)) / untreated",
    },
    "strategies": {"benefit": {"allocation": {"classes": ["urgent"], "rank": ["benefit"]}}},
}


def load(name: str) -> hepabm.Scenario:
    with listening():  # of the head start that a new rule has in the burn-in
        return hepabm.load(name).with_changes(BENEFIT if name == "us" else {})


def last_year(plan: build.Plan, livers: int) -> Iterator[tuple[Any, int, set[int]]]:
    """Stop at each liver of the last counted year, for the caller to allocate it.

    Give the core, the blood group, and the patients to whom something has happened since the last.
    """
    (core,) = build.simulations([plan])
    core.begin(SEED, 0)
    touched = set()
    while livers and core.next_time < plan.counted_until:
        event, subject = core.step()
        if event != Event.LIVER:
            touched.add(subject)
        elif core.now < plan.counted_until - 1:
            core.allocate(subject)
            for rows in (core.offers.log, core.log.stays, core.log.moments):
                rows.take()
        else:
            yield core, subject, touched
            livers, touched = livers - 1, set()


def ours(plan: build.Plan, livers: int) -> float:
    """Seconds a liver: keeping the list in order, the match, its offers, and the operation."""
    spent = []
    for core, blood, _ in last_year(plan, WARM_UP + livers):
        start, again = clock(), clock()
        core.allocate(blood)
        spent.append(clock() - again - (again - start))  # less the cost of reading the clock
        core.offers.log.take()
    return float(np.mean(spent[-livers:]))


class Bridge:
    """The core's active patients, as columns for the peer."""

    def __init__(self, programme: Programme, plan: build.Plan) -> None:
        self.plan, self.names = plan, attributes.columns(programme.context)
        self.rows: dict[int, tuple[Any, ...]] = {}
        self.centre_keys = np.array([*map(label, programme.context.centres)], np.uint64)

    def update(self, core: Any, patients: set[int]) -> None:
        for i in patients:
            patient = core.patient(i)
            self.rows.pop(i, None)
            if patient["key"]:
                centre, facts, luck, *dates = core.attributes.patient(i)
                listing, queue = divmod(patient["key"] % 2**30, 16)
                row = np.array([listing, queue, patient["dies"], centre, *dates, *facts])
                self.rows[i] = luck, row.tobytes()

    def columns(self, core: Any, blood: int) -> dict[str, Any]:
        lucks, rows = zip(*self.rows.values(), strict=True)
        table = np.frombuffer(b"".join(rows)).reshape(len(rows), -1)
        tiers = np.array(self.plan.tiers[blood], float)[table[:, 1].astype(int)]
        kept = np.flatnonzero(~np.isnan(tiers) & (table[:, 2] > core.now))
        kept = kept[table[kept, 0].argsort()]
        centre, referred, listed, *facts = table[kept, 3:].T.copy()
        centres, seats = np.unique(centre.astype(int), return_inverse=True)
        plan, (place, organ, _) = self.plan.attributes, core.attributes.organ()
        given = {
            Source.PATIENT: facts,
            Source.ORGAN: organ,
            Source.CENTRE: plan.places[centres].T.copy(),
            Source.ORGAN_CENTRE: plan.places[place].tolist(),
        }
        found = {n: x for s, row in given.items() for n, x in zip(self.names[s], row, strict=True)}
        found |= {"waited": core.now - listed, "age": found["#age"] + (core.now - referred)}
        found |= {"year": core.now - plan.present, "distance": plan.distances[place, centres]}
        found |= {"seat": seats, "centre_key": self.centre_keys[centres]}
        found |= {"patient": np.array([*self.rows])[kept], "key": np.array(lucks, np.uint64)[kept]}
        unlike = tiers[kept] % 2
        return found | ({"unlike": unlike} if unlike.any() else {})


def peers(programme: Programme, plan: build.Plan, livers: int) -> tuple[float, int, float]:
    """Seconds a liver for NumPy, the length of the list, and the offers a liver."""
    codes = {name: code for code, name in enumerate(attributes.labels(programme.context))}
    peer = Peer(programme.context.match, codes, plan.offers.most)
    bridge, spent, offers = Bridge(programme, plan), [], []
    for core, blood, touched in last_year(plan, WARM_UP + livers):
        bridge.update(core, touched)
        columns, best = bridge.columns(core, blood), inf
        for _ in range(2):  # the second time, its columns and its code are in the cache
            frame, start = peer.prepare(columns), clock()
            expected = peer.offers(frame, core.attributes.organ()[2])
            best = min(best, clock() - start)
        core.allocate(blood)
        log = core.offers.log.take()
        if log["patient"][log["part"] == codes["whole"]].tolist() != expected:
            raise AssertionError(f"NumPy and the core make different offers at {core.now}")
        bridge.update(core, {*map(int, log["patient"][log["accepted"] > 0])})
        spent.append(best)
        offers.append(len(expected))
    return float(np.mean(spent[-livers:])), len(bridge.rows), float(np.mean(offers[-livers:]))


def scaled(rate: Any, times: int) -> dict[str, Any]:
    starts, values = as_steps(rate)
    return {"per_year": {"starts": starts, "values": [value * times for value in values]}}


def replication(name: str, strategy: str, times: int | None = None) -> float:
    """CPU seconds for one replication and its accounts.

    With `times` the patients and livers, it stops at the end of the counted years, to save minutes.
    """
    warnings.simplefilter("ignore", hepabm.InputWarning)
    scenario = load(name).alone(strategy)
    if times:
        programme = scenario.definitions[strategy]
        groups = {name: scaled(group.per_year, times) for name, group in programme.groups.items()}
        changes = {"groups": groups, "livers": scaled(programme.livers.per_year, times)}
        scenario = scenario.with_changes(changes | {"horizon": programme.counted_years})
    hepabm.run(scenario.with_changes({"burn_in": 0, "counted_years": 0.01}), 1)  # for its imports
    start = time.process_time()
    hepabm.run(scenario, 1, SEED, threads=1)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore", hepabm.InputWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="us")
    parser.add_argument("--livers", type=int, default=1_000, help="to time, in the last year")
    parser.add_argument("--strategy", action="append", help="all, unless given")
    parser.add_argument("--only", choices=["numpy", "whole", "tenfold"])
    asked = parser.parse_args()
    scenario = load(asked.scenario)
    for strategy in asked.strategy or scenario.strategies:
        programme = scenario.definitions[strategy]
        plan = build.plan(programme)
        if plan.offers is None:
            parser.error(f"no formulas rank the list under {strategy}; see benchmarks/norway.py")
        print(strategy)
        if asked.only in (None, "numpy"):
            fast, (slow, waiting, offers) = (
                ours(plan, asked.livers),
                peers(programme, plan, asked.livers),
            )
            print(f"  {waiting:,} active, {offers:.0f} offers a liver, the same in both")
            print(f"  a liver: {fast * 1e6:.1f} us; NumPy {slow * 1e6:.0f} us; {slow / fast:.0f}x")
        if asked.only in (None, "whole"):
            once = alone(partial(replication, asked.scenario, strategy))
            print(f"  a replication: {float(once.answer):.2f} s, {once.megabytes:.0f} MB")
        # A rank by benefit looks at everyone, so ten times the size is a hundred times the work.
        if asked.only == "tenfold" or (asked.only is None and strategy != "benefit"):
            once, more = (alone(partial(replication, asked.scenario, strategy, n)) for n in (1, 10))
            ratio = float(more.answer) / float(once.answer)
            print(f"  ten times the size: {ratio:.1f} times as long, {more.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
