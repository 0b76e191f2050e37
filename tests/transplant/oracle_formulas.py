"""How the oracle reads formulas and draws: with `eval`, and the core's keyed random numbers."""

import math
from functools import cache
from math import inf
from statistics import NormalDist

from hepabm._core import streams

FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "floor", "ceil")}
FUNCTIONS["logistic"] = lambda x: 1 / (1 + math.exp(-x))
label, compiled = cache(streams.label), cache(lambda text: compile(text, "formula", "eval"))


def uniform(stream, position=0):
    z = (stream + (position + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return ((z ^ z >> 31) >> 11 | 1) / 2**53


def pick(shares, u):
    for option, share in shares.items():
        if u < share:
            return option
        u -= share
    return option


def kilometres(here, there):
    (a, x), (b, y) = (map(math.radians, place.at) for place in (here, there))
    chord = math.sin((a - b) / 2) ** 2 + math.cos(a) * math.cos(b) * math.sin((x - y) / 2) ** 2
    return 2 * 6371 * math.asin(math.sqrt(chord))


class Place(str):
    """A centre is its name, with its traits and its running statistics as attributes."""

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return self.statistic(name, self)


class Thing:
    def __init__(self, **facts):
        vars(self).update(facts)


class Names(dict):
    """What a formula can read. A named formula is worked out when it is asked for."""

    def __missing__(self, name):
        return self.value(self["#named"][name])

    def value(self, formula):
        return eval(compiled(formula), FUNCTIONS, self) if isinstance(formula, str) else formula

    def choose(self, shares, u):
        if isinstance(shares, str):
            return shares
        given = {option: self.value(share) for option, share in shares.items() if share != {}}
        return pick(given | {option: 1 for option in shares if option not in given}, u)

    def draw(self, trait, u):
        match trait:
            case {"chance": chance}:
                return float(u < self.value(chance))
            case {"shares": shares}:
                return self.choose(shares, u)
            case {"uniform": {"low": low, "high": high}}:
                return self.value(low) + u * (self.value(high) - self.value(low))
            case {"normal": {"mean": mean, "sd": sd}}:
                normal = NormalDist(self.value(mean), self.value(sd))
                low = normal.cdf(self.value(trait.get("low", -inf)))
                high = normal.cdf(self.value(trait.get("high", inf)))
                return normal.inv_cdf(low + u * (high - low))
        return self.value(trait)
