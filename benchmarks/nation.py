"""Time whole national runs against one another, in CPU time on one thread.

python benchmarks/nation.py [PART...] [--peer FILE.c]

The peer is C written for the model `us` alone. It is not shipped, and is left out if it is absent.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import hepabm
from hepabm.scenario.files import SHIPPED
from hepabm.transplant.pasts import PASTS

PEER = Path(__file__).resolve().parents[2] / "shared" / "peers" / "nation.c"
ROUNDS = 3
JOURNEY = {
    "statistics": {
        "typical": {
            **{"of": "transplants", "value": "priority", "statistic": "median", "within": 278},
            **{"window": 1, "every": 0.5, "least": 10, "otherwise": 29},
        },
        "busy": {"of": "transplants", "window": "2 days"},
    },
    "tables": {"chill": {"ages": [0, 6, 24], "values": [0, 0, 1]}},
    "formulas": {"exception": "floor(centre.typical) - 3", "cold_hours": "5 + 8 * chill(hours)"},
    "livers": {"cost": 50_000, "extra": {"older": {"per_year": 100, "traits": {"dcd": 1}}}},
    "offers": {
        "hours_to_consider": 0.05,
        "hours_to_answer": 0.25,
        "deadline": 48,
        "rescue": "hours > 8",
        "considered": "logistic(interest + interest_per_appeal * organ.appeal + centre.leaning "
        "- interest_per_distance * (travel - 1) - 0.1 * centre.busy - delay + rescue)",
    },
}
FEW_SCORES = {
    **{"model": "transplant", "burn_in": 3, "counted_years": 3, "horizon": 15},
    "offers": {"accepted": 0.3, "most": 20},
    "centres": {"city": {"at": [50, 8], "referrals": 2}, "port": {"at": [53, 10]}},
}


def seconds(scenario: hepabm.Scenario, replications: int = 1) -> float:
    PASTS.clear()
    start = time.process_time()
    hepabm.run(scenario, replications, threads=1)
    return time.process_time() - start


def compare(title: str, ours: Callable[[], float], other: Callable[[], float]) -> None:
    """The two take turns, so that a busy spell slows both."""
    pairs = [(ours(), other()) for _ in range(ROUNDS)]
    times = (min(each) for each in zip(*pairs, strict=True))
    ratio = median(a / b for a, b in pairs)
    print(f"{title}: {ratio:.2f} times as long; " + "{:.2f} s and {:.2f} s".format(*times))


def circles(changes: Mapping[str, Any]) -> hepabm.Scenario:
    return hepabm.load("us").only("circles").with_changes(changes)


def against_c(source: Path) -> None:
    if not source.exists():
        print(f"There is no peer at {source}")
        return
    scenario = circles({})
    years = scenario.definitions["circles"].stop
    with tempfile.TemporaryDirectory() as folder:
        peer = Path(folder, "peer")
        subprocess.run(["cc", "-O2", "-w", source, "-lm", "-o", peer], check=True)
        command = [
            peer,
            SHIPPED / "us-centres.csv",
            SHIPPED / "us-donor-sites.csv",
            f"{years}",
            "1",
        ]

        def in_c() -> float:
            return float(subprocess.check_output(command).split()[0]) * years / 1000

        compare("us under circles, against C", partial(seconds, scenario), in_c)


def dated() -> None:
    us = hepabm.load("us").only("share35").with_changes({"counted_years": 9, "horizon": 9})
    strategies = {
        f"at_{least}": {"starts": 8, "formulas": {"local_at_35": f"local and priority >= {least}"}}
        for least in range(33, 41)
    }
    eight = us.with_changes({"remove": ["strategies.share35"], "strategies": strategies})
    title = "8 strategies that share 12 of 13 years, against one"
    compare(title, partial(seconds, eight), partial(seconds, us))


def journey() -> None:
    short = {"horizon": 4}
    plain = partial(seconds, circles(short))
    for delay, note in ((0, ""), ("chill(hours)", ", and `considered` reading hours")):
        formulas = {"formulas": {**JOURNEY["formulas"], "delay": delay}}
        with_all = partial(seconds, circles(short | JOURNEY | formulas))
        compare(f"with the whole journey{note}, against none", with_all, plain)


def scaling() -> None:
    def sized(rank: str, per_year: int) -> hepabm.Scenario:
        group = {
            "per_year": per_year,
            "death_clock": {"exponential": {"mean": 5}},
            "graft_survival": {"exponential": {"mean": 10}},
            "severity": {"scores": {"values": [12, 20, 30], "shares": [0.5, 0.35, 0.15]}},
        }
        rest = {"livers": {"per_year": 0.6 * per_year}, "allocation": {"rank": [rank]}}
        return hepabm.Scenario(FEW_SCORES | rest | {"groups": {"adults": group}})

    for rank in ("score", "score - distance / 150", "score + waited"):
        large, small = (partial(seconds, sized(rank, n), 3) for n in (10_000, 1_000))
        compare(f"ten times the size, by {rank}", large, small)


def main() -> None:
    warnings.simplefilter("ignore", hepabm.InputWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of c, dated, journey and scaling")
    parser.add_argument("--peer", type=Path, default=PEER)
    asked = parser.parse_args()
    parts = {"c": partial(against_c, asked.peer), "dated": dated, "journey": journey}
    seconds(circles({"burn_in": 0, "counted_years": 0.01, "horizon": 0.01}))  # for its imports
    for name, part in (parts | {"scaling": scaling}).items():
        if name in asked.parts or not asked.parts:
            part()


if __name__ == "__main__":
    main()
