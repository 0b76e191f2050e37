"""MELD, MELD-Na and MELD 3.0, from laboratory values.

Each takes numbers, arrays or Series, and returns the same. A missing input gives a missing score,
and an impossible one raises InputError.
"""

from collections.abc import Callable
from reprlib import repr as brief
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError, known_name
from hepabm.transplant.schema.severity import HIGHEST, LOWEST

Units = Literal["conventional", "si"]
FEMALE = {"f": 1.0, "female": 1.0, "woman": 1.0, "m": 0.0, "male": 0.0, "man": 0.0}


class Measure(NamedTuple):
    """What is possible, in conventional units. A value outside is a slip, or in other units."""

    low: float
    high: float
    unit: str = ""
    si_unit: str = ""
    si_factor: float = 1.0


MEASURES = {
    "bilirubin": Measure(0.01, 150, "mg/dL", "µmol/L", 17.1),
    "inr": Measure(0.1, 50),
    "creatinine": Measure(0.05, 30, "mg/dL", "µmol/L", 88.4),
    "sodium": Measure(80, 220, "mmol/L", "mmol/L"),
    "albumin": Measure(0.3, 8, "g/dL", "g/L", 10),
    "age": Measure(12, 125, "years", "years"),  # children have another score, PELD
}


def meld(
    *,
    bilirubin: Any,
    inr: Any,
    creatinine: Any,
    dialysis: Any = False,
    units: Units = "conventional",
) -> Any:
    """The original MELD. Each input is one value, an array or a Series.

    Args:
        bilirubin: In mg/dL, or with `units="si"` in µmol/L.
        inr: The international normalised ratio.
        creatinine: In the unit of bilirubin.
        dialysis: Whether the patient has had dialysis twice in the past week.
        units: "conventional" or "si".

    Returns:
        Whole scores from 6 to 40, in the inputs' shape; NaN where an input is missing.

    Example:
        >>> import hepabm
        >>> hepabm.meld(bilirubin=1, inr=1, creatinine=1)
        6.0
    """
    labs = {"bilirubin": bilirubin, "inr": inr, "creatinine": creatinine}
    return _score(_meld, units, dialysis=dialysis, **labs)


def meld_na(
    *,
    bilirubin: Any,
    inr: Any,
    creatinine: Any,
    sodium: Any,
    dialysis: Any = False,
    units: Units = "conventional",
) -> Any:
    """MELD-Na, as used in the United States from 2016.

    Each input is one value, an array or a Series.

    Args:
        bilirubin: In mg/dL, or with `units="si"` in µmol/L.
        inr: The international normalised ratio.
        creatinine: In the unit of bilirubin.
        sodium: In mmol/L.
        dialysis: Whether the patient has had dialysis twice in the past week.
        units: "conventional" or "si".

    Returns:
        Whole scores from 6 to 40, in the inputs' shape; NaN where an input is missing.
    """
    labs = {"bilirubin": bilirubin, "inr": inr, "creatinine": creatinine, "sodium": sodium}
    return _score(_meld_na, units, dialysis=dialysis, **labs)


def meld_3(
    *,
    bilirubin: Any,
    inr: Any,
    creatinine: Any,
    sodium: Any,
    albumin: Any,
    sex: Any,
    age: Any = 18,
    dialysis: Any = False,
    units: Units = "conventional",
) -> Any:
    """MELD 3.0. Each input is one value, an array or a Series.

    Args:
        bilirubin: In mg/dL, or with `units="si"` in µmol/L.
        inr: The international normalised ratio.
        creatinine: In the unit of bilirubin.
        sodium: In mmol/L.
        albumin: In g/dL, or with `units="si"` in g/L.
        sex: "female" or "male".
        age: In years, from 12.
        dialysis: Whether the patient has had dialysis twice in the past week.
        units: "conventional" or "si".

    Returns:
        Whole scores from 6 to 40, in the inputs' shape; NaN where an input is missing.
    """
    labs = {"bilirubin": bilirubin, "inr": inr, "creatinine": creatinine, "sodium": sodium}
    return _score(_meld_3, units, albumin=albumin, sex=sex, age=age, dialysis=dialysis, **labs)


