"""The peak memory and the time of many replications of `norway`, plain and saved.

python benchmarks/memory.py [REPLICATIONS]          beside the release; 100,000, unless given
python benchmarks/memory.py 1000000 --alone         without the release, which needs 4 GB
"""

import sys
import tempfile
import time
from pathlib import Path

from release import HERE, python, trees

USE = """
result.frames(), str(result)
samples = result.samples("life_years")
print(f"{len(samples):,} replications, {samples.mean():.6f} life-years")
"""


def measure(label: str, tree: Path, code: str) -> str:
    start = time.perf_counter()
    cpu, megabytes, printed = python(tree, "-c", f"import hepabm\n{code}\n{USE}")
    wall = time.perf_counter() - start
    print(f"{label:22}{megabytes:6.0f} MB{wall:8.1f} s{cpu:8.1f} s of CPU   {printed}", end="")
    return printed


def main(replications: str = "100000", how: str = "") -> None:
    run = f"result = hepabm.run('norway', {int(replications)}, progress=False"
    contenders = {"this tree": HERE} if how == "--alone" else trees()
    answers = {measure(name, tree, f"{run})") for name, tree in contenders.items()}
    with tempfile.TemporaryDirectory() as out:
        answers.add(measure("saved", HERE, f"{run}, out={out!r})"))
        answers.add(measure("loaded again", HERE, f"result = hepabm.load_run({out!r})"))
    if len(answers) > 1:
        raise SystemExit("The answers differ")


if __name__ == "__main__":
    main(*sys.argv[1:])
