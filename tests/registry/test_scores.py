"""MELD, MELD-Na and MELD 3.0."""

from math import floor, log

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepabm import InputError, meld, meld_3, meld_na

BASIC = {"bilirubin": 4.2, "inr": 1.2, "creatinine": 1.9}
MILD = {"bilirubin": 2.5, "inr": 1, "creatinine": 1.2, "sodium": 131, "albumin": 3.8}
SEVERE = {"bilirubin": 12, "inr": 2.2, "creatinine": 2.8, "sodium": 128, "albumin": 2}
TO_SI = {"bilirubin": 17.1, "creatinine": 88.4, "albumin": 10}


@pytest.mark.parametrize(
    ("formula", "labs", "score"),
    [
        (meld, BASIC, 20),
        (meld_na, BASIC | {"sodium": 125}, 28),
        (meld_na, {"bilirubin": 2, "inr": 1, "creatinine": 2, "sodium": 120}, 26),
        (meld_3, MILD | {"sex": "male"}, 16),
        (meld_3, MILD | {"sex": "female"}, 17),
        (meld_3, MILD | {"sex": "male", "age": 17}, 17),
        (meld_3, SEVERE | {"sex": "M"}, 38),
        (meld_3, SEVERE | {"sex": "F"}, 39),
    ],
)
def test_worked_scores_in_both_unit_systems(formula, labs, score):
    si = {name: value * TO_SI[name] if name in TO_SI else value for name, value in labs.items()}
    assert formula(**labs) == formula(**si, units="si") == score


def test_the_leipzig_scores_have_the_reference_sum(reference):
    labs = pd.read_csv(reference("data/leipzig_labs.csv"))
    scores = meld_3(
        bilirubin=labs.BILI_S,
        inr=labs.INR_C,
        creatinine=labs.CRE_S,
        sodium=labs.NA_S,
        albumin=labs.ALB_S,
        sex=labs.Sex,
        dialysis=labs.Dialysis,
        units="si",
    )
    assert (scores.count(), scores.sum()) == (638, 9557)


def one_at_a_time(bilirubin, inr, creatinine, sodium, albumin, sex, dialysis):
    def whole(score):
        return min(max(floor(score + 0.5), 6), 40)

    def kidney(cap):
        return log(cap if dialysis else min(max(creatinine, 1), cap))

    b, i = log(max(bilirubin, 1)), log(max(inr, 1))
    n, a, c = min(max(137 - sodium, 0), 12), min(max(3.5 - albumin, 0), 2), kidney(3)
    first = whole(9.57 * kidney(4) + 3.78 * b + 11.2 * i + 6.43)
    second = whole(first + n * (1.32 - 0.033 * first)) if first > 11 else first
    third = 6 + 1.33 * (sex == "female") + b * (4.56 - 0.24 * n) + 0.82 * n + 9.09 * i
    return first, second, whole(third + c * (11.14 - 1.83 * a) + 1.85 * a)


def test_arrays_agree_with_the_formulas_worked_one_patient_at_a_time():
    rng, count = np.random.default_rng(1), 2000
    labs = pd.DataFrame({name: rng.lognormal(0.3, 0.7, count) for name in BASIC}).assign(
        sodium=rng.integers(115, 150, count),
        albumin=rng.uniform(1, 5, count),
        sex=rng.choice(["female", "male"], count),
        dialysis=rng.random(count) < 0.2,
    )
    basic = labs[[*BASIC, "dialysis"]]
    ours = np.column_stack([meld(**basic), meld_na(**basic, sodium=labs.sodium), meld_3(**labs)])
    assert np.array_equal(ours, [one_at_a_time(*row) for row in labs.itertuples(index=False)])
    assert (ours.min(), ours.max()) == (6, 40)


@settings(max_examples=30)
@given(st.sampled_from(list(BASIC)), st.floats(0.1, 25), st.floats(0.1, 25))
def test_a_worse_value_never_lowers_a_score(name, one, other):
    labs = MILD | {name: sorted([one, other])}
    lower, higher = meld_3(**labs, sex="male")
    assert 6 <= lower <= higher <= 40


def test_a_gap_gives_a_gap_and_a_series_keeps_its_index():
    bilirubin = pd.Series([4.2, None, 4.2], ["x", "y", "z"], dtype="Float64")
    scores = meld(bilirubin=bilirubin, inr=[1.2, 1.2, None], creatinine=1.9)
    assert scores.fillna(0).to_dict() == {"x": 20, "y": 0, "z": 0}
    assert np.isnan(meld_3(**MILD, sex=None))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"creatinine": 106}, 'creatinine is 106.*µmol/L, set the units to "si"'),
        ({"units": "si"}, 'creatinine is 1.2.*set the units to "conventional"|albumin is 3.8'),
        ({"inr": [1, -1]}, r"inr\[1\] is -1"),
        ({"inr": np.inf}, "inr is inf"),
        ({"sodium": "low"}, "must hold only numbers"),
        ({"sex": 1}, '"female" or "male"'),
        ({"age": 5}, "from 12"),
        ({"dialysis": 2}, "True or False"),
        ({"units": "metric"}, "conventional"),
        ({"inr": [1, 2], "sodium": [130, 131, 132]}, "shapes differ"),
        ({"inr": pd.Series([1], [0]), "sodium": pd.Series([130], [1])}, "different indexes"),
    ],
)
def test_impossible_values_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        meld_3(**MILD | {"sex": "male"} | change)
