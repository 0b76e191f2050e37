"""The PSA that the Norwegian study could not afford: 1,000 draws of 1,000 replications."""

from functools import partial

from psa import probabilistic
from timing import alone


def main() -> None:
    cost = alone(partial(probabilistic, 1_000, 1_000))
    print(cost.answer, cost, sep="\n\n")


if __name__ == "__main__":
    main()
