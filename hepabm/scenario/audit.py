"""Go over a whole scenario for what has no effect, and say what changing a parameter will miss."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from hepabm.scenario.between_strategies import different_years, head_starts, late_starts, twins
from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.usage import recording
from hepabm.scenario.lint import (
    SELF_STARTING,
    Layer,
    Lint,
    LintKind,
    Place,
    cost_slips,
    found_at,
    gathered,
    has,
    leaves,
    near_misses,
    texts,
    with_hint,
)
from hepabm.scenario.sections.kinds import LINTS
from hepabm.scenario.sections.parameters import Parameter
from hepabm.scenario.sections.priors import Priors
from hepabm.scenario.side_effects import side_effects
from hepabm.scenario.variants import UNUSED, Variant, reached

NUMBER = {"number", "negative"}  # all that the tree of a bare number holds


@dataclass(frozen=True)
class Audit:
    data: Mapping[str, Any]
    body: Mapping[str, Any]  # the model's own sections of it
    keys: Collection[str]  # all that a scenario of this kind may have
    solver: str
    parameters: Mapping[str, Parameter]
    variants: Mapping[str, Variant]
    read: Collection[str]  # by the sections that no strategy can change
    priors: Priors
    past: Variant | None
    by_python: bool  # whether a Mesa model of the user's runs it, which may read anything

    @cached_property
    def written(self) -> dict[str, Any]:
        """The data, with the strategies' shorthand spelt out as it is in a lint's place."""
        strategies = {
            name: {**self.data.get("strategies", {}).get(name, {}), **variant.changes}
            for name, variant in self.variants.items()
        }
        return {**self.data, "strategies": strategies}

    def lints(self) -> Iterator[Lint]:
        finder = LINTS.get(self.data["model"])

        def layer(place: Place, changes: Mapping[str, Any], variant: Variant) -> Layer:
            lints = list(variant.unused())
            lints += resolve_name(finder)(variant.definition, self.solver) if finder else ()
            return Layer(place, changes, variant.body, lints)

        layers = [
            layer(("strategies", name), self.written["strategies"][name], variant)
            for name, variant in self.variants.items()
        ]
        layers += [layer(("the past",), {}, self.past)] if self.past else []
        lints = list(gathered({**self.data, "parameters": None}, layers))
        for name, each in self.variants.items():
            place = "strategies", name
            lints += side_effects(each.base, each.changes, each.body, each.values, place)
        yield from lints
        yield from self.between_strategies(lints)
        yield from _constant_conditions(self.data)
        yield from self._unused_parameters()
        if "budget" in self.data and self.data["model"] == "transplant":
            yield Lint(("budget",), "has no effect, as a programme has its own people; see --years")
        if "severity" in self.data and self.data["model"] == "transplant":
            yield Lint(("severity",), "has no effect here; a programme's scores go in its groups")
        if all(has(self.data, ("discounting", key)) for key in ("rate", "cost", "health")):
            yield Lint(("discounting", "rate"), "has no effect, as cost and health have their own")

    def between_strategies(self, lints: Collection[Lint]) -> Iterator[Lint]:
        """The lints that compare one strategy with another, given all the other `lints`."""
        explained = {lint.place[1] for lint in lints if lint.place[0] == "strategies"}
        for lint in twins(self.variants, self.body, self.parameters):
            if lint.place[1] not in explained:
                yield lint
        yield from head_starts(self.variants, self.past, self.data["model"])
        yield from different_years(self.variants)
        yield from late_starts(self.variants)

    def overridden(self, changes: Mapping[str, Any]) -> Iterator[Lint]:
        """The keys of `changes` that reach no result, as every strategy has its own."""
        text = "has no effect, as every strategy has its own; change it under strategies"
        models = [*self.variants.values(), *filter(None, [self.past])]
        for place in leaves({key: changes[key] for key in changes if key in self.body}):
            lost = all(has(each.changes, place) or not has(each.body, place) for each in models)
            if lost and has(self.body, place):
                yield Lint(place, text, LintKind.SIDE_EFFECT)
        for name in changes.get("parameters", ()):
            if all(name in each.overrides for each in models) and name not in self._bearing:
                yield Lint(("parameters", name), text, LintKind.SIDE_EFFECT)

    def news(self, parent: "Audit", known: Mapping[Any, Lint]) -> Iterator[Lint]:
        """The lints after a change to `parent`, of which some were `known` before.

        What a change leaves idle without touching it, by dropping a strategy, say, is no slip.
        """
        lints = list(self.lints())
        for lint in lints:
            before, now = (found_at(lint.place, audit.written) for audit in (parent, self))
            left_alone = dict.fromkeys([LintKind.IDLE, LintKind.HIDDEN], before == now)
            left_alone[LintKind.OFF] = before is not None
            if (old := known.get((lint.place, lint.kind))) and lint.kind in left_alone:
                yield old
            elif not left_alone.get(lint.kind):
                yield with_hint(lint, parent.written)
        for old in known.values():
            untouched = found_at(old.place, self.data) == found_at(old.place, parent.data)
            lasts = {
                LintKind.NAMESAKE: has(self.written, old.place),
                LintKind.SIDE_EFFECT: untouched,
            }
            if lasts.get(old.kind):
                yield old
        kept = {
            section: [name for name in parent.data[section] if has(self.data, (section, name))]
            for section in SELF_STARTING
            if parent.data.get(section)
        }
        yield from near_misses(kept, self.data, lints)
        yield from cost_slips(parent.data, self.data)

    def misses(
        self, names: Collection[str], change: str, felt: Collection[str] = ()
    ) -> Iterator[str]:
        """Where a `change` to these inputs is lost. Some may be `felt` outside the model."""
        felt = self._bearing.union(felt, self._remainders(names))
        for name in names:
            strategy, _, parameter = name.rpartition(".")
            if strategy:
                if parameter not in self.variants[strategy].used and not self.by_python:
                    yield f"{name}: nothing in that strategy uses it, so {change} has no effect"
                continue
            setters = [
                strategy
                for strategy, variant in self.variants.items()
                if name in variant.overrides and name in variant.used
                if f"{strategy}.{name}" not in names
                # One that follows other parameters, as in hr = "hr_drug", has a handle of its own.
                if not reached([name], variant.meanings).intersection(names) - {name}
            ]
            if setters:
                yield (
                    f"{name}: {change} does not reach {', '.join(map(repr, setters))}, where "
                    f"the strategy sets its own; that one is called {setters[0]}.{name}"
                )
            elif name not in felt and not self.by_python:
                yield f"{name}: nothing uses it, so {change} has no effect"

    @cached_property
    def _bearing(self) -> set[str]:
        """The scenario's own parameters that bear on some result."""
        shared = reached(self.read, self._meanings).union(self.past.used if self.past else ())
        return shared.union(*(each.used - each.overrides.keys() for each in self.variants.values()))

    @property
    def in_priors(self) -> set[str]:
        return reached(self.priors.read, self._meanings)

    @property
    def _meanings(self) -> dict[str, Any]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def _remainders(self, names: Collection[str]) -> set[str]:
        """A Dirichlet prior must list the share that the model leaves to be worked out."""
        whole = (shares for shares in self.priors.shares if {*shares} <= {*names})
        return {name for shares in whole if self._bearing & {*shares} for name in shares}

    def _unused_parameters(self) -> Iterator[Lint]:
        # One that every strategy sets anew must still be declared.
        used = self._bearing.union(*(variant.used for variant in self.variants.values()))
        used |= self.in_priors | self._remainders(self.parameters)
        idle = self._meanings
        for variant in self.variants.values():
            used |= variant.definition.spare
            idle |= variant.meanings
        idle = {name: meaning for name, meaning in idle.items() if name not in used}
        users = {name: user for user in idle for name in reached([user], idle) - {user}}
        for name in self.parameters:
            if name in used:
                continue
            text = UNUSED
            if name in self.keys:
                text = f"nothing uses it; to set the key {name}, move it above the first [section]"
            elif name in users:
                text = f"has no effect, as it serves only {users[name]}, which nothing uses"
            yield Lint(("parameters", name), text)


def python_may_settle(lint: Lint) -> bool:
    """Whether it says that nothing reads something, which a model's Python code may do."""
    unread = "parameters" in lint.place[-2:-1] or "traits" in lint.place[-2:-1]
    if ("agents",) in lint.unless:
        return True
    return lint.kind is LintKind.TWIN or (unread and lint.kind in (LintKind.IDLE, LintKind.HIDDEN))


def _constant_conditions(data: Mapping[str, Any]) -> Iterator[Lint]:
    """`tier == 1 or 2` reads well in English, but 2 always holds."""
    for place, text in texts(data):
        if re.search(r"\b(or|and)\b", text):
            with suppress(ValueError), recording():  # it may be a name, and no expression
                for part in parse(text).parts:
                    fixed = [x for x in part.operands if {p.op for p in x.parts} <= NUMBER]
                    if part.op in ("or", "and") and fixed:
                        advice = "compare it too, as in x == 1 or x == 2, or write x in (1, 2)"
                        cause = f"has the bare number {fixed[0]({}):g} beside `{part.op}`"
                        yield Lint(
                            place,
                            f"{cause}, which is the same for everyone; {advice}",
                            LintKind.SLIP,
                        )
