"""Programmes with centres, traits, rules, offers and lives as states, chosen at random."""

from hypothesis import strategies as st
from transplant.programmes import RULES, SEVERITY, exponential, fixed

BLOOD = {"A": 0.3, "B": 0.2, "AB": 0.1, "O": 0.4}
PLACES = {
    "north": {"at": [63.4, 10.4], "referrals": 2, "traits": {"country": "no", "bold": -0.5}},
    "east": {"at": [59.3, 18.1], "livers": 3, "traits": {"country": "se", "bold": 0.8}},
    "south": {"at": [59.9, 10.7], "traits": {"country": "no", "bold": 0}}
    | {"referrals": {"starts": [0, 0.5, 1.5], "values": [1, 0, 4]}},
    "beside": {"at": [59.9, 10.7], "livers": 0, "traits": {"country": "no", "bold": 1}},
    "ward": {"at": [60.4, 5.3], "referrals": 0, "traits": {"country": "no", "bold": 0}},
}
FORMULAS = {
    "risk": "exp(0.015 * (organ.age - 45) + 0.4 * organ.dcd)",
    "sickness": "exp(0.08 * (score - 15))",
    "points": "max(score, 24) if grafts == 0 and waited > 0.25 else score",
}
SUITABLE = [
    "weight < 70 if organ.part == 'second' else organ.weight / weight < 1.3",
    "distance < 400 or urgent",
    "not (organ.dcd and grafts > 0)",
    "abs(age - organ.age) < 25",
    "year < 1 or blood == organ.blood",
    "score >= 15",
]
NEAR = ["urgent", "centre == organ.centre", "centre.country == organ.centre.country"]
RINGS = [
    f"score >= {band} and distance <= {ring}" for band in (33, 20, 15) for ring in (150, 400, 900)
]
CLASSES = [
    [],
    NEAR,
    ["urgent and distance <= 500", *RINGS],
    [f"({rule}) if year >= 0.5 else centre == organ.centre" for rule in ["urgent", *RINGS]],
    ["blood in ('O', 'B') and organ.blood == 'O'", "age < 45 and organ.age < 40", "grafts"],
    ["waited > 0.5", "blood != 'A' and sex != 'male'", "organ.part == 'second' and weight < 60"],
    ["score > 30 or organ.dcd", "year > 1"],
]
RANKS = [
    "score",
    "points",
    "floor(score / 10)",
    "-distance",
    "-ceil(distance / 250)",
    "waited",
    "-waited",
    "floor(4 * waited)",
    "-age",
    "entry_age > 50",
    "score + 3 * waited",
    "points - distance / 150 + 2 * (blood == organ.blood)",
    "score if year < 1 else -distance",
    "-abs(weight - organ.weight)",
    "score * organ.dcd",
    "score + organ.age",
    "0.1 * score + 0.2 * (sex == 'female')",  # sums that tie only when they are rounded
    "1e-11 * weight * (sex == 'male')",  # and differences that rounding hides
    "centre.bold",
    "organ.age",
    "1",
]
OFFERS = {
    "considered": [0.6, "logistic(1.5 - organ.dcd - distance / 400 + centre.bold)", "year < 1"],
    "accepted": [
        0.4,
        0.05,
        "logistic(-0.5 - log(risk) + 0.06 * (score - 18) + 2 * urgent - 0.1 * (offer - 1))",
        "offer >= 3 or organ.part == 'second' and waited > 0.2",
    ],
    "most": [1, 2, 5],
    "split": [1, "0.7 * (organ.age < 60 and not urgent)", "offer == 1 and distance < 300"],
}
TRAITS = {
    "sex": {"shares": {"female": "0.3 + 0.2 * (blood == 'O')", "male": {}}},
    "age": {"normal": {"mean": "50 + year", "sd": 10}, "low": 18, "high": 72},
    "weight": {"normal": {"mean": "62 if sex == 'female' else 60 + age / 3", "sd": 13}, "low": 40},
}
DONORS = {
    "age": {"uniform": {"low": 15, "high": "70 + 5 * centre.bold"}},
    "dcd": {"chance": "0.2 + 0.2 * (age > 50)"},
    "weight": {"normal": {"mean": 75, "sd": 15}, "low": 40, "high": 140},
}
ROWS = {
    "sex": ["female", "male", "male", "female", "male"],
    "age": [30, 44, 44, 61, 70],
    "weight": [55, 80, 80, 66, 95],
}


