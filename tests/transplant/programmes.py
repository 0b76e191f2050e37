"""Small transplant scenarios, by hand and generated."""

import tomllib

from hypothesis import strategies as st

from hepabm import Scenario
from hepabm.scenario.changes import changed

BLOODS = ("A", "B", "AB", "O")
RULES = ("compatible", "identical", "identical_first", "restricted_o")


def fixed(time):
    return {"fixed": time}


def exponential(mean):
    return {"exponential": {"mean": mean}}


def programme(livers=10, allocation=None, strategies=None, discounting=None, **group):
    """One group, counted for five years, with whatever is given laid over it."""
    plain = {"death_clock": exponential(2), "graft_survival": exponential(5)}
    plain |= {} if "recorded" in group else {"per_year": 10}
    return Scenario(
        {
            "model": "transplant",
            "counted_years": 5,
            "livers": livers if isinstance(livers, dict) else {"per_year": livers},
            "allocation": allocation or {},
            "discounting": discounting or {},
            "strategies": strategies or {"base": {}},
            "groups": {"patients": plain | group},
        }
    )


def shares(names):
    weights = st.lists(st.integers(0, 3), min_size=len(names), max_size=len(names)).filter(any)
    return weights.map(lambda w: {name: x / sum(w) for name, x in zip(names, w, strict=True)})


CLOCKS = st.sampled_from(
    [
        exponential(0.3),
        exponential(3),
        fixed(0.5),
        fixed(0),
        {"weibull": {"shape": 0.6, "rate": 0.5}, "cap": 4},
        {"gompertz": {"shape": -0.5, "rate": 0.4}, "cap": 6},
    ]
)
SEVERITY = {
    "scores": {"values": [8, 20, 29, 35], "shares": [0.25] * 4},
    "review_every": 0.125,
    "changes": {"values": [-4, 0, 1, 5], "shares": [0.25] * 4},
    "death": {"rate": 0.2, "per_point": 0.08, "at_score": 15},
    "graft": {"per_point": 0.05, "at_score": 15},
}
QUARTERS = st.integers(0, 16).map(lambda n: n / 4)  # few values, so that events often coincide


@st.composite
def recorded_patients(draw):
    listed = sorted(draw(st.lists(QUARTERS, max_size=25)))
    stops = [time + draw(QUARTERS) for time in listed]
    scores = st.sampled_from([6, 15, 15.5, 30, 40])
    updates = sorted(
        (time, i, draw(scores))
        for i in range(len(listed))
        for time in draw(st.sets(QUARTERS, max_size=3))
        if listed[i] <= time <= stops[i]
    )
    return {
        "listed": listed,
        "stops": stops,
        "blood": [draw(st.sampled_from(BLOODS)) for _ in listed],
        "score": [draw(scores) for _ in listed],
        "urgent": [draw(st.booleans()) for _ in listed],
        "died": [draw(st.booleans()) for _ in listed],
        "updates": {
            key: [u[k] for u in updates] for k, key in enumerate(("time", "patient", "score"))
        },
    }


@st.composite
def groups(draw, name):
    group = {
        "blood": draw(shares(BLOODS)),
        "dropout": draw(st.sampled_from([0, 0.2])),
        "urgent": draw(st.sampled_from([0, 0.3, 1])),
        "surgical_death": draw(st.sampled_from([0, 0.2])),
        "graft_failure": draw(st.sampled_from([0, 0.3, 0.8])),
        "death_clock": draw(CLOCKS),
        "relisted_clock": draw(CLOCKS),
        "graft_survival": draw(CLOCKS),
        "pathway": draw(st.sampled_from(["waiting_list"] * 3 + ["living_donor", "never_listed"])),
        "work_up": draw(st.sampled_from([fixed(0.25), {"uniform": {"low": 0, "high": 1}}])),
        "diagnoses": {"one": {"share": 0.5}, "two": {"share": 0.5, "exception_points": 12}},
        "payoffs": {"waiting": {"cost": 10, "utility": 0.5}, "transplant_cost": 100},
    }
    if draw(st.integers(0, 3)):
        group["per_year"] = draw(st.sampled_from([25, 8, 0]))
    else:
        group["recorded"] = draw(recorded_patients())
    if draw(st.booleans()):
        group["severity"] = SEVERITY
    if draw(st.booleans()):
        group["donor"] = {
            "group": f"{name}_donors",
            "survival": draw(CLOCKS),
            "surgical_death": 0.2,
        }
    return group


@st.composite
def small_scenarios(draw):
    body = {name: draw(groups(name)) for name in ("x", "y", "z")[: draw(st.integers(1, 3))]}
    livers = {"per_year": draw(st.sampled_from([20, 50, 5, 0])), "blood": draw(shares(BLOODS))}
    if not draw(st.integers(0, 3)):
        times = sorted(draw(st.lists(QUARTERS, max_size=25)))
        livers = {
            "recorded": {"time": times, "blood": [draw(st.sampled_from(BLOODS)) for _ in times]}
        }
    scored = any("severity" in group or "recorded" in group for group in body.values())
    return Scenario(
        {
            "model": "transplant",
            "burn_in": draw(st.sampled_from([0, 1])),
            "counted_years": 2,
            "discounting": {"rate": 0.03},
            "livers": livers,
            "allocation": {
                "abo": draw(st.sampled_from(RULES)),
                "ranking": draw(st.sampled_from(["score", "waiting_time"][not scored :])),
            },
            "groups": body,
        }
    )


SMALL = """
model = "transplant"
counted_years = 2
centres.a = { at = [60, 10], traits = { country = "no", bold = 1 } }
centres.b = { at = [59, 18], traits = { country = "se", bold = 0 } }
livers = { per_year = 10, traits.age = { normal = { mean = 48, sd = 10 }, low = 12 } }
allocation.rank = ["score"]
offers.accepted = 0.5

[groups.g]
per_year = 20
traits.sex = { shares = { female = 0.4, male = 0.6 } }
traits.age = { normal = { mean = 54, sd = 10 }, low = 18, high = 72 }
start = { ill = 0.9, acute = {} }
severity.scores = { values = [10, 20], shares = [0.5, 0.5] }

[groups.g.states]
ill = { list = "active", to.dead.rate = 0.5, surgery.then = { dead = 0.1, well = {} } }
acute = { list = "urgent", to.dead.rate = 5, surgery.then = { dead = 0.1, well = {} } }
well.to.dead.rate = 0.1
dead.dead = true
"""
SHORTHAND = {
    "@S": "groups.g.states",
    "@T": "groups.g.traits",
    "@X": "strategies.base = {}\nstrategies.x",
    "; ": "\n",
}


def small(changes=""):
    """A programme of states, with some lines of TOML laid over it."""
    for short, long in SHORTHAND.items():
        changes = changes.replace(short, long)
    return Scenario(changed(tomllib.loads(SMALL), tomllib.loads(changes)))
