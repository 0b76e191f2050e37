"""The dashboard's controls, in the form that SolaraViz takes as `model_params`."""

import re
from collections.abc import Iterator, Mapping
from math import floor, log10
from typing import Any

from hepabm.files.errors import InputError
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.plan.build import Plan, plan
from hepabm.transplant.schema.programme import Programme

SLIDER = "slider:"  # before a parameter's name, so that it cannot be taken for another control
MAX_SLIDERS = 30
MAX_DECIMALS = 6  # a browser's slider rounds a finer step to 0
QUICK = 20_000  # arrivals; a page that simulated more at once would be slow to answer
PAYOFFS = {"payoffs", "discounting", "utility", "qalys", "work_up_qalys"}
PAYOFFS |= {"cost", "entry_cost", "work_up_cost"}
NO_USE = {"title", "description", "caveat", "label", "parameters", "priors", "formulas", "borrowed"}


def controls(scenario: Scenario, seed: int) -> dict[str, Any]:
    names = [scenario.labels.strategies[name] for name in scenario.strategies]
    choices = {
        key: {"type": "Select", "label": label, "value": value, "values": names}
        for key, label, value in zip(
            ("first", "second"), ("Strategy on the left", "On the right"), names, strict=False
        )
    }
    programme = scenario.definitions[scenario.strategies[0]]
    skips = {"skip_burn_in": "Skip the burn-in"}
    if len(names) > 1:
        skips["skip_to_difference"] = "Skip on until lives differ"
    quick = arrivals_a_year(programme) * programme.burn_in <= QUICK
    return {
        **choices,
        **_sliders(scenario),
        "step_days": {"type": "SliderInt", "label": "Days in a step", "value": 14}
        | {"min": 1, "max": 365, "step": 1},
        **{key: {"type": "Checkbox", "label": text, "value": quick} for key, text in skips.items()},
        "people": {"type": "InputText", "label": "Seed", "value": str(seed)},
    }


def arrivals_a_year(programme: Programme) -> float:
    return programme.expected_arrivals / programme.counted_until


def changed_values(scenario: Scenario, settings: Mapping[str, Any]) -> dict[str, float]:
    """The parameters whose sliders have been moved. The others keep their exact values."""
    values = {key.removeprefix(SLIDER): x for key, x in settings.items() if SLIDER in key}
    return {n: value for n, value in values.items() if value != _slider(scenario, n)["value"]}


def _sliders(scenario: Scenario) -> dict[str, Any]:
    """One for each parameter that changes what happens: a price or a utility draws nothing."""
    usual, prices = _plans(scenario), _only_in_payoffs(scenario)
    sliders: dict[str, Any] = {}
    for name, parameter in scenario.parameters.items():
        if isinstance(parameter.value, str) and not parameter.range:
            continue  # it follows from other parameters
        if name in prices:
            continue
        slider = _slider(scenario, name)
        ends = {slider["min"], slider["max"]} - {slider["value"]}
        if any(_matters(scenario, name, end, usual) for end in ends):
            sliders[SLIDER + name] = slider
        if len(sliders) == MAX_SLIDERS:
            break
    return sliders


def _only_in_payoffs(scenario: Scenario) -> set[str]:
    """The plans cannot tell these apart, since the core keeps the accounts of lives as states."""
    data = scenario.to_dict()
    meanings = list(_meanings(data))

    def used(skipped: set[str]) -> set[str]:
        reached: set[str] = set()
        names = set(_words(data, skipped))
        while names:  # then those that they follow from
            reached |= names
            names = (
                set(_words([text for name, text in meanings if name in names], skipped)) - reached
            )
        return reached

    return used(NO_USE) - used(NO_USE | PAYOFFS)


def _meanings(node: Any) -> Iterator[tuple[str, Any]]:
    """Each parameter and named formula, with whatever any strategy or group makes it."""
    for key, child in node.items() if isinstance(node, Mapping) else ():
        names = key in ("parameters", "formulas") and isinstance(child, Mapping)
        yield from child.items() if names else _meanings(child)


def _words(node: Any, skipped: set[str]) -> Iterator[str]:
    if isinstance(node, str):
        yield from re.findall(r"\w+", node)
    elif isinstance(node, Mapping):
        yield from _words([child for key, child in node.items() if key not in skipped], skipped)
    elif isinstance(node, list | tuple):
        for child in node:
            yield from _words(child, skipped)


def _slider(scenario: Scenario, name: str) -> dict[str, Any]:
    value = scenario.values[name]
    ends = scenario.parameters[name].range or ((value / 2, value * 1.5) if value else (0, 1))
    low, high = min(value, *ends), max(value, *ends)
    decimals = min(2 - floor(log10(high - low or 1)), MAX_DECIMALS)
    low, high, value = (float(round(x, decimals)) for x in (low, high, value))
    label = f"{scenario.labels.parameters[name]} ({low:g} to {high:g})"
    bounds = {"min": low, "max": high, "step": 10.0**-decimals}
    return {"type": "SliderFloat", "label": label, "value": value, **bounds}


def _matters(scenario: Scenario, name: str, value: float, usual: list[Plan]) -> bool:
    try:
        return _plans(scenario.at({name: value})) != usual
    except InputError:
        return False


def _plans(scenario: Scenario) -> list[Plan]:
    return [plan(programme) for programme in scenario.definitions.values()]