def surgery(dead):
    then = {"dead": dead, "failed": "0.1 * risk + distance / 5000", "grafted": {}}
    return {"cost": "100 + distance / 10 + offer + 20 * grafts + waited", "then": then}


def states(one_of):
    cirrhosis = {
        "dead": {"rate": 0.3, "hazard_ratio": "sickness * (1.5 if sex == 'female' else 1)"},
        "too_sick": {"survival": {"weibull": {"shape": 1.6, "scale": 3}}}
        | {"hazard_ratio": "sickness * (score > 12)", "qalys": "-0.001 * score"},
        "paused": {"rate": one_of(0.5, 3)},
        "cancer": {"rate": 0.2, "cost": "weight"},
    }
    grafted = {
        "dead": {"survival": {"gompertz": {"shape": 0.05, "rate": 0.08}}, "clock": "age"}
        | {"hazard_ratio": "sqrt(risk)"},
        "cirrhosis": {"survival": {"weibull": {"shape": 0.7, "scale": one_of(1, 8)}}}
        | {"hazard_ratio": "1 if organ.part == 'whole' else 1.3", "cost": "distance + offer"},
    }
    resumes = one_of({"rate": 4}, {"survival": fixed(0.25)}, {"survival": fixed(0)})
    by_time = {"survival": {"weibull": {"shape": 2, "scale": 2}}, "clock": "time"}
    return {
        "well": {"cost": 1, "to": {"hidden": {"rate": 2}, "dead": {"rate": 1}}},
        "hidden": {"to": {"cirrhosis": {"rate": 1}, "dead": by_time}},
        "cirrhosis": {"list": "active", "cost": "2 * score", "utility": 0.5, "to": cirrhosis}
        | {"surgery": surgery("0.002 * score")},
        "paused": {"list": "inactive", "cost": "entry_age", "utility": "0.8 - score / 100"}
        | {"to": {"cirrhosis": resumes, "dead": {"rate": 0.4, "hazard_ratio": "sickness"}}},
        "cancer": {"list": "active", "entry_cost": 7, "to": {"too_sick": {"rate": 0.8}}}
        | {"surgery": surgery(0.1)},
        "failed": {"list": "urgent", "entry_qalys": -0.01, "to": {"dead": {"rate": 4}}}
        | {"surgery": surgery("0.1 * min(grafts, 3)")},
        "grafted": {"cost": "3 * risk + score", "utility": 0.8, "to": grafted},
        "too_sick": {"utility": 0.3, "to": {"dead": {"rate": 2}, "paused": {"rate": 0.5}}},
        "dead": {"dead": True, "entry_cost": 5},
    }


def with_states(one_of):
    severity = {
        "scores": {
            "values": [10, 15, 20, 35],
            "shares": [0.3, "0.1 * grafts / (1 + grafts)", 0.3, {}],
        }
    }
    if one_of(True, True, False):
        severity["review_every"] = one_of(0.25, "0.1 if score > 25 else 0.3")
        severity["changes"] = {"values": [-8, 0, 5], "shares": ["0.2 + 0.1 * (year > 1)", 0.3, {}]}
    scan = {"every": 0.2, "adherence": 0.8, "cost": 2, "work_up_cost": 3, "specificity": 0.7}
    scan |= {"finds": {"hidden": {"sensitivity": 0.6, "to": "cancer"}}, "clear": ["well", "paused"]}
    acute = one_of(0.1, "0.1 + 0.2 * (weight > 70)")
    start = {"well": 0.2, "paused": 0.1, "failed": acute, "cirrhosis": {}}
    group = {"start": start, "states": states(one_of), "severity": severity}
    return group | one_of({}, {"tests": {"scan": scan}})


