"""Severity: the QALYs that a disease takes from its patients, and the weight that this earns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hepabm.economics.discounting import discounts
from hepabm.experiments.base.runs import run
from hepabm.experiments.execution.arguments import ScenarioSource
from hepabm.files.errors import InputError, unknown
from hepabm.files.warnings import noting
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE, Result
from hepabm.scenario.files import as_scenario
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.distributions import Distribution
from hepabm.scenario.sections.severity import SeverityModifier
from hepabm.survival.lint import time_lints

OLDEST = 120  # the age at which the general population's QALYs stop
STEP = 1 / 120  # years, of their integral
STILL_ALIVE = 0.02  # at the horizon: with more, the comparator's QALYs are not a lifetime's


@dataclass(frozen=True, eq=False, repr=False)
class Shortfall(Findings):
    """What `hepabm.severity` returns. QALYs are discounted, and per person.

    Attributes:
        result: The run whose QALYs are weighted.
        comparator: The strategy whose shortfall is measured.
        general_qalys: The general population's QALYs, at the same ages.
    """

    result: Result
    comparator: str
    general_qalys: float

    @property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        return self.result.scenario

    @cached_property
    def shortfall(self) -> pd.DataFrame:
        """One row: both shortfalls, the comparator's standard error, and the weight."""
        qalys, errors = self.result.estimate(self.result.samples("qalys_discounted"))
        i = self.result.strategies.index(self.comparator)
        absolute = self.general_qalys - qalys[i]
        row = {"comparator": self.comparator, "general_qalys": self.general_qalys}
        row |= {"comparator_qalys": qalys[i], "se": errors[i], "absolute": absolute}
        row |= {"proportional": absolute / self.general_qalys}
        return pd.DataFrame([row | {"weight": self._weight_at(absolute)}])

    @property
    def weight(self) -> float:
        """The severity weight, which multiplies every QALY."""
        return float(self.shortfall.weight.iloc[0])

    @cached_property
    def icers(self) -> pd.DataFrame:
        """The frontier, with each ICER as it is and with its QALYs weighted."""
        table = self.result.icers.query("perspective == 'all' and measure == 'qalys'")
        table = table.drop(columns=["perspective", "measure"]).reset_index(drop=True)
        return table.assign(weighted_icer=table.icer / self.weight)

    @property
    def preferred(self) -> str | None:
        """The strategy with the highest net benefit once QALYs are weighted, at the threshold."""
        if (wtp := self.scenario.willingness_to_pay) is None:
            return None
        table = self.icers.set_index("strategy").loc[list(self.scenario.strategies)]
        return str((table.effect * self.weight * wtp - table.cost).idxmax())

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("shortfall", "icers")

    def facts(self) -> dict[str, Any]:
        simulated = {"seed": self.result.seed, "replications": self.result.replications}
        return {"scenario": self.scenario.name} | simulated | self._named("weight", "preferred")

    def extra_warnings(self) -> list[str]:
        row, lines = self.shortfall.iloc[0], list(self.result.warnings)
        if row.absolute < 0:
            lines.append(
                f"severity: {self.comparator} has more QALYs than the general population; check "
                "the age, the utilities and the model's mortality"
            )
        if len({self._weight_at(row.absolute + 2 * side * row.se) for side in (-1, 1)}) > 1:
            lines.append("severity: a cut-off is within simulation noise; run more replications")
        if (alive := self._alive_at_horizon()) > STILL_ALIVE:
            lines.append(
                f"severity: {alive:.0%} under {self.comparator} are alive at the horizon, so the "
                "shortfall is overstated; lengthen the horizon to a lifetime"
            )
        return lines

    def _weight_at(self, absolute: float) -> float:
        section = _section(self.scenario)
        steps = zip(section.weights, section.absolute, section.proportional, strict=True)
        reached = (w for w, a, p in steps if absolute > min(a, p * self.general_qalys) - 1e-9)
        return max(reached, default=1.0)

    def _alive_at_horizon(self) -> float:
        if (trace := self.result.tables.get("trace")) is None:
            return 0.0
        cohorts = self.scenario.definitions[self.comparator].cohorts.values()
        dead = {name for cohort in cohorts for name, state in cohort.states.items() if state.dead}
        rows = trace[(trace.strategy == self.comparator) & (trace.group == EVERYONE)]
        return float(rows.occupancy[(rows.time == rows.time.max()) & ~rows.state.isin(dead)].sum())


@noting
def severity(source: Result | ScenarioSource, **how: Any) -> Shortfall:
    """Work out the comparator's QALY shortfall, its weight, and the weighted ICERs.

    Args:
        source: A scenario that has a `[severity]` section, or the result of running one.
        **how: For a scenario, the keywords of `hepabm.run`.

    Returns:
        The tables `shortfall` and `icers`, and the `weight`.

    Example:
        >>> import hepabm
        >>> hepabm.severity("oncology").weight
        1.2
    """
    scenario = source.scenario if isinstance(source, Result) else as_scenario(source)
    comparator = _section(scenario).comparator or scenario.strategies[0]
    if comparator not in scenario.strategies:
        cause = unknown("strategy", comparator, scenario.strategies)
        raise InputError(f"{scenario.origin}: severity.comparator: {cause}")
    try:
        qalys, gaps = _general_qalys(scenario, comparator)
    except ValueError as fault:
        raise InputError(f"{scenario.origin}: severity: {fault}") from None
    if isinstance(source, Result) and how:
        raise InputError(f"{min(how)}: has no effect on a run that is finished; leave it out")
    result = source if isinstance(source, Result) else run(scenario, **how)
    return Shortfall(result, comparator, qalys, noted=tuple(gaps))


def _section(scenario: Scenario) -> SeverityModifier:
    if scenario.model == "transplant":
        raise InputError(f"{scenario.origin}: severity is a cohort's, and a programme has none")
    if scenario.economics.severity is None:
        raise InputError(
            f"{scenario.origin}: has no [severity]; add one, with the general population's "
            "life_table and utility"
        )
    return scenario.economics.severity


def _general_qalys(scenario: Scenario, comparator: str) -> tuple[float, list[str]]:
    """The QALYs of people of the cohort's ages and sexes, and any gaps in their life tables."""
    section, total, gaps = _section(scenario), 0.0, []
    if section.general_qalys is not None:
        return section.general_qalys, []
    discount = discounts(scenario.economics.discounting)[1]
    for age, of_age in _ages(scenario.definitions[comparator], section):
        times = np.arange(STEP / 2, OLDEST - age, STEP)
        for of_sex, table, utility in section.population:
            life = Distribution.model_construct(life_table=table).from_age(age)
            yearly = np.exp(-life.cumulative_hazard(times)) * utility({"age": age + times})
            total += of_age * of_sex * (yearly * discount.factor(times)).sum() * STEP
            gaps += [str(lint) for lint in time_lints(("severity",), life) if of_age > 0.01]
    if not total > 0:
        raise ValueError("the general population has no QALYs; check the age and the utility")
    return float(total), gaps[:1]


def _ages(model: Any, section: SeverityModifier) -> list[tuple[float, float]]:
    """Each age at time 0, with its share of the cohort."""
    if section.age is not None:
        return [(section.age, 1.0)]
    cohorts = getattr(model, "cohorts", {})
    if not cohorts or any("age" not in cohort.model_fields_set for cohort in cohorts.values()):
        raise ValueError("needs the cohort's age; give age = 60, here or in the scenario")
    return [
        (float(age), float(share * model.shares[group]))
        for group, cohort in cohorts.items()
        for age, share in zip(*(column.ravel() for column in cohort.age.table()), strict=True)
    ]
