"""What a PSA costs, against as many plain replications. Each runs in a process of its own.

python benchmarks/psa.py [DRAWS] [REPLICATIONS]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import hepabm


def measure(draws: int, replications: int, probabilistic: bool) -> tuple[float, float, float]:
    """CPU seconds, wall seconds and peak MB, with every table worked out."""
    scenario = hepabm.load("norway")
    hepabm.psa(scenario, 2, 2, progress=False).frames()  # imports are no part of either
    cpu, wall = time.process_time(), time.perf_counter()
    if probabilistic:
        psa = hepabm.psa(scenario, draws, replications, progress=False)
        psa.frames()
    else:
        hepabm.run(scenario, draws * replications, progress=False).frames()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    spent = time.process_time() - cpu, time.perf_counter() - wall, peak
    if probabilistic:  # its first draw must be a plain run at that draw's values
        plain = hepabm.run(scenario.with_values(**psa.inputs.iloc[0]), replications, progress=False)
        np.testing.assert_allclose(psa.samples()[0][0], plain.samples("cost_discounted").mean(0))
    return spent


def main(draws: int = 1_000, replications: int = 100) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        plain, psa = pool.map(partial(measure, draws, replications), [False, True])
    names = f"{draws * replications:,} replications", f"PSA of {draws:,} × {replications:,}"
    for name, (cpu, wall, peak) in zip(names, (plain, psa), strict=True):
        print(f"{name:22} {cpu:6.1f} s CPU {wall:6.1f} s wall {peak:5.0f} MB")
    print(f"PSA / plain: {psa[0] / plain[0]:.2f} in CPU time, {psa[1] / plain[1]:.2f} in wall time")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