def _meld(bilirubin: Any, inr: Any, creatinine: Any, dialysis: Any) -> np.ndarray:
    kidney = _log(np.where(dialysis, 4, np.minimum(creatinine, 4)))
    return 9.57 * kidney + 3.78 * _log(bilirubin) + 11.2 * _log(inr) + 6.43


def _meld_na(sodium: Any, **labs: Any) -> np.ndarray:
    score, lack = _whole(_meld(**labs)), 137 - np.clip(sodium, 125, 137)
    return np.where(score > 11, score + 1.32 * lack - 0.033 * score * lack, score)


def _meld_3(
    bilirubin: Any, inr: Any, creatinine: Any, sodium: Any, albumin: Any, **patient: Any
) -> np.ndarray:
    b, c = _log(bilirubin), _log(np.where(patient["dialysis"], 3, np.minimum(creatinine, 3)))
    n, a = 137 - np.clip(sodium, 125, 137), 3.5 - np.clip(albumin, 1.5, 3.5)
    bonus = 1.33 * np.where(patient["age"] < 18, 1, patient["sex"])
    liver = 4.56 * b + 0.82 * n - 0.24 * n * b + 9.09 * _log(inr)
    return bonus + liver + 11.14 * c + 1.85 * a - 1.83 * a * c + 6


def _log(values: Any) -> np.ndarray:
    return np.log(np.maximum(values, 1))


def _whole(score: np.ndarray) -> np.ndarray:
    return np.clip(np.floor(score + 0.5), LOWEST, HIGHEST)


def _score(formula: Callable[..., np.ndarray], units: str, **arguments: Any) -> Any:
    si = known_name("units", str(units).lower(), ("conventional", "si")) == "si"
    indexes = [values.index for values in arguments.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("the Series have different indexes; take them from one DataFrame")
    inputs = {name: _checked(name, values, si) for name, values in arguments.items()}
    try:
        missing = np.isnan(sum(inputs.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in inputs.items() if x.shape)
        raise InputError(f"the inputs' shapes differ ({shapes}); give one value each") from None
    scores = np.where(missing, np.nan, _whole(formula(**inputs)))
    if indexes and scores.shape == indexes[0].shape:
        return pd.Series(scores, indexes[0], name=formula.__name__.lstrip("_"))
    return scores if scores.ndim else float(scores)


def _checked(name: str, argument: Any, si: bool) -> np.ndarray:
    """An input as floats, in conventional units. Sex is 1 for female."""
    if name == "sex":
        labels = np.asarray(argument, object)
        codes, kinds = pd.factorize(labels.ravel())
        known = [FEMALE.get(str(kind).strip().lower(), np.inf) for kind in kinds]
        values = np.array([*known, np.nan])[codes].reshape(labels.shape)
        wrong, rule = np.isinf(values), 'must be "female" or "male"'
    elif name == "dialysis":
        values = _floats(name, argument)
        wrong, rule = ~(np.isin(values, (0, 1)) | np.isnan(values)), "must be True or False"
    else:
        values, wrong, rule = conventional(name, _floats(name, argument), si)
    if wrong.any():
        i = int(wrong.argmax())
        label = argument.index[i : i + 1].tolist()[0] if isinstance(argument, pd.Series) else i
        place = f"{name}[{label!r}]" if wrong.ndim else name
        raise InputError(f"{place} is {np.asarray(argument, object).flat[i]!r}, but {rule}")
    return values


def _floats(name: str, argument: Any) -> np.ndarray:
    try:
        values = np.asarray(argument)
        if values.dtype.kind not in "biufO":
            raise TypeError
        if values.dtype.kind == "O":
            values = np.where(pd.isna(values), np.nan, values)
        return values.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {brief(argument)}, but must hold only numbers") from None


def conventional(name: str, values: np.ndarray, si: bool) -> tuple[np.ndarray, np.ndarray, str]:
    """Values in conventional units, which of them are impossible, and the rule that those break."""
    measure = MEASURES[name]
    factor, unit = (measure.si_factor, measure.si_unit) if si else (1, measure.unit)
    rule = f"must be from {measure.low * factor:g} to {measure.high * factor:g} {unit}".rstrip()
    if measure.si_factor != 1:
        other, system = (measure.unit, "conventional") if si else (measure.si_unit, "si")
        rule += f'; if it is in {other}, set the units to "{system}"'
    values = values / factor
    return values, (values < measure.low) | (values > measure.high), rule
