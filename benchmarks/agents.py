"""What each way of running costs, against Mesa alone: one Norwegian replication of one strategy."""

from functools import partial
from time import process_time

from peers import with_mesa
from timing import best_times

import hepabm

REPLICATIONS = 40  # enough for Python's collector to take its share
COMPILED, PEER = "a batch, compiled", "Mesa alone"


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
    ways = {  # the work, and how many replications it is
        COMPILED: (partial(batch, norway, replications=2000), 2000),
        "a batch, with a policy": (partial(batch, first), REPLICATIONS),
        "a batch, with accepts": (partial(batch, norway, model=willing), REPLICATIONS),
        "run_model()": (lambda: hepabm.TransplantModel(norway, rng=1).run_model(), 1),
        "run_model(), with every agent": (partial(watched, norway), 1),
        PEER: (partial(with_mesa.run, REPLICATIONS), REPLICATIONS),
    }
    times = best_times({name: work for name, (work, _) in ways.items()}, 3, clock=process_time)
    each = {name: times[name] / count for name, (_, count) in ways.items()}
    print(f"{'CPU time':40}{'÷ compiled':>13}{'÷ Mesa alone':>14}")
    for name, seconds in each.items():
        ratios = f"{seconds / each[COMPILED]:13.0f}{seconds / each[PEER]:14.3f}"
        print(f"{name:30}{seconds * 1e3:7.2f} ms{ratios}")


if __name__ == "__main__":
    main()
