"""Go over a whole scenario for what has no effect, and say what changing a parameter will miss."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from hepabm.scenario.lint import (
    SELF_STARTING,
    Layer,
    Lint,
    LintKind,
    cost_slips,
    found_at,
    gathered,
    has,
    near_misses,
    with_hint,
)
from hepabm.scenario.sections.kinds import LINTS
from hepabm.scenario.sections.parameters import Parameter
from hepabm.scenario.sections.priors import Priors
from hepabm.scenario.variants import UNUSED, Variant, reached

# Totals are sums over the years that these keys mark out.
SPAN = ("horizon", "burn_in", "counted_years", "count_existing")


@dataclass(frozen=True)
class Audit:
    data: Mapping[str, Any]
    keys: Collection[str]  # all that a scenario of this kind may have
    solver: str
    parameters: Mapping[str, Parameter]
    variants: Mapping[str, Variant]
    read: Collection[str]  # by the sections that no strategy can change
    priors: Priors
    past: Variant | None

    @cached_property
    def written(self) -> dict[str, Any]:
        """The data, with the strategies' shorthand spelt out as it is in a doubt's place."""
        strategies = {
            name: {**self.data.get("strategies", {}).get(name, {}), **variant.changes}
            for name, variant in self.variants.items()
        }
        return {**self.data, "strategies": strategies}

    def lints(self) -> Iterator[Lint]:
        layers = []
        for name, variant in self.variants.items():
            own = list(variant.unused())
            if finder := LINTS.get(self.data["model"]):
                own += resolve_name(finder)(variant.definition, self.solver)
            changes = self.written["strategies"][name]
            layers.append(Layer(("strategies", name), changes, variant.body, own))
        if self.past:
            lints = [
                *self.past.unused(),
                *resolve_name(LINTS[self.data["model"]])(self.past.definition, self.solver),
            ]
            layers.append(Layer(("the past",), {}, self.past.body, lints))
        yield from gathered({**self.data, "parameters": None}, layers)
        yield from self._unused_parameters()
        yield from self._different_years()
        if "budget" in self.data and self.data["model"] == "transplant":
            yield Lint(("budget",), "has no effect, as a programme has its own people; see --years")
        if "severity" in self.data and self.data["model"] == "transplant":
            yield Lint(("severity",), "has no effect here; a programme's scores go in its groups")
        if all(has(self.data, ("discounting", key)) for key in ("rate", "cost", "health")):
            yield Lint(("discounting", "rate"), "has no effect, as cost and health have their own")

    def news(self, parent: "Audit", known: Mapping[Any, Lint]) -> Iterator[Lint]:
        """The doubts about a change to `parent`, of which some were `known` before.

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
            if old.kind is LintKind.NAMESAKE and has(self.written, old.place):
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
            strategy, _, own = name.rpartition(".")
            if strategy:
                if own not in self.variants[strategy].used:
                    yield f"{name}: nothing in that strategy uses it, so {change} has no effect"
                continue
            setters = [
                strategy
                for strategy, variant in self.variants.items()
                if name in variant.own and name in variant.used
                if f"{strategy}.{name}" not in names
                # One that follows other parameters, as in hr = "hr_drug", has a handle of its own.
                if not reached([name], variant.meanings).intersection(names) - {name}
            ]
            if setters:
                yield (
                    f"{name}: {change} does not reach {', '.join(map(repr, setters))}, where "
                    f"the strategy sets its own; that one is called {setters[0]}.{name}"
                )
            elif name not in felt:
                yield f"{name}: nothing uses it, so {change} has no effect"

    @cached_property
    def _bearing(self) -> set[str]:
        """The scenario's own parameters that bear on some result."""
        shared = reached(self.read, self._meanings).union(self.past.used if self.past else ())
        return shared.union(*(each.used - each.own.keys() for each in self.variants.values()))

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

    def _different_years(self) -> Iterator[Lint]:
        (first, usual), *others = self.variants.items()
        for key in filter(self.keys.__contains__, SPAN):
            for name, variant in others:
                ours, theirs = (getattr(v.definition, key, None) for v in (variant, usual))
                if ours != theirs and not (ours and theirs and abs(ours - theirs) < 1e-9):
                    a, b = ("not given" if x is None else f"{x:g}" for x in (ours, theirs))
                    text = (
                        f"is {a}, but {b} under {first!r}, so their totals are over different "
                        "years and cannot be compared; give it once, for all the strategies"
                    )
                    yield Lint(("strategies", name, key), text, LintKind.SLIP)
