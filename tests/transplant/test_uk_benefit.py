"""The United Kingdom's Transplant Benefit Score of 2018, as a rank, on eleven test patients."""

import re

import numpy as np
import pandas as pd
import pytest

import hepabm

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

PATIENT = [
    *("age", "female", "disease", "hcv", "creatinine", "bilirubin", "inr"),
    *("sodium", "potassium", "albumin", "renal", "inpatient", "registered", "abdominal"),
    *("enceph", "ascites", "wait", "diabetes", "afp", "size", "tumours"),
]
DONOR = ["dage", "dcause", "dbmi", "ddiabetes", "dcd", "nonidentical", "split"]
NAMES = {
    **{f"R{name.upper()}": name for name in PATIENT},
    **{"RAGE SQUARED": "age * age", "RGENDER": "female", "RDISEASE GROUP": "disease"},
    **{"RREGISTRATION YEAR": "registered", "RPREVIOUS ABDOMINAL SURGERY": "abdominal"},
    **{"RENCEPHALOPATHY": "enceph", "RWAITING TIME": "wait", "RMAXIMUM AFP LEVEL": "afp"},
    **{"RMAXIMUM TUMOUR SIZE": "size", "RTWO TUMOUR": "(tumours == 2)", "LN": "log"},
    **{"RTHREE OR MORE TUMOURS": "(tumours >= 3)", "DAGE": "organ.dage", "DBMI": "organ.dbmi"},
    **{"DCAUSE OF DEATH": "organ.dcause", "DHISTORY OF DIABETES": "organ.ddiabetes"},
    **{"DTYPE": "organ.dcd + 1", "BLOOD GROUP COMPATIBILITY": "organ.nonidentical"},
    **{"LIVER MEETS SPLIT CRITERIA": "organ.split"},
}


def as_formula(term):
    term = re.sub("[A-Z][A-Z ]+", lambda name: NAMES[name[0]], term)
    return " * ".join(f"({re.sub('(?<![=>])=(?!=)', ' == ', x)})" for x in term.split("*"))


@pytest.fixture(scope="module")
def score(reference, tmp_path_factory):
    """Each of four Cox models is a formula, and a table of days alive by its linear predictor."""
    terms = pd.read_csv(reference("data/uk-benefit-score/coefficients.csv"))
    baselines = pd.read_csv(reference("data/uk-benefit-score/baseline_survival.csv"), index_col=0)
    path, log_risk = tmp_path_factory.mktemp("uk") / "days.csv", np.linspace(-8, 8, 3201)
    days = {x: np.power.outer(baselines[x].to_numpy(), np.exp(log_risk)).sum(0) for x in baselines}
    pd.DataFrame({"log_risk": log_risk} | days).to_csv(path, index=False)
    tables = {f"days_{x}": {"file": str(path), "by": "log_risk", "column": x} for x in days}
    formulas = {"benefit": "m2 - m1"}
    for model in days:
        rows = zip(terms.parameter, terms[f"{model}_beta"], terms[f"{model}_mean"], strict=True)
        parts = [f"{beta} * ({as_formula(term)} - {mean})" for term, beta, mean in rows if beta]
        # In halves, as one formula may have 2,000 characters
        formulas |= {f"{model}_{half}": " + ".join(parts[half::2]) for half in (0, 1)}
        formulas[model] = f"days_{model}({model}_0 + {model}_1)"
    formulas |= {x: f"{x}_cancer if disease == 1 else {x}_noncancer" for x in ("m1", "m2")}
    return {"tables": tables, "formulas": formulas}


@pytest.fixture(scope="module")
def patients(reference):
    table = pd.read_csv(reference("data/uk-benefit-score/test_patients.csv"))
    return table.rename(columns={"group": "disease", "year": "registered", "surgery": "abdominal"})


def transplants(score, patients, donors):
    """All are listed at once, and then the livers come in turn."""

    def recorded(table, traits, clock, times):
        columns = {clock: times, "blood": ["O"] * len(table)}
        return columns | {"traits": table[traits].to_dict("list")}

    listed = {"list": "active", "surgery": {"then": {"grafted": 1}}}
    group = {"recorded": recorded(patients, PATIENT, "listed", [0] * len(patients))}
    group |= {"start": "listed", "states": {"listed": listed, "grafted": {}}}
    times = [1e-9 * (i + 1) for i in range(len(donors))]  # before anyone has aged
    data = {"model": "transplant", "counted_years": 1, "horizon": 1, "groups": {"g": group}}
    data |= {"livers": {"recorded": recorded(donors, DONOR, "time", times)}}
    model = hepabm.Scenario(data | score)
    return hepabm.run(model, 1, spells=True).spells


def test_the_core_works_out_each_score_as_the_workbook_does(score, patients):
    formulas = {"workbook_m1": "m1", "workbook_m2": "m2", "workbook_tbs": "benefit"}
    for column, formula in formulas.items():
        # The hours of an offer carry a figure out of the core. Each liver goes to its own row.
        rules = score | {"offers": {"hours_to_answer": formula}}
        spells = transplants(rules, patients, patients)
        np.testing.assert_allclose(spells.hours, patients[column], 0, 0.03)


def test_livers_go_in_order_of_the_score(score, patients):
    same_donor = patients[(patients[DONOR] == patients[DONOR].iloc[0]).all(axis=1)]
    spells = transplants(score | {"allocation": {"rank": ["benefit"]}}, same_donor, same_donor)
    assert len(spells) == 7
    assert [*spells.end.argsort()] == [*(-same_donor.workbook_tbs).argsort()]
