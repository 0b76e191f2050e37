"""Running statistics in plain Python: every event is kept, and each figure is worked out anew."""

from math import floor, inf
from typing import NamedTuple

import numpy as np
from transplant.oracle_formulas import Names, kilometres

SUMMARIES = {"count": len, "sum": sum, "mean": np.mean, "median": np.median}


class Event(NamedTuple):
    statistic: str
    time: float
    place: str
    value: float


class RunningStatistics:
    def __init__(self, data, centres, present):
        self.definitions, self.centres, self.present = data.get("statistics", {}), centres, present
        self.named = data.get("parameters", {}) | data.get("formulas", {})
        self.events, self.known = [], {}

    def judge(self, kind, names, now):
        """The events that something which has just happened adds to these statistics."""
        names = Names(names, **{"#named": self.named})
        for name, keys in self.definitions.items():
            if keys["of"] == kind and names.value(keys.get("where", 1)):
                place = names.value(keys.get("at", "organ." * (kind == "discards") + "centre"))
                yield Event(name, now, place, float(names.value(keys.get("value", 1))))

    def value(self, name, place, now):
        keys = self.definitions[name]
        if every := keys.get("every"):
            now = self.present + every * floor((now - self.present) / every + 1e-9)
        if (question := (name, place, now, len(self.events))) not in self.known:
            self.known[question] = self.work_out(name, keys, place, now)
        return self.known[question]

    def work_out(self, name, keys, place, now):
        pool, since = self.pool(keys, place), now - keys.get("window", inf)
        values = [
            event.value
            for event in self.events
            if event.statistic == name and event.place in pool and since < event.time <= now
        ]
        summary = keys.get("statistic", "count")
        if now < -1e-9 or len(values) < keys.get("least", summary not in ("count", "sum")):
            return Names(centre=place, **{"#named": self.named}).value(keys.get("otherwise", 0))
        if summary in SUMMARIES:
            return float(SUMMARIES[summary](values))
        return float(np.quantile(values, float(summary.removeprefix("quantile"))))

    def pool(self, keys, place):
        if trait := keys.get("same"):
            return {x for x in self.centres if getattr(x, trait) == getattr(place, trait)}
        return {x for x in self.centres if kilometres(x, place) <= keys.get("within", -1)} | {place}
