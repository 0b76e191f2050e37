"""The core's formulas, with their skips, memos and fused steps, against plain NumPy."""

import ast

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant.test_whole_programmes import ROUNDS

import hepabm

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

LEAVES = ["x", "y", "score", "score", "score", "(sex == 'male')", "0.37", "2", "-1.5"]
FORMS = [
    *("({} + {})", "({} - {})", "({} * {} + {})", "({} + {} * {})", "({} * {} + {} * {})"),
    *("({} / (1 + abs({})))", "min({}, {})", "max({}, {})", "exp(-abs({}))", "logistic({})"),
    *("log(1.5 + abs({}))", "(abs({}) ** 0.7)", "({} < {} + 0.123456)", "({} > {} + 0.123456)"),
    *("({} if {} > 0.54321 else {})", "({} if score > 20 else {})", "({} if x > 0 else {})"),
    *("({} > 0.54321 and {} > 0.54321)", "({} > 0.54321 or {} > 0.54321)"),
    # These are NaN in the branch that is not taken.
    *("(log({0}) if {0} > 0.0123 else {1})", "({1} if {0} < 0.0123 else sqrt({0}) * {2})"),
    "({0} > 0.0123 and log({0}) > 0.0456)",
]
SIGNS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
SIGNS |= {ast.Pow: np.power, ast.Lt: np.less, ast.Gt: np.greater, ast.Eq: lambda a, b: a == b}
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs")}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "logistic": lambda x: 1 / (1 + np.exp(-x))}


def shared_formulas(rng):
    """Each is made of earlier ones, so the last are deep, and read one part in many branches."""
    leaves, formulas = rng.choice([LEAVES, LEAVES, LEAVES[2:]]), {}
    for i in range(14):
        parts = (
            rng.choice(rng.choice([leaves, *[[*formulas][-4:] or leaves] * 2])) for _ in "1234"
        )
        text = rng.choice(FORMS).format(*parts)
        formulas[f"f{i}"] = text if i % 3 else f"max(min({text}, 99), -99)"
    return formulas


def in_numpy(tree, names):
    match tree:
        case ast.IfExp(test, body, orelse):
            return np.where(*(in_numpy(part, names) for part in (test, body, orelse)))
        case ast.BoolOp(op, values):
            join = np.logical_and if isinstance(op, ast.And) else np.logical_or
            return 1.0 * join(*(in_numpy(part, names) for part in values))
        case ast.Call(ast.Name(name), arguments):
            return FUNCTIONS[name](*(in_numpy(part, names) for part in arguments))
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            return 1.0 * SIGNS[type(op)](in_numpy(left, names), in_numpy(right, names))
        case ast.UnaryOp(ast.USub(), operand):
            return -in_numpy(operand, names)
    return eval(ast.unparse(tree), names)


@settings(max_examples=12 * ROUNDS, phases=["generate"])
@given(st.randoms(use_true_random=True).map(shared_formulas))
def test_deep_formulas_with_shared_parts(formulas):
    traits = {"x": {"normal": {"mean": 0, "sd": 2}}, "y": {"uniform": {"low": -1, "high": 3}}}
    traits["sex"] = {"shares": {"male": 0.5, "female": 0.5}}
    # More scores than a memo has slots, whole and not, so that some must share one
    population = {"columns": {"score": [*range(6, 41)] * 4 + [6 + i / 8 for i in range(270)]}}
    outputs = {"cost": "f13", "utility": "-abs(f12 + f9)"}
    listed = {"list": "active", **outputs, "to": {"dead": {"survival": {"fixed": 1}}}}
    listed["surgery"] = {"then": {"dead": 1}}
    group = {"per_year": 400, "traits": traits, "population": population, "start": "listed"}
    group["states"] = {"listed": listed, "dead": {"dead": True}}
    data = {"model": "transplant", "counted_years": 1, "livers": {"per_year": 0}}
    data |= {"formulas": formulas, "groups": {"g": group}}
    people = hepabm.run(hepabm.Scenario(data), 1, people=True).people

    names = {name: people[name].to_numpy() for name in ("x", "y", "sex", "score")}
    with np.errstate(all="ignore"):
        for name, text in (formulas | outputs).items():
            names[name] = in_numpy(ast.parse(text, mode="eval").body, names)
    np.testing.assert_allclose(people.cost, names["cost"], 1e-9, 1e-9)
    np.testing.assert_allclose(people.qalys, names["utility"], 1e-9, 1e-9)
