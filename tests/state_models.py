"""Small state-transition scenarios for tests."""

import hepabm

DEAD = {"dead": True}


def scenario(states, **settings):
    body = {"model": "states", "horizon": 10, "start": next(iter(states)), "states": states}
    return hepabm.Scenario(body | settings)


def mortal(move, state=None, **settings):
    """People who are alive until one move takes them."""
    return scenario({"alive": {"to": {"dead": move}, **(state or {})}, "dead": DEAD}, **settings)


def yearly(probability, **more):
    return {"probability": probability, "per": 1, **more}


def total(result, outcome, group="all"):
    """An outcome's mean under each strategy, or under the only one."""
    return result.samples(outcome, group).mean(axis=0).squeeze()[()]


def occupancy(result, column="occupancy"):
    """The first strategy's trace, with a row for each time and a column for each state."""
    trace = result.trace
    trace = trace[(trace.strategy == result.strategies[0]) & (trace.group == "all")]
    return trace.pivot(index="time", columns="state", values=column)[trace.state.unique()]
