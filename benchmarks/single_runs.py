"""One run of each shipped state-transition model, here and in another checkout, taking turns.

Usage: python benchmarks/single_runs.py OTHER_TREE ...

Each tree must have its core compiled. All run the scenario files of the last.
"""

import sys
from pathlib import Path

from release import HERE, python

SCENARIOS = ("sick-sicker", "aml", "masld", "hcc-surveillance")
ROUNDS = 4
TIMER = """
import hepabm, sys, time, timeit
for name in sys.argv[1:]:
    scenario = hepabm.load(name)
    run = lambda: hepabm.run(scenario, threads=1, progress=False)
    print(min(timeit.repeat(run, timer=time.process_time, number=1, repeat=6)))
"""


def main() -> None:
    trees = [HERE, *(Path(tree).resolve() for tree in sys.argv[1:])]
    files = [str(trees[-1] / "scenarios" / f"{name}.toml") for name in SCENARIOS]
    best = {tree: [float("inf")] * len(SCENARIOS) for tree in trees}
    for _ in range(ROUNDS):
        for tree in trees:
            seconds = map(float, python(tree, "-c", TIMER, *files).printed.split())
            best[tree] = list(map(min, best[tree], seconds))
    for i, name in enumerate(SCENARIOS):
        ratios = (f"{best[HERE][i] / best[tree][i]:.2f} of {tree.name}" for tree in trees[1:])
        print(f"{name:18}{1000 * best[HERE][i]:7.1f} ms", *ratios, sep="; ")


if __name__ == "__main__":
    main()
