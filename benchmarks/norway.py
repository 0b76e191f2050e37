"""The Norwegian study, with accounting, on one thread: against SimPy, Mesa, cimba and the release.

python benchmarks/norway.py --release       against the release alone
"""

import json
import sys
from functools import partial

import numpy as np
from peers import rules, with_cimba, with_mesa, with_simpy
from release import python, trees
from timing import best_times

import hepabm
from hepabm.economics.estimates import mean_and_se

REPLICATIONS = 2000
PEERS = {
    "SimPy": (with_simpy.run, 40),
    "Mesa": (with_mesa.run, 40),
    "cimba": (with_cimba.run, 2000),
}
ROUNDS = 7
TIMED = f"""
import time, hepabm
norway = hepabm.load("norway")
hepabm.run(norway, 200, threads=1)
start = time.process_time()
result = hepabm.run(norway, {REPLICATIONS}, threads=1)
print([time.process_time() - start, result.totals.tolist()])
"""


def against_the_release() -> None:
    seconds: dict[str, list[float]] = {name: [] for name in trees()}
    totals = {}
    for _ in range(ROUNDS):
        for name, tree in trees().items():
            spent, totals[name] = json.loads(python(tree, "-c", TIMED).printed)
            seconds[name].append(spent)
    np.testing.assert_allclose(*totals.values(), rtol=1e-9)
    print("CPU time for a replication of three strategies, with the same totals")
    for name, spent in seconds.items():
        print(f"  {name:26}{np.median(spent) / REPLICATIONS * 1e3:8.3f} ms")
    least, middle, most = np.percentile(np.divide(*seconds.values()), [0, 50, 100])
    print(f"  {middle:.2f} times as fast ({least:.2f} to {most:.2f})")


def against_the_peers() -> None:
    norway = hepabm.load("norway")
    alone = norway.with_changes({"remove": ["strategies.palliative", "strategies.living"]})
    result = hepabm.run(alone, 10 * REPLICATIONS)
    samples = [result.samples(o) - result.samples(o, "donors") for o in rules.OUTCOMES]
    ours, our_se = mean_and_se(np.hstack(samples))
    print("Agreement with hepabm: the largest gap among four outcomes, in standard errors")
    for name, (run, count) in PEERS.items():
        theirs, their_se = mean_and_se(run(10 * count))
        gap = np.max(np.abs(theirs - ours) / np.hypot(their_se, our_se))
        print(f"  {name:6}{gap:5.1f}")
        if not gap < 4:
            raise SystemExit(f"{name} gives {theirs}, but hepabm {ours}")

    work = {name: partial(run, count) for name, (run, count) in PEERS.items()}
    counts = {name: count for name, (_, count) in PEERS.items()}
    for name, scenario in (("hepabm, three strategies", norway), ("hepabm, one strategy", alone)):
        work[name] = partial(hepabm.run, scenario, REPLICATIONS, threads=1)
        counts[name] = REPLICATIONS * len(scenario.strategies)
    each = {name: seconds / counts[name] for name, seconds in best_times(work).items()}
    print("Time for each strategy and replication")
    for name, seconds in each.items():
        ratios = [f"{each[peer] / seconds:.1f} times {peer}" for peer in PEERS if name not in PEERS]
        print(f"  {name:26}{seconds * 1e3:8.3f} ms   {', '.join(ratios)}")


if __name__ == "__main__":
    if "--release" not in sys.argv:
        against_the_peers()
    against_the_release()
