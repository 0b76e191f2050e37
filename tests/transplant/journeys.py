"""Programmes with timed offers, extra livers, running statistics and a dated reform, at random."""

import json

from hypothesis import strategies as st
from transplant.programmes import RULES
from transplant.whole_programmes import CLASSES, OFFERS, RANKS, SUITABLE, whole_programme

# Formulas that `where` and `value` may be, by kind of event. Only {a}, which no reform changes,
# is read by other statistics.
OF_PATIENT = {
    "where": ["score >= 15", "not urgent and year > -0.3", "sex == 'male'", "centre.a < 2.123"],
    "value": ["score", "weight", "age - 50", "waited", "points", "centre.a + grafts"],
}
OF_LIVER = {
    "where": ["organ.dcd", "organ.age > 40", "organ.centre.a < 3.123"],
    "value": ["organ.age", "risk", "year", "organ.centre.a"],
}
OF_TRANSPLANT = {
    "where": ["centre.country != organ.centre.country", "not rescue", "organ.part != 'whole'"],
    "value": ["hours", "distance", "offer + rescue", "points + bonus"],
}
EVENTS = {
    "listings": [OF_PATIENT],
    "deaths": [OF_PATIENT],
    "discards": [OF_LIVER],
    "transplants": [OF_PATIENT, OF_LIVER, OF_TRANSPLANT],
}
TIMED_OFFERS = {
    "hours_to_consider": [
        0.25,
        "distance / 900 + hours / 8",
        "0.5 - rescue / 4 + (centre.b > 1.1)",
    ],
    "hours_to_answer": [0.5, "0.25 if rescue else offer / 4", "weight / 200 + hours / 16"],
    "deadline": [0.25, 2, 3, "1.5 if organ.dcd else 5", "2 + 2 * (organ.part == 'second')"],
    "rescue": [
        *("offer >= 2", "hours > 0.6", "organ.dcd", "year > 99", "offer >= 1 and year > 0.5"),
        *("hours > 1.1 or organ.part == 'second'", "organ.centre.b > 1.123 and offer > 0"),
    ],
}
ADAPTING_OFFERS = {
    "considered": ["0.3 + 0.5 * rescue", "0.4 if centre.a > 0.623 else 0.9", "exp(-hours / 2)"],
    "accepted": [
        "logistic(-1 + rescue - hours / 4 + bonus / 5)",
        "logistic((centre.b - organ.centre.a) / (9 + abs(centre.b) + abs(organ.centre.a)) - 1)",
    ],
    "split": ["0.9 if rescue else 0.4", "hours < 1.1", "centre.a >= 0.123"],
}
ADAPTING_RANKS = [
    *("centre.a", "-centre.b", "max(score, organ.centre.a - 3)", "score - centre.b / 4"),
    *("-distance if rescue else points", "score * (1 - 2 * rescue)", "waited + centre.a / 50"),
    *("abs(centre.a - organ.centre.b) * weight", "score + bonus * (sex == 'female')"),
]
ADAPTING_CLASSES = [
    ["urgent", "centre.a < organ.centre.a - 0.123"],
    ["rescue and centre == organ.centre", "score > organ.centre.b + 0.123"],
    ["score > centre.a + 0.123 and distance < 400"],
]
ADAPTING_SUITABLE = ["not rescue or distance < 400", "rescue or score > 12", "centre.a < 30.123"]
EXTRA_LIVERS = [
    {"per_year": 6, "traits": {"age": 75}},  # which raises the chance of the next trait
    {"per_year": {"starts": [0, 1.2], "values": [2, 12]}, "blood": {"AB": 0.5, "O": 0.5}},
    {"per_year": 9, "traits": {"dcd": 1, "weight": "40 + age / 2"}},
]
COSTS = [30, "20 + 50 * organ.dcd + organ.age + year", "10 * risk + bonus"]


def some(rng, table, chance=0.5):
    return {key: rng.choice(options) for key, options in table.items() if rng.random() < chance}


def statistic(rng):
    kind = rng.choice([*EVENTS, "transplants"])
    summary = rng.choice(["count", "sum", "mean", "median", "quantile 0.9", "quantile 0"])
    keys = {"of": kind, "statistic": summary} | some(rng, rng.choice(EVENTS[kind]), 0.4)
    keys["value"] = rng.choice(rng.choice(EVENTS[kind])["value"])
    if summary == "count":
        del keys["value"]
    keys |= rng.choice([{}, {"within": rng.choice([0, 400, 430])}, {"same": "country"}])
    keys |= some(rng, {"at": ["centre", "organ.centre"]}) if kind == "transplants" else {}
    keys |= some(rng, {"window": [0.07, 0.45, 1], "every": [0.125, 0.3, 1]})
    return keys | some(rng, {"least": [1, 3], "otherwise": [18, "2 + centre.bold"]})


