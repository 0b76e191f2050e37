"""A whole appraisal: every experiment that a scenario is ready for, for one report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from reprlib import repr as brief
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.base.budgets import BudgetImpact, budget_impact
from hepabm.experiments.base.runs import run
from hepabm.experiments.base.severity import Shortfall, severity
from hepabm.experiments.execution.arguments import ScenarioSource
from hepabm.experiments.sensitivity.analyses import Analyses, analyses, pairwise
from hepabm.experiments.sensitivity.probabilistic import psa
from hepabm.experiments.sensitivity.tornadoes import Tornado, tornado
from hepabm.files.errors import InputError, known_name, whole_number
from hepabm.files.warnings import noting
from hepabm.results.findings import Findings
from hepabm.results.psa import PSA
from hepabm.results.result import EVERYONE, Result
from hepabm.scenario.files import as_scenario
from hepabm.scenario.lint import found_at, leaves
from hepabm.scenario.scenario import Scenario

# The tables of each part that a report holds, under the names that it gives them.
TABLES = {
    "severity": {"severity": "shortfall", "severity_icers": "icers"},
    "analyses": {"scenario_analyses": "comparisons"},
    "tornado": {"tornado": "ends"},
    "psa": {f"psa_{name}": name for name in ("summary", "icers", "evpi", "acceptability", "draws")},
    "budget": {"budget": "years", "budget_total": "total", "budget_by_category": "by_category"},
}


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal(Findings):
    """What `hepabm.appraise` returns. A part for which the scenario has no inputs is None.

    Attributes:
        versus: The strategy that the others are compared with.
        result: The base case.
        severity: The QALY shortfall.
        analyses: The scenario analyses.
        tornado: The one-way sensitivity analysis.
        psa: The probabilistic sensitivity analysis.
        budget: The budget impact.
    """

    scenario: Scenario
    versus: str
    result: Result
    severity: Shortfall | None
    analyses: Analyses | None
    tornado: Tornado | None
    psa: PSA | None
    budget: BudgetImpact | None

    @cached_property
    def incremental(self) -> pd.DataFrame:
        """Discounted totals, cheapest first; each step of the frontier; ICERs against `versus`."""
        result, of_qalys = self.result, f"perspective == {EVERYONE!r} and measure == 'qalys'"
        table = result.icers.query(of_qalys).set_index("strategy")
        table = table[["cost", "effect", "status"]].rename(columns={"effect": "qalys"})
        if "life_years" in result.measures:
            means = result.samples("life_years_discounted").mean(axis=0)
            table.insert(1, "life_years", pd.Series(means, result.strategies))
        steps = result.increments.query(of_qalys).set_index("strategy")
        steps = steps.drop(columns=["perspective", "measure"])
        added = {"cost": "added_cost", "effect": "added_qalys"}
        added |= {f"{old}_se": f"{new}_se" for old, new in added.items()}
        against = self.pairwise[self.pairwise.versus == self.versus].set_index("strategy")
        against = against[["icer", "icer_se", "quadrant"]].add_prefix("pairwise_")
        return table.join(steps.rename(columns=added)).join(against).reset_index()

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """Each strategy minus `versus`, and then minus each other that comes before it."""
        order = list(dict.fromkeys([self.versus, *self.result.strategies]))
        tables = [pairwise(self.result, name) for name in order[:-1]]
        later = [table[table.strategy.isin(order[i:])] for i, table in enumerate(tables)]
        return pd.concat(later, ignore_index=True)

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """Each parameter with its range, its prior, the middle 95% of its draws, and its source."""
        scenario, rows = self.scenario, []
        joint = {
            name: f"{_kind(scenario.to_dict()['priors'][prior])}, jointly in {prior}"
            for prior, names in scenario.joint_priors.items()
            for name in names
        }
        drawn = self.psa.inputs if self.psa else {}
        for name, parameter in scenario.inputs.items():
            prior = joint.get(name) or _in_words(parameter.prior or {})
            ends = np.quantile(drawn[name], [0.025, 0.975]) if name in drawn else [np.nan] * 2
            figures = scenario.input_values[name], *(parameter.range or [np.nan] * 2), prior, *ends
            words = parameter.basis or "", parameter.source, parameter.description
            rows.append((name, scenario.labels.parameters[name], *figures, *words))
        columns = "parameter label value range_low range_high distribution drawn_low drawn_high"
        return pd.DataFrame(rows, columns=[*columns.split(), "basis", "source", "description"])

    @cached_property
    def model(self) -> pd.DataFrame:
        """Every other key of the scenario, with its value as it is written."""
        data = self.scenario.to_dict()
        data = {key: data[key] for key in data if key not in ("parameters", "priors", "format")}
        rows = [(".".join(place), found_at(place, data)) for place in leaves(data)]
        rows = [(key, x if isinstance(x, str | int | float) else str(x)) for key, x in rows]
        return pd.DataFrame(rows, columns=["key", "value"])

    def parts(self) -> Iterator[tuple[str, Findings]]:
        """List the parts that it has beyond the base case.

        Returns:
            Pairs of an attribute's name and its findings.
        """
        return ((name, part) for name in TABLES if (part := getattr(self, name)) is not None)

    def frames(self) -> dict[str, pd.DataFrame]:
        tables = self._named("incremental", "pairwise")
        if (rows := self.result.tables.get("breakdown")) is not None:
            rows = rows[(rows.group == EVERYONE) & (rows.outcome == "cost_discounted")]
            rows = rows[rows.state == EVERYONE].reset_index(drop=True)
            tables["costs_by_category"] = rows[["category", "strategy", "mean", "se"]]
        for name, part in self.parts():
            tables |= {title: getattr(part, table) for title, table in TABLES[name].items()}
        if self.psa:
            tables["psa_inputs"] = self.psa.frames()["inputs"]
        if len(self.result.groups) == 1:  # its rows would only repeat everyone's
            tables = {name: _of_everyone(table) for name, table in tables.items()}
        return tables | self._named("inputs", "model")

    def facts(self) -> dict[str, Any]:
        return self.result.facts() | self._named("versus")

    def extra_warnings(self) -> list[str]:
        return [warning for _, part in self.parts() for warning in part.warnings]


@noting
def appraise(
    scenario: ScenarioSource,
    draws: int = 1000,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    versus: str | None = None,
    progress: bool | None = None,
) -> Appraisal:
    """Run the base case, severity, scenario analyses, tornado, PSA and budget impact together.

    Each is run if the scenario has its inputs. `hepabm.write_report` makes one page or one
    workbook of them all.

    Args:
        scenario: A scenario, a shipped name or a path.
        draws: Of the PSA; 0 leaves it out.
        replications: If the model is simulated, for all but the PSA, which takes its usual number.
        seed: Of the draws, and of any simulation.
        threads: By default, every processor.
        versus: The comparator; by default, that of `[severity]`, or else the first strategy.
        progress: Whether to show progress; by default, only where someone watches.

    Returns:
        Each part as its own experiment returns it, and the tables `incremental` and `inputs`.

    Example:
        >>> import hepabm
        >>> round(hepabm.appraise("oncology", draws=0).incremental.icer[1])
        126451
    """
    scenario, draws = as_scenario(scenario), whole_number("draws", draws, 0, 10**7)
    strategies, economics = scenario.strategies, scenario.economics
    if len(strategies) < 2:
        raise InputError(f"{scenario.origin}: has one strategy, so nothing to appraise")
    versus = versus or (economics.severity and economics.severity.comparator) or strategies[0]
    known_name("strategy", versus, strategies)
    how: dict[str, Any] = {"seed": seed, "threads": threads, "progress": progress}
    uncertain = draws and scenario.draw(1)
    fixed: dict[str, Any] = how | {"replications": replications}
    if uncertain and scenario.solver != "agents":
        del fixed["seed"]  # it is the PSA's, and the others would say that they ignore it
    result = run(scenario, **fixed)
    if "qalys" not in result.measures:
        raise InputError(f"{scenario.origin}: has no QALYs, so nothing to appraise")
    of_cohort, named = scenario.model != "transplant", scenario.to_dict().get("analyses")
    ranged = any(parameter.range for parameter in scenario.inputs.values())
    priced = economics.willingness_to_pay is not None
    return Appraisal(
        scenario,
        versus,
        result,
        severity(result) if economics.severity and of_cohort else None,
        analyses(scenario, versus=versus, **fixed) if named else None,
        tornado(scenario, versus=versus, **fixed) if ranged and priced else None,
        psa(scenario, draws, **how) if uncertain else None,
        budget_impact(scenario, **fixed) if economics.budget and of_cohort else None,
    )


def _of_everyone(table: pd.DataFrame) -> pd.DataFrame:
    for column in table.select_dtypes(exclude="number").columns.intersection(
        ["perspective", "group"]
    ):
        table = table[table[column] == EVERYONE].reset_index(drop=True)
    return table


def _kind(prior: Mapping[str, Any]) -> str:
    return next(key for key in prior if key not in ("basis", "source")).replace("_", " ")


def _in_words(prior: Mapping[str, Any]) -> str:
    """Such as "gamma (se 200), assumed"."""
    parts: list[str] = []
    for key, entry in prior.items():
        if isinstance(entry, Mapping):
            listed = ", ".join(f"{name} {x}" for name, x in entry.items())
            parts.insert(0, f"{key} ({listed})")
        else:
            parts.append(entry if key in ("basis", "source") else f"{key} {brief(entry)}")
    return ", ".join(parts)
