"""Matrices, trees and other tools' ways of counting, against plain matrix arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hepabm

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")
COUNTS = [[1251, 350, 116, 17], [0, 731, 512, 15], [0, 0, 1312, 437], [0, 0, 0, 0]]
ROWS = [[0.7, 0.2, 0.1, 0], [0.1, 0.6, 0.2, 0.1], [0, 0, 0.75, 0.25], [0, 0, 0, 1]]
COSTS = [2756, 3052, 9007, 0]


def model(matrix, **more):
    states = {name: {"cost": cost} for name, cost in zip("ABC", COSTS, strict=False)}
    data = {"model": "states", "horizon": 20, "start": "A", "matrix": {"per": 1, **matrix}}
    data["states"] = states | {"D": {"dead": True, "entry_cost": 500}}
    return hepabm.Scenario(data | more)


def trace_of(rows):
    return np.array([np.linalg.matrix_power(rows, n)[0] for n in range(21)])


@settings(max_examples=12)
@given(at_start=st.sampled_from([0, 0.5, 1]), from_start=st.booleans(), weigh_moves=st.booleans())
def test_ways_of_counting(at_start, from_start, weigh_moves):
    keys = {
        "weights": {0: "end", 0.5: "trapezoid", 1: "start"}[at_start],
        "discount_from": "cycle_start" if from_start else "point",
        "weigh_moves": weigh_moves,
    }
    result = hepabm.run(model({"probabilities": ROWS}, discounting={"rate": 0.06}, **keys))
    trace, factors = trace_of(ROWS), 1.06 ** -np.arange(21)
    late = factors[:-1] if from_start else factors[1:]
    held = at_start * factors[:-1] @ trace[:-1] + (1 - at_start) * late @ trace[1:]
    deaths = np.diff(trace[:, 3]) * late
    deaths[-1] *= 1 - at_start if weigh_moves else 1
    assert result.samples("cost_discounted").item() == approx(held @ COSTS + 500 * deaths.sum())
    assert result.samples("life_years_discounted").item() == approx(held[:3].sum())


def test_counts_have_dirichlet_rows_and_survive_saving(tmp_path):
    scenario = model({"counts": COUNTS})
    draws = scenario.draw(4000)
    share = 512 / 1258
    assert draws["p_B_C"].mean() == approx(share, 2e-3)
    assert draws["p_B_C"].var() == approx(share * (1 - share) / 1259, 0.08)
    analysis = hepabm.psa(scenario, 3, out=tmp_path)
    rows = [[analysis.inputs.iloc[1].get(f"p_{a}_{b}", a == b) for b in "ABCD"] for a in "ABCD"]
    alive = trace_of(np.array(rows, float))[:, :3].sum(axis=1)
    assert analysis.samples()[1][1, 0] == approx(np.trapezoid(alive))
    assert hepabm.rerun(tmp_path).cost == approx(analysis.cost)


def test_a_strategy_changes_a_row_or_a_move():
    strategies = {
        "row": {"matrix": {"probabilities": {"A": [0.85, "rest", 0.1, 0]}}},
        "counts": {"matrix": {"counts": {"A": [17, 1, 2, 0]}}},
        "move": {"states": {"A": {"to": {"B": {"multiplier": 0.25}}}}},
    }
    result = hepabm.run(model({"probabilities": ROWS}, strategies=strategies))
    expected = trace_of([[0.85, 0.05, 0.1, 0], *ROWS[1:]]).ravel()
    assert result.trace.occupancy.to_numpy() == approx(np.tile(expected, 3))


@pytest.mark.parametrize(
    ("matrix", "more", "said"),
    [
        ({"probabilities": np.transpose(ROWS)}, {}, "row for A sums to 0.8"),
        ({"probabilities": ROWS[:3]}, {}, "has 3 rows"),
        ({"probabilities": COUNTS}, {}, "from 0 to 1"),
        ({"counts": ROWS}, {}, "if these are probabilities"),
        ({"counts": COUNTS, "probabilities": ROWS}, {}, "both counts and probabilities"),
        ({"probabilities": {"A": {"E": 0.1}}}, {}, "unknown state 'E'"),
        ({"probabilities": {"A": {"B": 0.1, "C": 0.1, "D": 0.1}}}, {}, "no row for B"),
        ({"probabilities": [[0.699, 0.2, 0.1, 0], *ROWS[1:]]}, {}, "sums to 0.999"),
        ({"probabilities": ROWS}, {"competing": "death_first"}, "as they stand"),
        ({"probabilities": ROWS}, {"cycle": 0.5}, "makes another model"),
        ({"probabilities": ROWS}, {"solver": "sojourn"}, "makes another model"),
    ],
)
def test_slips_in_a_matrix(matrix, more, said):
    with pytest.raises((hepabm.InputError, hepabm.InputWarning), match=said):
        model(matrix, **more)


def tree(**more):
    outcomes = {"cured": {"share": "cure", "qalys": 10}, "ill": {"qalys": 4, "cost": {"care": 500}}}
    surgery = {"died": 0.1, "lived": {"then": outcomes}}
    data = {
        "model": "tree",
        "parameters": {"cure": {"value": 0.8, "prior": {"beta": {"se": 0.1}}}},
        "strategies": {
            "wait": {"tree": {"ill": outcomes["ill"]}},
            "operate": {"tree": {"surgery": {"cost": {"surgery": 2000}, "then": surgery}}},
        },
    }
    return hepabm.Scenario(data | more)


def test_a_tree_is_rolled_back():
    result = hepabm.run(tree())
    assert result.increments.icer[0] == approx((2090 - 500) / (0.9 * 8.8 - 4))
    assert result.samples("reached_ill")[0] == approx([1, 0.18])
    care = result.breakdown.query("category == 'care' and state == 'ill' and outcome == 'cost'")
    assert care["mean"].tolist() == approx([500, 90])
    assert "surgery > lived > cured" in str(result)
    analysis = hepabm.psa(tree(), 50)
    assert analysis.samples()[1][:, 1] == approx(0.9 * (4 + 6 * analysis.inputs.cure))
    assert hepabm.budget_impact(tree(), entrants=10).years.impact.tolist() == approx([15_900] * 5)


def test_a_tree_is_not_discounted_in_silence():
    with pytest.warns(hepabm.InputWarning, match="a tree has no time"):
        tree(discounting={"rate": 0.03})