def rules(rng):
    """Some keys of [allocation] and of [offers]."""
    ranks = [rng.sample(rng.choice([RANKS, ADAPTING_RANKS]), n) for n in (1, 1, 2)]
    allocation = {"classes": CLASSES[:4] + ADAPTING_CLASSES, "rank": ranks, "abo": RULES}
    allocation = some(rng, allocation) | some(rng, {"suitable": SUITABLE + ADAPTING_SUITABLE}, 0.3)
    offers = some(rng, OFFERS) | some(rng, ADAPTING_OFFERS)
    offers |= some(rng, TIMED_OFFERS, rng.choice([0, 0.5, 0.9]))
    return {"allocation": allocation, "offers": offers}


def journey(rng):
    """The tables of a scenario without strategies."""
    data = json.loads(json.dumps(whole_programme(rng)))  # so that no two tables are one object
    data = laid_over(data, rules(rng) | {"parameters": {"bonus": 2}})
    data["allocation"].pop("ranking", None)
    data["offers"].setdefault("accepted", 0.4)
    data["statistics"] = {name: statistic(rng) for name in "ab"}
    data["statistics"]["a"] = json.loads(json.dumps(data["statistics"]["a"]).replace("bonus", "1"))
    data["livers"] |= some(rng, {"cost": COSTS})
    data["livers"]["traits"] |= some(
        rng, {"dcd": [{"chance": "0.2 + 0.5 * (centre.a > 1.123)"}]}, 0.2
    )
    if extra := some(rng, {"older": EXTRA_LIVERS, "other": EXTRA_LIVERS}, 0.3):
        data["livers"] |= {"extra": extra, "cost": "10 + 5 * (organ.source == 'usual')"}
    for group in data["groups"].values():
        if states := group.get("states"):
            states["grafted"]["utility"] = "0.8 - 0.1 * rescue - hours / (50 + hours)"
            states["cirrhosis"]["surgery"]["cost"] += " + 7 * hours + rescue + (centre.a > 1.123)"
    return data


def reform(rng, data):
    """A strategy that starts on a date."""
    changes = {key: keys for key, keys in rules(rng).items() if rng.random() < 0.6}
    changes |= some(rng, {"parameters": [{"bonus": 7}]}, 0.3)
    changed = some(rng, {"b": [{"window": 0.2}, {"every": 0.4}, {"least": 2, "otherwise": 5}]})
    changed |= some(rng, {"c": [statistic(rng)]})
    if "c" in changed:
        changes = laid_over(changes, {"allocation": {"rank": ["centre.c", "score"]}})
    livers = {"cost": COSTS, "per_year": [3, 40], "traits": [{"dcd": {"chance": 0.7}}]}
    livers |= {
        "extra": [{"new": x} for x in EXTRA_LIVERS],
        "blood": [{"A": 0.6, "B": 0, "AB": 0, "O": 0.4}],
    }
    changes |= {"statistics": changed, "livers": some(rng, livers, 0.25), "groups": {}}
    for name, group in data["groups"].items():
        keys = {"per_year": [2, 45]}
        if "states" in group:
            keys["states"] = [{"cancer": {"surgery": {"cost": "hours", "then": {"dead": 0.3}}}}]
        changes["groups"][name] = some(rng, keys, 0.3)
    return changes | {"starts": rng.choice([0, 0, 0.5, 0.77, 1])}


def laid_over(data, changes):
    merged = dict(data)
    for key, new in changes.items():
        both = isinstance(new, dict) and isinstance(data.get(key), dict)
        merged[key] = laid_over(data[key], new) if both else new
    return merged


def reformed(rng):
    """A scenario with the strategies `base` and `reform`."""
    data = journey(rng)
    changes = reform(rng, data)
    if rng.random() < 0.3:  # the past uses none of this, and the reform brings it all
        past = json.loads(json.dumps(whole_programme(rng)))
        changes = {key: data[key] for key in ("allocation", "offers", "statistics", "livers")}
        changes["livers"]["per_year"] = 20
        changes["allocation"]["classes"] = rng.choice(ADAPTING_CLASSES)
        data, changes["starts"] = past | {"parameters": {"bonus": 2}}, rng.choice([0, 0.6, 1])
        data["allocation"].pop("ranking", None)
    return data | {"strategies": {"base": {}, "reform": changes}}


journeys = st.randoms(use_true_random=True).map(journey)
reforms = st.randoms(use_true_random=True).map(reformed)
