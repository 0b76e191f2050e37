"""The Norwegian study, with accounts, on one thread: each way of running it, and three peers."""

from functools import partial
from time import process_time

import numpy as np
from peers import rules, with_cimba, with_mesa, with_simpy
from timing import best_times

import hepabm
from hepabm.economics.estimates import mean_and_se

MANY, FEW = 2000, 40  # replications; the few are enough for Python's collector to take its share
PEERS = {
    "SimPy": (with_simpy.run, FEW),
    "Mesa alone": (with_mesa.run, FEW),
    "cimba": (with_cimba.run, MANY),
}
OURS = "a batch of one strategy"


class Willing(hepabm.Patient):
    def accepts(self, offer: hepabm.Offer) -> bool:
        return offer.number > 0


def stepped(scenario: hepabm.Scenario, watched: bool) -> None:
    model = hepabm.TransplantModel(scenario, rng=1)
    if watched:
        len(model.agents)
    model.run_model()


def check_agreement(alone: hepabm.Scenario) -> None:
    result = hepabm.run(alone, 10 * MANY)
    samples = [result.samples(o) - result.samples(o, "donors") for o in rules.OUTCOMES]
    ours, our_se = mean_and_se(np.hstack(samples))
    print("Agreement with hepabm: the largest gap among four outcomes, in standard errors")
    for name, (run, count) in PEERS.items():
        theirs, their_se = mean_and_se(run(10 * count))
        gap = np.max(np.abs(theirs - ours) / np.hypot(their_se, our_se))
        print(f"  {name:12}{gap:5.1f}")
        if not gap < 4:
            raise SystemExit(f"{name} gives {theirs}, but hepabm {ours}")


def main() -> None:
    norway = hepabm.load("norway")
    alone = norway.only("deceased")
    check_agreement(alone)
    first = alone.with_changes({"allocation": {"policy": lambda organ, patients: patients[0]}})
    willing = partial(hepabm.TransplantModel, patient_class=Willing)
    batch = partial(hepabm.run, threads=1, progress=False)
    ways = {name: (partial(run, count), count) for name, (run, count) in PEERS.items()}
    ways |= {  # the work, and how many replications of a strategy it is
        "a batch of three strategies": (partial(batch, norway, MANY), 3 * MANY),
        OURS: (partial(batch, alone, MANY), MANY),
        "a batch, with a policy": (partial(batch, first, FEW), FEW),
        "a batch, with accepts": (partial(batch, alone, FEW, model=willing), FEW),
        "run_model()": (partial(stepped, alone, False), 1),
        "run_model(), with every agent": (partial(stepped, alone, True), 1),
    }
    times = best_times({name: work for name, (work, _) in ways.items()}, 3, process_time)
    each = {name: times[name] / count for name, (_, count) in ways.items()}
    print(f"CPU time for a strategy and replication, and its ratio to {OURS}")
    for name, seconds in each.items():
        print(f"  {name:32}{seconds * 1e3:8.3f} ms{seconds / each[OURS]:8.2f}")


if __name__ == "__main__":
    main()
