"""`life = "NAME or PATH"`: copy a state scenario into a group, so that a programme stands alone.

Its parameters and priors join the programme's. All that describes its people goes into the group,
and so do its strategies, for `imported_life.py` to choose from.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from hepabm.files.warnings import warn
from hepabm.scenario.changes import changed, merge, plain, removed
from hepabm.scenario.files import as_scenario
from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.lint import Place, found_at
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.side_effects import side_effects
from hepabm.transplant.schema.variables import within

if TYPE_CHECKING:
    from hepabm.states.schema.sections import State

Data = dict[str, Any]

NAMED = ("formulas", "tables", "covariates", "curves")
OF_PEOPLE = ("horizon", "age", "start", "states", "tests", *NAMED)
DEFAULTS = ("currency", "willingness_to_pay", "discounting")  # unless the programme has its own


def with_lives_copied(data: Data) -> Data:
    groups = data.get("groups")
    if not isinstance(groups, dict):
        return data
    lives = {}
    for name, group in groups.items():
        if isinstance(group, dict) and "life" in group:
            with within(f"groups.{name}"), within("life"):
                lives[name] = _source(group)
    if not lives:
        return data

    whole: Data = data | _shared(data, lives) | {"groups": {}}
    if "strategies" not in data:
        whole["strategies"] = _strategies(lives)
    for name, group in groups.items():
        with within(f"groups.{name}"):
            parts = _parts(name, group, lives[name], data) if name in lives else {name: group}
            for part in sorted((parts.keys() - {name}) & {*groups, *whole["groups"]}):
                raise ValueError(f"life: one of its groups becomes {part!r}, a name that is taken")
        whole["groups"] |= parts
        if name not in parts:
            whole["strategies"] = {
                key: _for_each(changes, name, [*parts])
                for key, changes in whole["strategies"].items()
            }
    return whole


def _source(group: Data) -> Scenario:
    if "borrowed" in group:
        raise ValueError("the group has taken a life already; remove the group, and give it anew")
    source = as_scenario(group["life"])
    if source.model != "states":
        kind = "programme" if source.model == "transplant" else f"{source.model} model"
        raise ValueError(f'{source.origin} is a {kind}; name a scenario with model = "states"')
    if any(
        cohort.matrix for model in source.definitions.values() for cohort in model.cohorts.values()
    ):
        raise ValueError(
            f"{source.origin} has a matrix, which needs cycles; give its moves as rates"
        )
    return source


def _shared(data: Data, lives: Mapping[str, Scenario]) -> Data:
    """The programme's parameters, priors and economics, laid over those of its lives."""
    taken: Data = {}
    for group, source in lives.items():
        theirs = source.to_dict()
        places: list[Place] = [(key,) for key in DEFAULTS if key in theirs]
        places += [(key, name) for key in ("parameters", "priors") for name in theirs.get(key, ())]
        for place in places:
            section = taken.setdefault(place[0], {}) if len(place) > 1 else taken
            value = found_at(place, theirs)
            if section.setdefault(place[-1], value) != value:
                if found_at(place, data) is None:
                    raise ValueError(
                        f"groups.{group}.life: {source.origin} and an earlier life differ in "
                        f"{'.'.join(place)}; give it in the programme, to hold for both"
                    )
                section[place[-1]] = {}  # neither's range or prior is the other's
    of_programme = _only(data, ["parameters", "priors"])
    shared = changed(taken, of_programme) | {key: data[key] for key in DEFAULTS if key in data}
    if isinstance(ours := data.get("discounting"), dict) and "rate" not in ours:
        shared["discounting"] = taken.get("discounting", {}) | ours  # for cost or health alone
    if caveats := [source.caveat for source in lives.values() if source.caveat]:
        shared["caveat"] = data.get("caveat", " ".join(dict.fromkeys(caveats)))
    for group, source in lives.items():
        if source.currency and source.currency != shared["currency"]:
            warn(
                f"groups.{group}.life: its costs are in {source.currency}, and are counted as "
                f"{shared['currency']} without conversion; give them anew"
            )
    return shared


def _strategies(lives: Mapping[str, Scenario]) -> Data:
    """A programme that names none compares those of the life that has most."""
    most = max(lives.values(), key=lambda source: len(source.strategies))
    written = most.to_dict().get("strategies", {"base": {}})
    return {name: _only(strategy, ["label", "description"]) for name, strategy in written.items()}


def _parts(name: str, group: Data, source: Scenario, programme: Data) -> dict[str, Data]:
    """The group, or one for each of the life's own."""
    theirs, overlay = source.to_dict(), {key: group[key] for key in group if key != "life"}
    strategies = theirs.get("strategies", {"base": {}})
    subgroups = theirs.get("groups") or {}
    for strategy, model in source.definitions.items():
        if model.groups.keys() != subgroups.keys():
            raise ValueError(f"life: its strategy {strategy!r} adds a group; give that to all")
    for place in dict.fromkeys(_telling_tunnels(source)):
        warn(
            f"groups.{name}.life: {place}: a programme has no tunnels, so what follows "
            "time_in_state goes on changing after it"
        )

    parts = {}
    for subgroup in subgroups or [None]:
        life = _life_of(theirs, subgroup)
        if found_at(("traits", "age"), overlay) is not None:
            life.pop("age", None)
        _check_names(life, programme)
        variants = {key: _changes(theirs, each, subgroup) for key, each in strategies.items()}
        brought = {
            *source.parameters,
            *(x for key in (*NAMED, "states") for x in life.get(key, ())),
        }
        touched = [programme.get("parameters"), *(overlay.get(key) for key in NAMED)]
        part = changed(life, overlay)
        base = removed(life, overlay.get("remove", []))
        warn(*map(str, side_effects(base, overlay, part, source.values, ("groups", name))))
        part["borrowed"] = {
            "scenario": source.name,
            "parameters": [*source.parameters],
            "spare": sorted(brought.difference(*(x for x in touched if isinstance(x, dict)))),
            "strategies": {
                key: _after(overlay.get("remove", ()), x) for key, x in variants.items()
            },
        }
        parts[name if subgroup is None else f"{name}_{subgroup}"] = part
    return parts