def with_clocks(one_of):
    group = {"urgent": 0.1, "surgical_death": 0.1, "graft_failure": one_of(0, 0.4), "dropout": 0.1}
    group |= {"death_clock": exponential(one_of(0.5, 2)), "graft_survival": exponential(2)}
    group |= one_of({"severity": SEVERITY}, {"severity": SEVERITY, "exception_points": 12}, {})
    donor = {"group": "donors", "survival": exponential(3), "operation_cost": 9}
    donor |= {"donating": {"cost": 2}, "otherwise": {"cost": 1}}
    living = {"pathway": "living_donor", "work_up": exponential(0.5), "donor": donor}
    payoffs = {"waiting": {"cost": 10, "utility": 0.5}, "graft": {"cost": 3}}
    payoffs |= {"transplant_cost": 100, "end_of_life": {"lasts": 0.1, "cost": 50}}
    return group | {"payoffs": payoffs} | one_of({}, {}, living)


def whole_programme(rng):
    """The tables of a scenario."""

    def one_of(*options):
        return rng.choice(options)

    def some(table):
        return {key: one_of(*options) for key, options in table.items() if one_of(True, False)}

    def rate(usual):
        steps = {"starts": [0, 0.5, 1.25], "values": [usual * k for k in (1, 2.5, 0.5)]}
        return one_of(usual, usual, steps)

    centres = dict(list(PLACES.items())[: one_of(1, 3, 5, 5)])
    kinds = one_of("x", "xy", "xy", "xyz", "xz", "y")
    lives = {name: (with_clocks if name == "y" else with_states)(one_of) for name in kinds}
    if kinds == "y":
        lives["y"]["severity"] = SEVERITY
    groups = {}
    for name, life in lives.items():
        more = some({"score": [[8, 15, 15.5, 33, 40]], "blood": [["O", "A", "A", "B", "AB"]]})
        more |= some({"centre": [[one_of(*centres) for _ in range(5)]]})
        who = one_of(
            {"traits": TRAITS}, {"traits": TRAITS}, {"population": {"columns": ROWS | more}}
        )
        groups[name] = {"per_year": rate(one_of(8, 20)), "blood": BLOOD} | who | life

    ranks = [rng.sample(RANKS, count) for count in (0, 1, 1, 2, 3)]
    allocation = some({"suitable": SUITABLE, "ranking": ["score"]}) | {"abo": one_of(*RULES)}
    allocation |= {"classes": one_of(*CLASSES), "rank": one_of(*ranks)}
    allocation = {key: rule for key, rule in allocation.items() if one_of(True, True, True, False)}
    if kinds == "xy" and "classes" in allocation:
        allocation["classes"] = [*allocation["classes"], "state == 'cancer' or group == 'y'"]
    data = {
        "model": "transplant",
        "burn_in": one_of(0, 1),
        "counted_years": one_of(1.5, 2),
        "discounting": {"rate": 0.03},
        "centres": centres,
        "formulas": FORMULAS,
        "livers": {"per_year": rate(one_of(6, 15, 30)), "blood": BLOOD, "traits": DONORS},
        "allocation": allocation,
        "groups": groups,
    }
    data |= one_of({}, {"horizon": 2}, {"horizon": 3}) | some({"count_existing": [True]})
    return data | one_of({}, {"offers": some(OFFERS)}, {"offers": some(OFFERS)})


SEEDS = st.integers(0, 2**64 - 1)
# The choices come from a seed, since Hypothesis's own favour the first option of each.
whole_programmes = st.randoms(use_true_random=True).map(whole_programme)
