"""Checks on the arguments that experiments share."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from hepabm.files.errors import InputError, finite_number, known_name
from hepabm.files.warnings import warn
from hepabm.scenario.files import as_scenario, for_agents
from hepabm.scenario.scenario import Scenario

ScenarioSource: TypeAlias = Scenario | str | os.PathLike[str]


def scenario_for(
    source: ScenarioSource,
    model: Any,
    options: Mapping[str, Any],
    strategies: str | Iterable[str] | None = None,
) -> Scenario:
    """The scenario with the chosen `strategies`, as a Mesa `model` will run it, if one is given."""
    scenario = as_scenario(source) if model is None else _for_model(source, options)
    if strategies is None:
        return scenario
    return scenario.only(*([strategies] if isinstance(strategies, str) else strategies))


def _for_model(source: ScenarioSource, options: Mapping[str, Any]) -> Scenario:
    if options.get("out") is not None:
        raise InputError(
            "out: a saved run must be repeatable from its folder, which cannot hold your model's "
            "code; leave out `out`, and save the tables that you need"
        )
    scenario = for_agents(source)
    return scenario if scenario.solver == "agents" else scenario.with_changes({"solver": "agents"})


def values_of(scenario: Scenario, parameter: str, values: Any) -> list[float]:
    """Check the values that a parameter is to take."""
    known_name("parameter", parameter, scenario.inputs)
    listed = isinstance(values, Iterable) and not isinstance(values, str)
    numbers = [finite_number(parameter, value) for value in (values if listed else [values])]
    if not numbers:
        raise InputError(f"{parameter} has no values; give at least one")
    return numbers


def range_of(scenario: Scenario, parameter: str, bounds: Any = None) -> tuple[float, float]:
    """The two ends that were given, or else the parameter's own `range`."""
    known_name("parameter", parameter, scenario.inputs)
    if bounds is None and (bounds := scenario.inputs[parameter].range) is None:
        raise InputError(f"{parameter} has no range; give one, as in {parameter}=LOW,HIGH")
    ends = values_of(scenario, parameter, bounds)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"the range of {parameter} is {ends}; give a low end, then a high end")
    return ends[0], ends[1]


def ranges_of(scenario: Scenario, vary: Any, model: Any = None) -> dict[str, tuple[float, float]]:
    """Read a name, a list of names, or a mapping of names to their ends (or to None)."""
    names = [vary] if isinstance(vary, str) else list(vary)
    ranges = {
        name: range_of(scenario, name, vary[name] if hasattr(vary, "keys") else None)
        for name in names
    }
    if model is None:  # which may read any parameter
        warn(*scenario.misses(ranges, "varying it"))
    return ranges


def is_plain(scenario: Scenario) -> bool:
    """Whether patients have only clocks, so that their rows of `people` tell how each wait ends."""
    return not any(
        programme.uses_formulas or programme.horizon or programme.count_existing
        for programme in scenario.definitions.values()
    )