def _life_of(scenario: Data, subgroup: str | None) -> Data:
    life = _only(scenario, OF_PEOPLE)
    if subgroup is not None:
        life = merge(life, _only(scenario["groups"][subgroup], OF_PEOPLE))
        shares = {name: group.get("share") for name, group in scenario["groups"].items()}
        rest = " - ".join(["1", *(f"({x})" for x in shares.values() if x is not None)])
        life["share"] = rest if shares[subgroup] is None else shares[subgroup]
    for state in life.get("states", {}).values():
        state.pop("tunnel", None)  # these two serve a grid of cycles or steps
        state.pop("competing", None)
    return life


def _changes(scenario: Data, strategy: Data, subgroup: str | None) -> Data:
    """What one of the life's strategies does to one of its groups."""
    changes = _life_of(strategy, None) | _only(strategy, ["remove"])
    if subgroup is not None:
        if "remove" in strategy:
            raise ValueError("life: has groups, and a strategy with remove; do without one of them")
        changes = _unless_in(scenario["groups"][subgroup], changes)
        changes = merge(changes, _life_of(strategy.get("groups", {}).get(subgroup, {}), None))
        before, after = (_life_of(x, subgroup) for x in (scenario, merge(scenario, strategy)))
        # Where the group's own keys and the strategy's are too entangled, say everything again.
        changes |= {key: x for key, x in after.items() if merge(before, changes).get(key) != x}
    return changes | _only(strategy, ["parameters"])


def _unless_in(subgroup: Any, changes: Data) -> Data:
    kept = {}
    for key, change in changes.items():
        if key not in subgroup:
            kept[key] = change
        elif isinstance(change, dict) and isinstance(subgroup[key], dict):
            kept[key] = _unless_in(subgroup[key], change)
    return kept


def _after(removed: list[str], changes: Data) -> Data:
    for place in removed:
        with suppress(ValueError):  # most strategies say nothing of it
            changes = changed(changes, {"remove": [place]})
    return changes


def _check_names(life: Data, programme: Data) -> None:
    for section in NAMED:
        for name in life.get(section, ()):
            for ours in ("parameters", "formulas", "tables"):
                if found_at((ours, name), programme) is not None:
                    raise ValueError(
                        f"life: has {section}.{name}, and the programme has {ours}.{name}; rename "
                        f"that, or change the life's by giving {section}.{name} in this group"
                    )


def _for_each(strategy: Data, group: str, parts: list[str]) -> Data:
    """A strategy's changes to a group go to each of its parts."""

    def spread(table: Data) -> Data:
        rest = {key: value for key, value in table.items() if key != group}
        return merge(dict.fromkeys(parts, table[group]), rest) if group in table else table

    groups = strategy.get("groups")
    return spread(strategy) | ({"groups": spread(groups)} if isinstance(groups, dict) else {})


def _telling_tunnels(source: Scenario) -> Iterator[str]:
    for model in source.definitions.values():
        for cohort in model.cohorts.values():
            for name, state in cohort.states.items():
                if state.tunnel and _changes_later(state, model.horizon, min(cohort.age.ages)):
                    yield f"states.{name}.tunnel"


def _changes_later(state: State, horizon: float, age: float) -> bool:
    """Whether time in state still matters once the tunnel has ended."""
    assert state.tunnel
    if state.tunnel >= horizon:
        return False
    stays = np.linspace(state.tunnel + 1e-6, horizon, 500)
    time = stays[::50, None] + stays[-1] - stays[0]
    clocks = {"time": time, "age": age + time, "time_in_state": stays}

    def values(formula: Formula) -> np.ndarray:
        return np.broadcast_to(formula.tree({**formula.numbers, **clocks}), (len(time), len(stays)))

    series = [values(state.cost), values(state.utility)]
    for move in state.to.values():
        hazard = np.ones((len(time), len(stays))) * move.ratio_by(values)
        if move.survival and move.survival_clock == "time_in_state":
            reached = [move.survival.cumulative_hazard(stays + x) for x in (0, 0.1)]
            with np.errstate(invalid="ignore"):
                hazard = hazard * np.nan_to_num(reached[1] - reached[0], posinf=0)
        formulas = move.rate, move.probability, move.multiplier, move.cost, move.qalys
        series += [hazard, *(values(x) * (hazard > 0) for x in formulas if x)]
    return not all(np.allclose(x, x[:, :1], rtol=1e-6, atol=0, equal_nan=True) for x in series)


def _only(table: Data, keys: Any) -> Data:
    return {key: plain(table[key]) for key in keys if key in table}
