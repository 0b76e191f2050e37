"""The same runs here and in another checkout, taking turns.

Usage: python benchmarks/trees.py OTHER_TREE ...

Each tree must have its core compiled. All run the scenario files of the last.
"""

import json
import sys
from pathlib import Path

from processes import HERE, python

SCENARIOS = {  # and their replications
    **dict.fromkeys(("sick-sicker", "aml", "masld", "hcc-surveillance"), None),
    **{"norway": 300, "centres": 3},
}
ROUNDS = 4
TIMER = """
import hepabm, json, sys, time, timeit
for name, replications in json.loads(sys.argv[1]):
    scenario = hepabm.load(name)
    run = lambda: hepabm.run(scenario, replications, threads=1, progress=False)
    print(min(timeit.repeat(run, timer=time.process_time, number=1, repeat=6)))
"""


def main() -> None:
    trees = [HERE, *(Path(tree).resolve() for tree in sys.argv[1:])]
    files = [(f"{trees[-1]}/scenarios/{name}.toml", n) for name, n in SCENARIOS.items()]
    best = {tree: [float("inf")] * len(SCENARIOS) for tree in trees}
    for _ in range(ROUNDS):
        for tree in trees:
            seconds = map(float, python(tree, "-c", TIMER, json.dumps(files)).printed.split())
            best[tree] = list(map(min, best[tree], seconds))
    for i, name in enumerate(SCENARIOS):
        ratios = (f"{best[HERE][i] / best[tree][i]:.2f} of {tree.name}" for tree in trees[1:])
        print(f"{name:18}{1000 * best[HERE][i]:7.1f} ms", *ratios, sep="; ")


if __name__ == "__main__":
    main()
