"""What a PSA costs, against as many plain replications. Each runs in a process of its own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import hepabm

DRAWS, REPLICATIONS = 1_000, 100


def measure(probabilistic: bool) -> tuple[float, float, float]:
    """CPU seconds, wall seconds and peak MB, with every table worked out."""
    scenario = hepabm.load("norway")
    hepabm.psa(scenario, 2, 2)  # imports are no part of either
    cpu, wall = time.process_time(), time.perf_counter()
    if probabilistic:
        hepabm.psa(scenario, DRAWS, REPLICATIONS, progress=False).frames()
    else:
        hepabm.run(scenario, DRAWS * REPLICATIONS, progress=False).frames()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return time.process_time() - cpu, time.perf_counter() - wall, peak


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        plain, psa = pool.map(measure, [False, True])
    names = f"{DRAWS * REPLICATIONS:,} replications", f"PSA of {DRAWS:,} × {REPLICATIONS}"
    for name, (cpu, wall, peak) in zip(names, (plain, psa), strict=True):
        print(f"{name:22} {cpu:6.1f} s CPU {wall:6.1f} s wall {peak:5.0f} MB")
    print(f"PSA / plain: {psa[0] / plain[0]:.2f} in CPU time, {psa[1] / plain[1]:.2f} in wall time")


if __name__ == "__main__":
    main()
