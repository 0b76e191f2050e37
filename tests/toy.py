"""A kind of model whose answers are its inputs, so that experiments can be checked by hand."""

import numpy as np
import pandas as pd

from hepabm.scenario.language.fields import NonNegative, Number
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.kinds import Definition


class Toy(Definition):
    cost: NonNegative = 0.0
    effect: Number = 0.0
    spillover: Number = 0.0  # the effect on the second group
    noise: NonNegative = 0.0  # the standard deviation of one replication's effect


class Exact:
    groups = ("patients", "others")
    outcomes = ("cost_discounted", "qalys_discounted")
    stochastic = False
    chunk = 50

    def __init__(self, scenario):
        self.toys = list(scenario.definitions.values())

    def solve(self, seed, replications, people=False):
        means = [[[toy.cost, toy.effect], [0, toy.spillover]] for toy in self.toys]
        totals = np.repeat([means], len(replications), axis=0).astype(float)
        if self.stochastic:
            shocks = [np.random.default_rng([seed, r]).standard_normal() for r in replications]
            totals[:, :, 0, 1] += np.outer(shocks, [toy.noise for toy in self.toys])
        return {"totals": totals}

    def tabulate(self, arrays):
        effect = arrays["totals"][:, -1, 0, 1].mean()
        return {"growth": pd.DataFrame({"year": [0.1, 0.3], "size": [effect, effect**2]})}


class Noisy(Exact):
    stochastic = True


def toy(parameters, strategies, solver="exact", **more):
    sections = {"parameters": parameters, "strategies": strategies, "willingness_to_pay": 100}
    return Scenario({"model": "toy", "solver": solver} | sections | more, name="toy")
