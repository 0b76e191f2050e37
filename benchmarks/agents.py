"""What agents cost, against plain Mesa: one Norwegian replication of one strategy."""

from functools import partial
from time import process_time

from peers import with_mesa
from timing import best_times

import hepabm

REPLICATIONS = 40  # enough for Python's collector to take its share
PEER = "plain Mesa"


class Willing(hepabm.Patient):
    def accepts(self, offer: hepabm.Offer) -> bool:
        return offer.number > 0


def watched(scenario: hepabm.Scenario) -> None:
    model = hepabm.TransplantModel(scenario, rng=1)
    len(model.agents)
    model.run_model()


def main() -> None:
    norway = hepabm.load("norway").alone("deceased")
    first = norway.with_changes({"allocation": {"policy": lambda organ, patients: patients[0]}})
    batch = partial(hepabm.run, replications=REPLICATIONS, threads=1, progress=False)
    willing = partial(hepabm.TransplantModel, patient_class=Willing)
    batches = {
        PEER: partial(with_mesa.run, REPLICATIONS),
        "a batch, with a policy": partial(batch, first),
        "a batch, with accepts": partial(batch, norway, model=willing),
    }
    whole = {
        "run_model()": lambda: hepabm.TransplantModel(norway, rng=1).run_model(),
        "run_model(), with every agent": partial(watched, norway),
    }
    times = best_times(batches | whole, 3, clock=process_time)
    for name, seconds in times.items():
        against = f"{times[PEER] / seconds:.1f} times the speed of {PEER}" * (name in batches)
        each = seconds / REPLICATIONS if name in batches else seconds
        print(f"{name:32}{each * 1e3:7.1f} ms   {against}")


if __name__ == "__main__":
    main()
