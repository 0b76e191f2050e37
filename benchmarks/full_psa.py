"""The PSA that the Norwegian study could not afford: 1,000 draws of 1,000 replications."""

from functools import partial

import numpy as np
from timing import alone

import hepabm


def probabilistic(draws: int, replications: int) -> str:
    psa = hepabm.psa("norway", draws, replications, progress=False)
    psa.frames()
    first = hepabm.run(psa.scenario.with_values(**psa.inputs.iloc[0]), replications, progress=False)
    np.testing.assert_allclose(psa.samples()[0][0], first.samples("cost_discounted").mean(0))
    return "\n\n".join(
        [str(psa), psa.evpi.to_string(), psa.evppi.query("perspective == 'all'").to_string()]
    )


def main() -> None:
    cost = alone(partial(probabilistic, 1_000, 1_000))
    print(cost.answer, cost, sep="\n\n")


if __name__ == "__main__":
    main()
