"""How near `hepabm.search` comes to a known optimum, beside random search and Optuna.

Each has 150 points for four parameters. The figures are formulas, and a small queue adds noise.
A method's answer is judged by the formulas without the noise.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import hepabm
from hepabm.scenario.language.expressions import parse

NAMES = ("a", "b", "c", "d")  # each from 0 to 1
BUDGET, REPLICATIONS = 150, 2
QUEUE = {"burn_in": 0, "counted_years": 0.1}

Point = Mapping[str, Any]


class Problem(NamedTuple):
    loss: str
    load: str = "0"  # must be at most 1
    noise: float = 0.0  # of one replication, in both
    second: str = ""  # another loss


BOWL = "1 + 3*(a-0.7)**2 + 2*(b-0.6)**2 + (c-0.8)**2 + 4*(d-0.3)**2 + 2*(a-0.7)*(b-0.6)"
VALLEY = " + ".join(
    f"100*(4*{y}-2 - (4*{x}-2)**2)**2 + (4*{x}-3)**2" for x, y in ("ab", "bc", "cd")
)
WELLS = (
    "2 - exp(-12*((a-.2)**2 + (b-.3)**2 + (c-.7)**2 + (d-.8)**2))"
    " - 0.8*exp(-5*((a-.8)**2 + (b-.7)**2 + (c-.3)**2 + (d-.3)**2))"
)
STYBLINSKI = " + ".join(f"(10*{x}-5)**4 - 16*(10*{x}-5)**2 + 5*(10*{x}-5)" for x in NAMES)
AWAY = "(1 + 3*((b-.3)**2 + (c-.6)**2 + (d-.5)**2))"
PROBLEMS = {
    "bowl, with a limit": Problem(BOWL, "(a + b + c + d) / 1.6"),
    "the same, noisy": Problem(BOWL, "(a + b + c + d) / 1.6", 0.02),
    "bowl, very noisy": Problem(BOWL, noise=0.1),
    "slope, in a ball": Problem(
        "4 - a - 2*b - c - d", "((a-.3)**2 + (b-.4)**2 + (c-.5)**2 + (d-.2)**2) / 0.1"
    ),
    "kinks and a step": Problem(
        "1 + abs(a-.3) + 2*abs(b-.6) + abs(c-d) + abs(d-.7) + 0.3*(a > .5)"
    ),
    "two wells": Problem(WELLS),
    "sixteen wells": Problem(f"250 + ({STYBLINSKI}) / 2"),
    "Rosenbrock's valley": Problem(f"100 + {VALLEY}"),
    "steep walls": Problem(
        "exp(9*(a-.3)**2 + 9*(b-.6)**2) + exp(12*abs(c-d)**2) + 0.1/(d+.01) + d"
    ),
    "two objectives": Problem("1 + a", second=f"1 + (1 - a**2) * {AWAY}"),
    "two objectives, noisy": Problem(
        "1 + a", noise=0.02, second=f"1 + (1 - sqrt(a) + 0.2) * {AWAY}"
    ),
}


def value(formula: str, point: Point) -> Any:
    return parse(formula)(point)


def measures_of(problem: Problem) -> dict[str, str]:
    """Most of the noise differs at each point. Some is luck that all points share."""
    measures = {"spin": "1e3 * (luck + 1) * (1 + a + 2*b + 3*c + 5*d)"}
    for i, name in enumerate(("loss", "load", "second"), 1):
        apart, shared = (f"({i}*{x} - floor({i}*{x}) - 0.5)" for x in ("spin", "luck"))
        noise = f"{problem.noise} * (3.1 * {apart} + 1.55 * {shared})"
        measures[name] = f"{getattr(problem, name) or 0} + {noise}"
    return measures


def scenario_of(problem: Problem) -> hepabm.Scenario:
    measures = {"luck": {"outcome": "life_years"}} | measures_of(problem)
    changes = {"parameters": dict.fromkeys(NAMES, 0.05), "measures": measures}
    if not problem.noise:  # any model that simulates nothing will do
        return hepabm.load("sick-sicker").only("soc").with_changes(changes)
    return hepabm.load("single-queue").with_changes(QUEUE | changes)


def with_hepabm(problem: Problem, seed: int) -> list[Point]:
    found = hepabm.search(
        scenario_of(problem),
        dict.fromkeys(NAMES, (0, 1)),
        minimise=["loss", "second"][: 1 + bool(problem.second)],
        subject_to=["load <= 1"] * (problem.load != "0"),
        evaluations=BUDGET,
        replications=REPLICATIONS if problem.noise else None,
        seed=seed,
        threads=1,
        progress=False,
    )
    return found.front[found.front.feasible].to_dict("records")


def observer(problem: Problem, seed: int) -> Callable[[Point], Point]:
    """What a rival sees at a point: the same measures, on the same people."""
    count = REPLICATIONS if problem.noise else None
    luck = hepabm.run(scenario_of(problem), count, seed if count else 1).samples("life_years")[:, 0]

    def observe(point: Point) -> Point:
        known = {**point, "luck": luck}
        for name, formula in measures_of(problem).items():
            known[name] = value(formula, known)
        return {name: float(np.mean(x)) for name, x in known.items()}

    return observe


def answers(seen: list[Point]) -> list[Point]:
    """The feasible points that none beats in both losses, best first."""
    front: list[Point] = []
    for point in sorted(seen, key=lambda point: point["loss"]):
        if point["load"] <= 1 and (not front or point["second"] < front[-1]["second"]):
            front.append(point)
    return front


def at_random(problem: Problem, seed: int) -> list[Point]:
    observe, cube = observer(problem, seed), np.random.default_rng(seed).random((BUDGET, 4))
    return answers([observe(dict(zip(NAMES, row, strict=True))) for row in cube])


def with_optuna(problem: Problem, seed: int) -> list[Point]:
    import optuna

    warnings.filterwarnings("ignore", "`constraints_func`")  # its successor needs version 5
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    observe, seen = observer(problem, seed), []
    losses = ["loss", "second"][: 1 + bool(problem.second)]

    def objective(trial: optuna.Trial) -> list[float]:
        seen.append(observe({name: trial.suggest_float(name, 0, 1) for name in NAMES}))
        return [seen[-1][name] for name in losses]

    sampler = optuna.samplers.TPESampler(
        seed=seed, multivariate=True, constraints_func=lambda t: [seen[t.number]["load"] - 1]
    )
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * len(losses))
    study.optimize(objective, BUDGET)
    return answers(seen)


def optimum(problem: Problem) -> float:
    def of(formula: str) -> Callable[[np.ndarray], Any]:
        return lambda x: np.reshape(value(formula, dict(zip(NAMES, x, strict=True))), (1, -1))

    limits = [NonlinearConstraint(of(problem.load), -np.inf, 1)] * (problem.load != "0")
    how: Any = {"vectorized": True, "updating": "deferred", "polish": False, "strategy": "rand1bin"}
    loss = of(problem.loss)
    return differential_evolution(
        lambda x: loss(x)[0], [(0, 1)] * 4, constraints=limits, tol=1e-6, popsize=60, seed=1, **how
    ).fun


def regret(problem: Problem, points: list[Point], least: float) -> float:
    """How far the answer is above the optimum, as a share of it, plus any excess of its load.

    With two objectives, it is the mean share by which the true front lies below the answer's.
    """
    if not points:
        return np.inf
    if not problem.second:
        excess = max(value(problem.load, points[0]) - 1, 0)
        return max(value(problem.loss, points[0]) / least - 1, 0) + excess
    on_front = {"b": 0.3, "c": 0.6, "d": 0.5}
    shares = [value(problem.second, p) / value(problem.second, {**p, **on_front}) for p in points]
    return float(np.mean(shares)) - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(1, parser.parse_args().seeds + 1)
    methods = {"hepabm": with_hepabm, "Optuna's TPE": with_optuna, "random": at_random}
    seconds = dict.fromkeys(methods, 0.0)
    print(f"Above the optimum: the median of {len(seeds)} seeds, and the worst")
    print(f"{'':24}" + "".join(f"{name:>20}" for name in methods))
    for title, problem in PROBLEMS.items():
        least, cells = optimum(problem), []
        for name, method in methods.items():
            start = time.process_time()
            regrets = [regret(problem, method(problem, seed), least) for seed in seeds]
            seconds[name] += (time.process_time() - start) / len(seeds) / len(PROBLEMS)
            cells.append(f"{np.median(regrets):.1%} ({max(regrets):.1%})")
        print(f"{title:24}" + "".join(f"{cell:>20}" for cell in cells))
    print(f"{'seconds a search':24}" + "".join(f"{s:20.1f}" for s in seconds.values()))


if __name__ == "__main__":
    main()
