"""Reading and replaying a large registry, against `pandas.read_csv`.

python benchmarks/replay.py [ROWS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from processes import HERE, python

TIMED = """
import time, pandas as pd
{}
start = time.process_time()
{}
print(time.process_time() - start, answer)
"""
PANDAS = """
dates = [["listed", "removed"], ["date"], ["date"]]
answer = sum(len(pd.read_csv(file, parse_dates=own)) for file, own in zip(files, dates))
"""
REPLAY = """
found = replay(*files, ranking="score")
answer = pd.util.hash_pandas_object(found.matches[["liver", "patient", "score"]]).sum()
"""


def write_registry(folder: Path, rows: int) -> list[str]:
    """Ten years. Of seven rows, two are candidates, one a liver and four are new scores."""
    rng, count = np.random.default_rng(1), rows // 7
    ids = np.array([f"P{i:06}" for i in range(2 * count)])
    listed = np.datetime64("2010-01-01") + rng.integers(0, 3650, len(ids))
    stay = rng.integers(1, 700, len(ids))
    waiting, updated = rng.random(len(ids)) < 0.1, rng.integers(0, len(ids), 4 * count)

    def bloods(size: int) -> np.ndarray:
        return rng.choice(["O", "A", "B", "AB"], size, p=[0.45, 0.4, 0.11, 0.04])

    tables = {
        "candidates": {
            "id": ids,
            "listed": listed,
            "blood": bloods(len(ids)),
            "score": rng.integers(6, 41, len(ids)),
            "urgent": np.where(rng.random(len(ids)) < 0.03, "yes", "no"),
            "removed": np.where(waiting, np.datetime64("NaT"), listed + stay),
        },
        "livers": {
            "id": [f"L{i:06}" for i in range(count)],
            "date": np.datetime64("2010-01-01") + rng.integers(0, 3650, count),
            "blood": bloods(count),
        },
        "updates": {
            "id": ids[updated],
            "date": listed[updated] + rng.integers(0, stay[updated]),
            "score": rng.integers(6, 41, len(updated)),
        },
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return [str(folder / f"{name}.csv") for name in tables]


def main(rows: int = 175_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = f"files = {write_registry(Path(folder), rows)}"
        # A small replay first, so that imports are not timed: nor are pandas's.
        small = [
            str(HERE / "scenarios" / f"replay-{name}.csv") for name in ("candidates", "livers")
        ]
        replay = TIMED.format(f"from hepabm import replay; replay(*{small}); {files}", REPLAY)
        work = {"pandas": TIMED.format(files, PANDAS), "hepabm": replay}
        best = dict.fromkeys(work, np.inf)
        for _ in range(3):
            for name, code in work.items():
                seconds, _ = python(HERE, "-c", code).printed.split()
                best[name] = min(best[name], float(seconds))
    for name, seconds in best.items():
        print(f"{name:14}{seconds:7.3f} s of CPU{seconds / best['pandas']:7.1f} times pandas")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
