"""The parts of the scenario that say what happens to a patient: states, moves and the score."""

from typing import Any

import numpy as np
import pandas as pd

from hepabm.registry.estimation import progression
from hepabm.registry.estimation.hazards import (
    ENDINGS,
    EXITS,
    ILLNESS,
    AtRisk,
    Hazard,
    at_risk,
    fit_hazards,
)
from hepabm.registry.estimation.history import Stays
from hepabm.registry.estimation.inputs import Inputs
from hepabm.registry.estimation.layouts import STATES
from hepabm.registry.estimation.pooling import FEWEST, pooled_rates, rounded, step_formula
from hepabm.registry.estimation.records import RegistryRecords
from hepabm.scenario.language.units import DAYS_PER_YEAR

# The scenario's name for each state of the list, and for the state that follows each exit.
STATE_OF = {"active": "waiting", "inactive": "inactive", "urgent": "status_1", "death": "dead"}
STATE_OF |= {"too_sick": "too_sick", "improved": "improved", "other": "left"}
STATE_OF |= {"living_donor": "living_graft"}
EARLY_DAYS = (30, 90, 365)  # without a history, the score at listing stands for the current one
GRAFT_YEARS = (0, 30 / DAYS_PER_YEAR, 1, 3)
# What is assumed where the files are silent. The yearly rates are near those of the scenario `us`.
DEATH = "0.027 * exp(0.177 * ((40 if urgent else score) - 10))"
DEATH_AFTER = {"too_sick": 2.0, "improved": 0.04, "left": 0.15}
GRAFT_DEATH = (0.35, 0.032, 0.032, 0.04)
UTILITIES = {"listed_utility": 0.7, "graft_utility": 0.77}
NO_HISTORY, TOO_FEW = "there is no status history", f"the files have under {FEWEST}"


