"""What a PSA costs against as many plain replications, here and in the release, on one thread.

python benchmarks/psa.py [ROUNDS]
"""

import sys

from release import HERE, python, trees

# The two take turns, so that a busy spell slows both. Each round has other draws and people.
TURNS = """
import time, hepabm
scenario, draws, replications, rounds = hepabm.load({!r}), {}, {}, {}
hepabm.psa(scenario, 2, 2, threads=1, progress=False)
plain = psa = 0
for seed in range(rounds):
    start = time.process_time()
    hepabm.run(scenario, draws * replications, seed, 1, progress=False)
    middle = time.process_time()
    hepabm.psa(scenario, draws, replications, seed, 1, progress=False)
    plain, psa = plain + middle - start, psa + time.process_time() - middle
print(plain, psa)
"""


def compare(name: str, tree: str, draws: int, replications: int, rounds: int) -> None:
    code = TURNS.format(name, draws, replications, rounds)
    plain, psa = map(float, python(trees().get(tree, HERE), "-c", code).printed.split())
    size = f"{rounds} × {draws} draws of {replications}"
    print(f"{name:9}{tree:13}{size:22}{psa:6.1f} s of CPU, {psa / plain:.2f} times a plain run")


def main(rounds: int = 5) -> None:
    for tree in trees():
        compare("norway", tree, 40, 100, rounds)
    compare("centres", "this tree", 20, 5, rounds)
    compare("centres", "this tree", 2, 100, rounds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
