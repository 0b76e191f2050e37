"""Write a fitted curve as the file that `scenario.inputs.fitted_curves` reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hepabm.analysis.curves.patients import Patients
from hepabm.files import toml
from hepabm.scenario.inputs.fitted_curves import EFFECT, identifier
from hepabm.survival.kaplan_meier import FollowUp, Z, kaplan_meier
from hepabm.survival.likelihood import Maximum

STEPS = "log_ratio"
LATE = 0.1  # of follow-up: a first entry after this leaves the start of the curve unknown


def curve_file(
    patients: Patients, maxima: Mapping[str, Maximum], chosen: str, tail_from: float, name: str
) -> str:
    """The text of a file called `name`: the `chosen` family, and under `others` the rest."""
    curves = {family: _curve(patients, maximum, tail_from) for family, maximum in maxima.items()}
    ranges = {
        covariate: [
            float(patients.values[covariate].min()),
            float(patients.values[covariate].max()),
        ]
        for covariate, labels in patients.covariates.items()
        if not labels
    }
    data = {"family": chosen, **curves.pop(chosen), "ranges": ranges, "others": curves}
    return f"# Name this curve in a scenario as\n#   {usage(patients, name)}\n\n" + toml.dumps(
        {key: part for key, part in data.items() if part}
    )


def _curve(patients: Patients, maximum: Maximum, tail_from: float) -> dict[str, Any]:
    model, follow_up = maximum.model, patients.follow_up
    names = _distinct([*model.names, *patients.terms], taken=(EFFECT, STEPS, "exp"))
    counts = f"{len(follow_up):,} rows with {follow_up.event.sum():,} events"
    counts += f", where {patients.chosen}" * bool(patients.chosen)
    source = {"basis": "sourced", "source": f"Fitted to {Path(patients.origin).name}: {counts}"}

    formulas, effects = names[: len(model.names)], iter(names[len(model.names) :])
    if patients.covariates:
        formulas[model.location] += f" + {EFFECT}"
    data: dict[str, Any] = {
        "curve": {model.key: model.arguments(formulas) | {"unit": patients.unit}},
        "covariates": {
            key: {x: next(effects) if i else "0" for i, x in enumerate(labels)}
            if labels
            else next(effects)
            for key, labels in patients.covariates.items()
        },
        "parameters": {
            key: {"value": value, **source}
            for key, value in zip(names, maximum.estimates.tolist(), strict=True)
        },
    }
    if not tail_from and (first := follow_up.entry.min()) > LATE * follow_up.time.max():
        data["curve"][model.key]["at_risk_from"] = float(first)
    covariance = maximum.covariance.tolist()
    for i in range(len(model.names), len(names)):  # for a tornado; a shape cannot move alone
        ends = maximum.estimates[i] + np.array([-Z, Z]) * covariance[i][i] ** 0.5
        data["parameters"][names[i]]["range"] = ends.tolist()
    if len(names) > 1:
        data["priors"] = {
            "fit": {"multivariate_normal": {"parameters": names, "covariance": covariance}}
        }
    else:
        data["parameters"][names[0]]["prior"] = {"normal": {"se": covariance[0][0] ** 0.5}}
    if tail_from:
        groups = patients.groups(len(follow_up))
        ratios = _distinct([" ".join([STEPS, *labels.values()]) for labels, _ in groups], (*names,))
        data["observed"] = []
        for (labels, rows), ratio in zip(groups, ratios, strict=True):
            steps, se = observed_steps(follow_up.only(rows), tail_from)
            steps |= {"ratio": f"exp({ratio})", "unit": patients.unit}
            parameter = {ratio: {"value": 0.0, "prior": {"normal": {"se": se}}, **source}}
            data["observed"] += [
                {"covariates": labels, "kaplan_meier": steps, "parameters": parameter}
            ]
    return {key: part for key, part in data.items() if part}


def usage(patients: Patients, file: str) -> str:
    """How a scenario names the curve, for the reference labels and average numbers."""
    values = {
        name: labels[0] if labels else _usual(patients.values[name])
        for name, labels in patients.covariates.items()
    }
    entries = toml.dumps({"fitted": file}).strip()
    if values:
        listed = ", ".join(toml.dumps({name: x}).strip() for name, x in values.items())
        entries += f", covariates = {{ {listed} }}"
    return f"survival = {{ {entries} }}"


def _usual(numbers: Any) -> float:
    """Their mean; or the first, if they are the codes of two groups."""
    return float(numbers.min() if numbers.nunique() == 2 else f"{numbers.mean():.4g}")


def observed_steps(patients: FollowUp, until: float) -> tuple[dict[str, Any], float]:
    """The Kaplan-Meier curve, and the standard error of its log cumulative hazard at the end."""
    steps = kaplan_meier(patients).query("time <= @until and events > 0")
    times, survival = steps.time.tolist(), steps.survival.tolist()
    se = steps.se.iloc[-1] / survival[-1] / -np.log(survival[-1]) if times else 0.0
    if until not in times:
        times, survival = [*times, until], [*survival, [1.0, *survival][-1]]
    return {"times": times, "survival": survival}, float(se)


def _distinct(texts: list[str], taken: tuple[str, ...]) -> list[str]:
    names: list[str] = []
    for text in texts:
        name = identifier(text)
        while name in (*taken, *names):
            name += "_"
        names.append(name)
    return names
