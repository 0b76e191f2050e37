"""hepabm against the tests' plain-Python oracle, on a programme of three centres, on one thread."""

import math
import sys
import time
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

from timing import best_times

import hepabm
from hepabm.transplant.plan import build

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests"))

from transplant.programme_oracle import Oracle  # noqa: E402

REPLICATIONS, ORACLE_REPLICATIONS, SEED = 500, 5, 1


def arrivals(scenario: hepabm.Scenario, replication: int) -> tuple[list[Any], list[Any]]:
    """The oracle takes these from the core, and is not timed for them."""
    (core,) = build.simulations([build.plan(scenario.definitions["base"])])
    core.begin(SEED, replication)
    while core.next_time < math.inf:
        core.step()
    return core.referrals.drawn(), core.livers.drawn()


def compare(data: dict[str, Any]) -> None:
    scenario = hepabm.Scenario(data)
    drawn = [arrivals(scenario, replication) for replication in range(ORACLE_REPLICATIONS)]

    def by_oracle() -> list[Oracle]:
        return [Oracle(data, SEED, replication).run(*own) for replication, own in enumerate(drawn)]

    result = hepabm.run(scenario, ORACLE_REPLICATIONS, SEED)
    for replication, oracle in enumerate(by_oracle()):
        for outcome in result.outcomes:
            ours, its = result.samples(outcome)[replication, 0], oracle.totals["adults"][outcome]
            if not math.isclose(ours, its, abs_tol=1e-9):
                raise SystemExit(f"{outcome}: the oracle gives {its}, but hepabm {ours}")
    print(f"The two agree in all {len(result.outcomes)} outcomes, replication by replication")

    run = partial(hepabm.run, scenario, REPLICATIONS, SEED, threads=1)
    work = {"hepabm": run, "hepabm, with years": partial(run, years=True), "oracle": by_oracle}
    times = best_times(work, clock=time.process_time)
    slow = times.pop("oracle") / ORACLE_REPLICATIONS
    print(f"CPU time for a replication\n  {'the oracle':20}{slow * 1e3:8.2f} ms")
    for name, seconds in times.items():
        each = seconds / REPLICATIONS
        print(f"  {name:20}{each * 1e3:8.2f} ms   {slow / each:.0f} times as fast")


if __name__ == "__main__":
    compare(tomllib.loads((HERE / "programme.toml").read_text("utf-8")))
