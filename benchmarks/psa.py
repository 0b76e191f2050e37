"""What a PSA costs, against as many plain replications, with every table worked out.

python benchmarks/psa.py [DRAWS] [REPLICATIONS]
"""

import sys
from functools import partial

import numpy as np
from timing import alone

import hepabm


def plain(replications: int) -> None:
    hepabm.run("norway", replications, progress=False).frames()


def probabilistic(draws: int, replications: int) -> str:
    psa = hepabm.psa("norway", draws, replications, progress=False)
    psa.frames()
    first = hepabm.run(psa.scenario.with_values(**psa.inputs.iloc[0]), replications, progress=False)
    np.testing.assert_allclose(psa.samples()[0][0], first.samples("cost_discounted").mean(0))
    return "\n\n".join(
        [str(psa), psa.evpi.to_string(), psa.evppi.query("perspective == 'all'").to_string()]
    )


def main(draws: int = 1_000, replications: int = 100) -> None:
    runs = alone(partial(plain, draws * replications))
    print(f"{draws * replications:,} replications: {runs}")
    psa = alone(partial(probabilistic, draws, replications))
    print(f"PSA of {draws:,} × {replications:,}: {psa}")
    print(f"PSA / plain: {psa.cpu / runs.cpu:.2f} in CPU time, {psa.wall / runs.wall:.2f} in wall")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
