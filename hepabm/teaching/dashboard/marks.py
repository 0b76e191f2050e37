"""Small things that every part of the page writes. All of a scenario's text is escaped."""

from html import escape

from hepabm.agents.participants import Patient
from hepabm.report.plots.style import colour
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.teaching.dashboard.comparison import Comparison


def days(count: float) -> str:
    return "1 day" if round(count) == 1 else f"{count:,.0f} days"


def long(years: float) -> str:
    return f"{years:,.1f} years" if years >= 1 else days(years * DAYS_PER_YEAR)


def strategy(model: Comparison, side: int) -> str:
    return escape(model.labels.strategies[model.sides[side].strategy])


def fill(model: Comparison, group: str) -> str:
    return f"background: {colour(model.groups.index(group))}"


def bullet(model: Comparison, group: str) -> str:
    return f'<i class="dot small" style="{fill(model, group)}"></i>'


def group_named(model: Comparison, group: str) -> str:
    return bullet(model, group) + escape(model.labels.groups[group])


def clickable(model: Comparison, patient: Patient) -> str:
    """The attribute by which the page tells `clicked` who was meant."""
    return f'data-who="{model.groups.index(patient.group)} {patient.person}"'


def clicked(model: Comparison, who: str) -> None:
    group, _, person = who.partition(" ")
    model.choose((model.groups[int(group)], int(person)) if who else None)