class EstimatedLife:
    """`states` and `severity` are each group's; the other attributes are the scenario's."""

    def __init__(self, records: RegistryRecords, inputs: Inputs) -> None:
        self._records, self._inputs = records, inputs
        self.hazards: list[Hazard] = []
        self.formulas: dict[str, str] = {}
        self.priors: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {
            name: {"value": value, "basis": "assumed"} for name, value in UTILITIES.items()
        }
        stays, ending = _stays_for_rates(records)
        self.states = self._states(self._moves(stays, ending))
        self.severity = self._severity(stays)

    def states_from(self, start: list[str]) -> dict[str, Any]:
        """Those that can be reached, since a scenario may have no others."""
        reached, todo = {"grafted", "dead"}, [*start]
        while todo:
            if (name := todo.pop()) not in reached:
                reached.add(name)
                todo += self.states[name]["to"]
        return {name: state for name, state in self.states.items() if name in reached}

    def _states(self, moves: dict[str, dict[str, Any]]) -> dict[str, Any]:
        states: dict[str, Any] = {}
        for state in STATES:
            surgery = {} if state == "inactive" else {"surgery": {"then": "grafted"}}
            states[STATE_OF[state]] = {
                "list": state,
                **surgery,
                "utility": "listed_utility",
                "to": moves[state],
            }
        self.formulas["graft_death"] = self._graft_death()
        for state in ("grafted", "living_graft"):
            states[state] = {"utility": "graft_utility", "to": {"dead": {"rate": "graft_death"}}}
        for state, rate in DEATH_AFTER.items():
            states[state] = {"utility": "listed_utility", "to": {"dead": {"rate": rate}}}
        rates = ", ".join(f"{rate:g} in `{state}`" for state, rate in DEATH_AFTER.items())
        self._inputs.assumed("life after a removal", f"yearly rates of death of {rates}")
        self._inputs.assumed(
            "utilities", "0.7 without a graft and 0.77 with one; nothing is costed"
        )
        return states | {"dead": {"dead": True}}

    def _moves(self, stays: Stays, ending: np.ndarray) -> dict[str, dict[str, Any]]:
        """For each state of the list, the rates of its moves."""
        records, inputs = self._records, self._inputs
        early = risk = at_risk(stays, ending, records.period.start, records.period.end)
        if not records.has_history:
            early, days = _soon_after_listing(stays, ending, records)
            how = f"to follow the score as they did within {days} days of listing"
            inputs.lacking("death and removal as too sick", how, NO_HISTORY)
            inputs.assumed("other exits", "to follow the score as they did that at listing")
            inputs.assumed("changes of status", "nobody is inactive, or becomes urgent later")
        moves: dict[str, dict[str, Any]] = {state: {} for state in STATES}
        rare = np.zeros_like(risk.events[0])  # exits that are too few to stand alone
        for to in (*EXITS, *STATES):
            ends = ENDINGS.index(to)
            hazards = fit_hazards(to, early.events[ends], early.years) if to in ILLNESS else []
            events = risk.events[ends] + rare * (to == "other")
            hazards = hazards or fit_hazards(to, events, risk.years)
            for hazard in hazards:
                name = self._add(hazard, chief=hazard is hazards[0])
                for state in hazard.states:
                    moves[state][STATE_OF[to]] = {"rate": name}
            if hazards:
                continue
            if to == "death":
                inputs.lacking("death on the list", "as in the United States", TOO_FEW)
                self.formulas["to_dead"] = DEATH
                for state in STATES:
                    moves[state]["dead"] = {"rate": "to_dead"}
            elif to in EXITS[:-1]:
                rare += events
                inputs.assumed(f"moves to `{STATE_OF[to]}`", f"pooled with `left`, since {TOO_FEW}")
            elif to == "other" or records.has_history:
                inputs.assumed(f"moves to `{STATE_OF[to]}`", f"none, since {TOO_FEW}")
        return moves

    def _add(self, hazard: Hazard, chief: bool) -> str:
        """Give a hazard its parameters, their priors and a formula, whose name is returned."""
        name = f"to_{STATE_OF[hazard.to]}" + f"_if_{STATE_OF[hazard.states[0]]}" * (not chief)
        names = [f"{name}_rate", f"{name}_per_point", *(f"{name}_bend_{k}" for k in hazard.knots)]
        names, rate = names[: len(hazard.estimates)], np.exp(hazard.estimates[0])
        scale = np.append(rate, np.ones(len(names) - 1))  # from the log rate, by the delta method
        covariance = hazard.covariance * np.outer(scale, scale)
        source = f"Estimated from {hazard.events:,} events in {hazard.years:,.1f} years at risk"
        for i, value in enumerate([rate, *hazard.estimates[1:]]):
            # At the events' mean score, a rate is nearly independent of a single slope.
            error = {"normal" if i else "gamma": {"se": rounded(covariance[i, i] ** 0.5, 3)}}
            prior = {} if hazard.knots else {"prior": error}
            self.parameters[names[i]] = {
                "value": rounded(value),
                **prior,
                "basis": "sourced",
                "source": source,
            }
        if hazard.knots:
            matrix = [[rounded(x, 7) for x in row] for row in (covariance + covariance.T) / 2]
            self.priors[name] = {"multivariate_normal": {"parameters": names, "covariance": matrix}}
        score = "(40 if urgent else score)" if hazard.urgent_as_highest else "score"
        terms = [
            f"({score} - {hazard.at_score})",
            *(f"max({score} - {k}, 0)" for k in hazard.knots),
        ]
        exponent = " + ".join(f"{n} * {term}" for n, term in zip(names[1:], terms, strict=False))
        self.formulas[name] = f"{names[0]} * exp({exponent})" if exponent else names[0]
        self.hazards.append(hazard)
        origin = " or ".join(STATE_OF[state] for state in hazard.states)
        self._inputs.estimated(name, hazard.events, f"from {origin}{', by score' * bool(exponent)}")
        return name

    def _severity(self, stays: Stays) -> dict[str, Any]:
        what, period = "how the score moves", self._records.period
        if not self._records.has_history:
            moving = progression.ASSUMED
            self._inputs.lacking(what, "as in the scenario `us`", NO_HISTORY)
        elif (moving := progression.fit_progression(stays, period.start, period.end)).changes:
            note = "by score; `up_2` is the yearly rate of a rise of 2"
            self._inputs.estimated(what, moving.changes, note)
        else:
            self._inputs.lacking(what, "not at all", f"{TOO_FEW} changes")
        self.formulas |= moving.formulas
        return moving.severity

    def _graft_death(self) -> str:
        what, grafts, rates = "survival with a graft", self._records.grafts, list(GRAFT_DEATH)
        if grafts.died.sum() < FEWEST:
            cause = f"{TOO_FEW} deaths with one" if len(grafts) else "there is no follow-up"
            self._inputs.lacking(what, "as in the scenario `us`", cause)
        else:
            years, edges = grafts.days.to_numpy() / DAYS_PER_YEAR, np.array([*GRAFT_YEARS, 1e3])
            exposure = np.diff(np.minimum(years[:, None], edges).sum(axis=0))
            rates = pooled_rates(np.histogram(years[grafts.died], edges)[0], exposure).tolist()
            note = f"deaths of {len(grafts):,} recipients, by time; the last rate goes on"
            self._inputs.estimated(what, grafts.died.sum(), note)
        return step_formula("time_in_state", [rounded(year, 3) for year in GRAFT_YEARS], rates)


def _stays_for_rates(records: RegistryRecords) -> tuple[Stays, np.ndarray]:
    """The stays that can give rates, and how each ended, as its place in ENDINGS."""
    stays = records.stays
    outcomes = pd.Index(ENDINGS).get_indexer(records.listings.outcome).astype(np.int8)
    ending = np.where(stays.last, outcomes[stays.listing], np.roll(stays.state, -1))
    # Listings that were kept for how they ended would hide the other endings.
    usable = records.known & (records.list_is_whole | ~records.earlier)
    keep = usable[stays.listing] & (stays.end >= records.period.start)
    return stays.only(keep), ending[keep]


def _soon_after_listing(
    stays: Stays, ending: np.ndarray, records: RegistryRecords
) -> tuple[AtRisk, int]:
    """The time at risk within the shortest of EARLY_DAYS that has deaths enough, and that."""
    for days in EARLY_DAYS:
        early = stays._replace(end=np.minimum(stays.end, stays.start + days))
        endings = np.where(stays.end > early.end, ENDINGS.index("waiting"), ending)
        risk = at_risk(early, endings, records.period.start, records.period.end)
        if risk.events[ENDINGS.index("death")].sum() >= 5 * FEWEST:
            break
    return risk, days
