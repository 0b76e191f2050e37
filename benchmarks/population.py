"""A million lives, of whom a few thousand are listed, against the agents solver's million.

Each run is one replication on one thread, in a process of its own. Its CPU time is taken less that
of the same run with a thousand lives, which is the cost of starting.
"""

import sys
import warnings
from functools import partial
from time import process_time
from typing import Any

from timing import alone

import hepabm
from hepabm import Scenario

LIVES = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
# The programme, its life, the strategy, and a chance of listing that lists a few in a thousand
CASES = [
    ("surveillance-and-the-list", "hcc-surveillance", "ultrasound", 0.01),
    ("masld-and-the-list", "masld", "semaglutide", 0.0001),
]


def as_programme(name: str, strategy: str, listing: float, copies: int, lives: int) -> Scenario:
    """Its copies of the strategy differ in the supply of livers, and so leave most lives alone."""
    scenario = hepabm.load(name).alone(strategy)
    group = next(iter(scenario.definitions[strategy].groups))
    others = {
        f"more_{i}": {
            "parameters": {"livers_per_year": 200 + i},
            group: {"life_strategy": strategy},
        }
        for i in range(1, copies)
    }
    values = {"entrants_per_year": lives / 5, "listing_probability": listing}
    return scenario.with_changes(
        {"parameters": values | {"livers_per_year": 200}, "strategies": others}
    )


def as_agents(name: str, strategy: str, lives: int) -> Scenario:
    data = hepabm.load(name).alone(strategy).to_dict()
    for state in data["states"].values():  # the agents solver takes neither of these
        moves = {to: move for to, move in state.get("to", {}).items() if "rest" not in move}
        state["to"] = {to: renamed(move) for to, move in moves.items()}
    return Scenario(data | {"solver": "agents", "cohort_size": lives})


def renamed(move: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("multiplier", "hazard_ratio"): value for key, value in move.items()}


def per_life(make: Any) -> str:
    warnings.simplefilter("ignore", hepabm.InputWarning)  # of what one strategy leaves idle
    seconds = []
    for lives in (1000, 1000, LIVES):
        scenario, start = make(lives), process_time()
        result = hepabm.run(scenario, 1, threads=1, progress=False)
        seconds.append(process_time() - start)
    listed = result.samples("listings")[0, 0] if "listings" in result.outcomes else 0
    return (
        f"{(seconds[2] - seconds[1]) / (LIVES - 1000) * 1e6:6.2f} µs a life, {listed:5.0f} listed"
    )


def main() -> None:
    for name, life, strategy, listing in CASES:
        print(name)
        for label, make in {
            "agents solver": partial(as_agents, life, strategy),
            "programme": partial(as_programme, name, strategy, listing, 1),
            "with 3 supplies of livers": partial(as_programme, name, strategy, listing, 3),
        }.items():
            cost = alone(partial(per_life, make))
            print(f"  {label:26} {cost.answer}, {cost.megabytes:4.0f} MB", flush=True)


if __name__ == "__main__":
    main()
