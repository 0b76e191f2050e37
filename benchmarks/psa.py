"""What a PSA costs against as many plain replications, in CPU time on one thread."""

from functools import partial
from time import process_time

from timing import best_times

import hepabm

# Draws, and replications of each. `centres` has formulas, and its replications are long.
SIZES = {"norway": (100, 100), "centres": (20, 5)}


def main() -> None:
    for name, (draws, replications) in SIZES.items():
        scenario, how = hepabm.load(name), {"threads": 1, "progress": False}
        work = {
            "plain": partial(hepabm.run, scenario, draws * replications, **how),
            "psa": partial(hepabm.psa, scenario, draws, replications, **how),
        }
        plain, psa = best_times(work, 7, clock=process_time).values()
        size = f"{draws} draws of {replications}"
        print(f"{name:9}{size:18}{psa:6.1f} s of CPU, {psa / plain:.2f} times a plain run")


if __name__ == "__main__":
    main()
