"""The peak memory and the time of many replications of `norway`, plain and saved.

python benchmarks/memory.py [REPLICATIONS]          100,000, unless given
"""

import sys
import tempfile
import time

from processes import HERE, python

USE = """
result.frames(), str(result)
samples = result.samples("life_years")
print(f"{len(samples):,} replications, {samples.mean():.6f} life-years")
"""


def measure(label: str, code: str) -> str:
    start = time.perf_counter()
    cpu, megabytes, printed = python(HERE, "-c", f"import hepabm\n{code}\n{USE}")
    wall = time.perf_counter() - start
    print(f"{label:22}{megabytes:6.0f} MB{wall:8.1f} s{cpu:8.1f} s of CPU   {printed}", end="")
    return printed


def main(replications: str = "100000") -> None:
    run = f"result = hepabm.run('norway', {int(replications)}, progress=False"
    answers = {measure("plain", f"{run})")}
    with tempfile.TemporaryDirectory() as out:
        answers.add(measure("saved", f"{run}, out={out!r})"))
        answers.add(measure("loaded again", f"result = hepabm.load_run({out!r})"))
    if len(answers) > 1:
        raise SystemExit("The answers differ")


if __name__ == "__main__":
    main(*sys.argv[1:])
