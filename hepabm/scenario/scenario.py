"""A Scenario: parameters, a model, and the strategies to compare."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pkgutil import resolve_name
from types import MappingProxyType
from typing import Any

import numpy as np

from hepabm.files import toml
from hepabm.files.errors import InputError, known_name, unknown
from hepabm.files.warnings import listening, warn
from hepabm.scenario.audit import Audit, python_may_settle
from hepabm.scenario.changes import changed, placed, plain, removed
from hepabm.scenario.comparing import Change, changes_of
from hepabm.scenario.inputs.table_files import with_tables_read
from hepabm.scenario.labels import Labels
from hepabm.scenario.language.fields import validate
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.scenario.resolving import Resolved, part, resolve
from hepabm.scenario.reuse import remembering
from hepabm.scenario.sections.costs import OTHER, naming
from hepabm.scenario.sections.kinds import DEFINITIONS, SOLVERS, Definition
from hepabm.scenario.sections.measures import Measure
from hepabm.scenario.sections.parameters import Parameter
from hepabm.scenario.sections.priors import Priors
from hepabm.scenario.sections.settings import FORMAT, Economics, Header
from hepabm.scenario.side_effects import side_effects


class Scenario:
    """A validated scenario, which never changes. `hepabm.load` reads one from a file.

    Args:
        data: The tables and keys of a scenario file.
        name: Its name in results.
        origin: Its name in errors and warnings; by default, `name`.
        noted: Warnings that arose from reading its files.
        parent: The scenario that it was changed from, whose warnings are not given again.
        changes: What was laid over `parent` to make `data`.

    Example:
        >>> import hepabm
        >>> states = {"alive": {"cost": 100}}
        >>> data = {"model": "states", "horizon": 5, "start": "alive", "states": states}
        >>> hepabm.run(hepabm.Scenario(data)).samples("cost").item()
        500.0
    """

    def __init__(
        self,
        data: Mapping[str, Any],
        name: str = "scenario",
        origin: str | None = None,
        *,
        noted: Iterable[str] = (),
        parent: "Scenario | None" = None,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        self._name = name
        self._origin = origin or name
        self._replaced: dict[str, float] = parent._replaced if parent else {}
        self._revised: dict[str, float] = dict(parent._revised) if parent else {}
        self._by_python: bool = parent._by_python if parent else False
        self._python_copy: Scenario | None = None
        with listening() as said:
            self._read(data)
        noted = [*noted, *(f"{self._origin}: {warning}" for warning in said)]
        audit = self._audit()
        lints = list(audit.news(parent._audit(), parent._lints) if parent else audit.lints())
        if parent and changes:
            base = removed(parent._data, changes.get("remove", []))
            effects = side_effects(base, changes, self._data, self.values)
            lints += (lint._replace(kind=LintKind.SIDE_EFFECT) for lint in effects)
            lints += audit.overridden(changes)
            for name in changes.get("parameters", {}).keys() & parent.parameters.keys():
                if parent.parameters[name].prior == self.parameters[name].prior:
                    self._revised.setdefault(name, parent.values[name])
                else:
                    self._revised.pop(name, None)
        self._judge(lints, noted)
        warn(*(new for new in self._warnings if not parent or new not in parent._warnings))

    def _read(self, data: Mapping[str, Any]) -> None:
        with _blaming(self._origin):
            if not isinstance(data, Mapping):
                raise ValueError("give a dictionary of sections, or read a file with hepabm.load")
            self._data = {"format": FORMAT} | with_tables_read(plain(data))
            # A parameter may be incomplete until what it changes has been taken in.
            later: dict[str, Any] = {"parameters": {}, "measures": {}}
            model = validate(Header, part(self._data, Header) | later).model
            self._definition: type[Definition] = resolve_name(DEFINITIONS[model])
            self._data = self._definition.assemble(self._data)
            self._header = validate(Header, part(self._data, Header))
            for key in self._data:
                if key not in self._keys:
                    raise ValueError(unknown("key", key, self._keys))
        with listening() as said, naming() as named, remembering({}) as self._checked:
            self._resolved = self.resolve({}, afresh=True)
            self._labels = Labels.of(self._header, self._resolved.variants)
        self._categories = tuple(sorted(named, key=OTHER.__eq__)) if named.keys() - {OTHER} else ()
        self._said = tuple(said)
        self._first_priors = self._priors()  # new values need not suit them until they are drawn

    @property
    def _keys(self) -> list[str]:
        return [*Header.model_fields, *Economics.model_fields, *self._definition.model_fields]

    def _audit(self) -> Audit:
        resolved, body = self._resolved, part(self._data, self._definition)
        return Audit(
            data=self._data,
            body=body,
            keys=self._keys,
            solver=self.solver,
            parameters=self.parameters,
            variants=resolved.variants,
            read=resolved.read,
            priors=self._first_priors,
            past=resolved.past,
            by_python=self._by_python,
        )

    def _judge(self, lints: Iterable[Lint], noted: Iterable[str]) -> None:
        """Settle the warnings. Those that are `noted` outlast any change; the others may not."""
        self._lints: dict[tuple[Place, LintKind], Lint] = {}
        for lint in lints:
            if not (self._by_python and python_may_settle(lint)):
                self._lints.setdefault((lint.place, lint.kind), lint)
        self._noted = tuple(noted)
        current = (f"{self._origin}: {text}" for text in (*self._said, *self._lints.values()))
        self._warnings = (*self._noted, *current)

    @property
    def name(self) -> str:
        """Its name in results."""
        return self._name

    @property
    def origin(self) -> str:
        """The shipped name or the path that it was read from; otherwise its name."""
        return self._origin

    @property
    def warnings(self) -> list[str]:
        """What it holds that was ignored or guessed at, or looks like a slip."""
        return list(dict.fromkeys(self._warnings))

    @property
    def noted(self) -> tuple[str, ...]:
        """The warnings from reading its files, which outlast any change."""
        return self._noted

    @property
    def title(self) -> str:
        """Its heading in summaries and reports."""
        return self._header.title

    @property
    def description(self) -> str:
        """What it is about, in its author's words."""
        return self._header.description

    @property
    def caveat(self) -> str:
        """What a reader must know before trusting a verdict."""
        return " ".join(self._header.caveat.split())

    @property
    def labels(self) -> Labels:
        """Plain words for its `strategies`, `groups` and `parameters`, by name."""
        return self._labels

    @property
    def model(self) -> str:
        """The kind of model: "transplant", "states", "partitioned" or "tree"."""
        return self._header.model

    @property
    def solver(self) -> str:
        """The solver that it names, or else its model's default."""
        return self._header.solver or next(iter(SOLVERS[self.model]))

    @property
    def currency(self) -> str:
        """The label of its costs."""
        return self._header.currency

    @property
    def replications(self) -> int | None:
        """How many an experiment runs unless it is told; None leaves that to the experiment."""
        return self._header.replications

    @property
    def strategies(self) -> tuple[str, ...]:
        """The strategies' names. Differences are from the first."""
        return tuple(self._header.strategies)

    @property
    def categories(self) -> tuple[str, ...]:
        """The categories of cost, if any cost names one."""
        return self._categories

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter, with its range, prior and source."""
        return MappingProxyType(self._header.parameters)

    @property
    def values(self) -> Mapping[str, float]:
        """Each parameter's value."""
        return self._resolved.values

    def values_under(self, strategy: str) -> Mapping[str, float]:
        """Return each parameter's value under a strategy, which may set some itself.

        Args:
            strategy: The strategy's name.

        Returns:
            The values, by the parameters' plain names.
        """
        return self._resolved.variants[strategy].values

    @property
    def measures(self) -> Mapping[str, Measure]:
        """The figures that `[measures]` names."""
        return MappingProxyType(self._header.measures)

    @property
    def inputs(self) -> Mapping[str, Parameter]:
        """The parameters, then those that strategies set themselves, as "strategy.parameter"."""
        overrides = {
            f"{strategy}.{name}": parameter
            for strategy, variant in self._resolved.variants.items()
            for name, parameter in variant.overrides.items()
        }
        return {**self.parameters, **overrides}

    @property
    def input_values(self) -> Mapping[str, float]:
        """The value of each of `inputs`."""
        variants = self._resolved.variants.items()
        overrides = {
            f"{s}.{name}": each.values[name] for s, each in variants for name in each.overrides
        }
        return {**self.values, **overrides}

    @property
    def joint_priors(self) -> Mapping[str, tuple[str, ...]]:
        """The parameters of each prior in `[priors]`."""
        return MappingProxyType(self._priors().joint)

    def draw(self, count: int, seed: int = 1) -> dict[str, np.ndarray]:
        """Draw each parameter that has a prior.

        Args:
            count: How many draws to make.
            seed: The same seed gives the same draws.

        Returns:
            An array of draws for each parameter, by name.
        """
        priors = self._priors()
        with _blaming(self._origin):
            return priors.sample(count, seed)

    def _priors(self) -> Priors:
        def single(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
            return {name: p.prior for name, p in parameters.items() if p.prior is not None}

        with _blaming(self._origin):
            priors = Priors(single(self.parameters), self._header.priors, self.values)
            for strategy, variant in self._resolved.variants.items():
                priors.add_own(strategy, single(variant.overrides), variant.values)
        return priors

    @property
    def economics(self) -> Economics:
        """Its discounting, threshold and other economic settings."""
        return self._resolved.economics

    @property
    def willingness_to_pay(self) -> float | None:
        """The threshold per QALY, if it has one."""
        return self.economics.willingness_to_pay

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The model under each strategy, in plain numbers."""
        return self._resolved.definitions

    @property
    def starts(self) -> Mapping[str, float]:
        """When each dated strategy starts, in years from the present. The others are left out."""
        variants = self._resolved.variants.items()
        return {name: variant.starts for name, variant in variants if variant.starts is not None}

    @property
    def past(self) -> Any:
        """The model without any strategy's changes, which holds until a dated strategy starts.

        It is None if no strategy is dated.
        """
        return self._resolved.past and self._resolved.past.definition

    def with_values(self, /, **values: float | str) -> "Scenario":
        """Give parameters new values, as `--set` does.

        Args:
            **values: A number or an expression for each. A strategy's own parameter is named
                "strategy.parameter".

        Returns:
            A copy with those values.

        Example:
            >>> import hepabm
            >>> hepabm.load("norway").with_values(ncrlm_per_year=6).values["ncrlm_per_year"]
            6.0
        """
        copy, before = self.at(values), self.input_values
        copy._replaced = {name: before[name] for name in values} | self._replaced
        audit = copy._audit()
        lost = audit.misses(values, "its new value", felt=audit.in_priors)
        missed = [f"{self._origin}: {text}" for text in lost]
        lints = audit.news(audit, self._lints)  # new values may make twins on purpose
        lints = (x for x in lints if x.kind is not LintKind.TWIN or x in self._lints.values())
        copy._judge(lints, [*self._noted, *missed])
        warn(*(new for new in copy._warnings if new not in self._warnings))
        return copy

    def at(self, values: Mapping[str, float | str]) -> "Scenario":
        """Do as `with_values` does, but faster, as it neither looks for slips nor warns.

        Args:
            values: A number or an expression for each parameter, by name.

        Returns:
            A copy with those values.
        """
        inputs = self.inputs
        for name in values:
            if name not in inputs:
                raise InputError(f"{self._origin}: {unknown('parameter', name, inputs)}")
        changes = placed({name: {"value": value} for name, value in values.items()})
        with _blaming(self._origin):
            data = changed(self._data, plain(changes))
        return self._copy(data)

    def alone(self, strategy: str) -> "Scenario":
        """Keep one strategy, as `only` does.

        Args:
            strategy: Its name.

        Returns:
            A copy with that strategy alone.
        """
        return self.only(strategy)

    def only(self, *strategies: str) -> "Scenario":
        """Return a copy that compares only these strategies.

        Args:
            *strategies: Their names, in the order wanted. The first is the comparator.

        Returns:
            The copy. It does not warn of parameters that only the other strategies used.

        Example:
            >>> import hepabm
            >>> hepabm.load("centres").only("local").strategies
            ('local',)
        """
        offered = self._header.strategies
        with _blaming(self._origin):
            if not strategies:
                raise ValueError(f"name at least one strategy, from {', '.join(offered)}")
            for name in strategies:
                if not isinstance(name, str) or name not in offered:
                    raise ValueError(unknown("strategy", str(name), offered))
                if strategies.count(name) > 1:
                    raise ValueError(f"the strategy {name!r} is named twice; name it once")
        copy = self._copy({**self._data, "strategies": {s: offered[s] for s in strategies}})
        gone = {("strategies", name) for name in offered if name not in strategies}
        lints = [
            x
            for x in self._lints.values()
            if x.by[:1] != ("strategies",) and x.place[:2] not in gone
        ]
        copy._judge([*lints, *copy._audit().between_strategies(lints)], self._noted)
        return copy

    def for_python(self) -> "Scenario":
        """Prepare to be run by a user's Mesa model, whose code may read any parameter.

        Returns:
            A copy that does not warn of unused parameters, or of strategies that look alike.
        """
        if not (self._by_python or self._python_copy):  # kept, as plans are cached by identity
            copy = object.__new__(Scenario)
            vars(copy).update(vars(self), _by_python=True)
            copy._judge(self._lints.values(), self._noted)
            self._python_copy = copy
        return self._python_copy or self

    def changes(self, strategy: str) -> list[Change]:
        """Return what a strategy really changes, as `hepabm check` shows it.

        Args:
            strategy: The strategy's name.

        Returns:
            Pairs of a dotted key and its fate in words: the values before and after, or that it
            is added, dropped or kept, or that it follows a changed parameter or formula.

        Example:
            >>> import hepabm
            >>> hepabm.load("norway").changes("deceased")[0].key
            'groups.ncrlm.pathway'
        """
        variant = self._resolved.variants[known_name("strategy", strategy, self.strategies)]
        return list(changes_of(variant, part(self._data, self._definition), self.values))

    def _copy(self, data: dict[str, Any]) -> "Scenario":
        """Only what values can spoil is checked again."""
        copy = object.__new__(Scenario)
        vars(copy).update(vars(self), _data=data, _python_copy=None)
        with _blaming(self._origin):
            copy._header = validate(Header, part(data, Header))
        with listening() as said, remembering(self._checked):
            copy._resolved = copy.resolve({})
        copy._said = tuple(said)
        return copy

    def with_changes(self, changes: Mapping[str, Any]) -> "Scenario":
        """Change any keys, as a file that `extends` this scenario would.

        Args:
            changes: Nested tables, which are merged key by key. The dotted keys in a list under
                "remove" are dropped first.

        Returns:
            A copy with those changes.

        Example:
            >>> import hepabm
            >>> more = {"strategies": {"campaign": {"livers": {"per_year": 110}}}}
            >>> hepabm.load("norway").with_changes(more).strategies[-1]
            'campaign'
        """
        with _blaming(self._origin):
            changes = with_tables_read(plain(changes))
            data = changed(self._data, changes)
        return Scenario(
            data, self._name, self._origin, noted=self._noted, parent=self, changes=changes
        )

    def with_warnings(self, warnings: Iterable[str]) -> "Scenario":
        """Replace its warnings, as with those that a saved run recorded.

        Args:
            warnings: The warnings to have.

        Returns:
            A copy with only those.
        """
        copy = self._copy(self._data)
        copy._said = ()
        copy._judge((), warnings)
        return copy

    def misses(self, names: Collection[str], change: str) -> list[str]:
        """Find where a change to some inputs would have no effect.

        Args:
            names: The inputs' names.
            change: The change in words, such as "varying it".

        Returns:
            A warning for each input that nothing uses, or that a strategy sets for itself.
        """
        return [f"{self._origin}: {text}" for text in self._audit().misses(names, change)]

    def slips(self) -> dict[object, str]:
        """Look for likely slips at its present values, which `at` does not do.

        Returns:
            A warning for each, by its place in the scenario.
        """
        slips = (lint for lint in self._audit().lints() if lint.kind is LintKind.SLIP)
        return {text: text for text in self._said} | {slip.place: str(slip) for slip in slips}

    @property
    def replaced(self) -> Mapping[str, float]:
        """The values that `with_values` has replaced."""
        return self._replaced

    @property
    def former_values(self) -> Mapping[str, float]:
        """The values that were replaced by any route, while their priors stayed the same."""
        return self._replaced | self._revised

    def to_dict(self) -> dict[str, Any]:
        """Give back its tables and keys.

        Returns:
            A copy of them, from which `Scenario` makes an equal scenario.
        """
        return plain(self._data)

    def to_toml(self) -> str:
        """Write a scenario file that stands alone.

        Returns:
            The file's text.
        """
        try:
            return toml.dumps(self._data)
        except TypeError as fault:
            raise InputError(f"{self._origin}: cannot be written as a file: {fault}") from None

    def resolve(self, known: Values, *, afresh: bool = False) -> Resolved:
        """Evaluate every expression, under every strategy.

        Args:
            known: Floats or arrays that stand in for some inputs, by name.
            afresh: Whether to make the checks that only a first reading needs.

        Returns:
            The parameters' values, the economic settings and each strategy's model.
        """
        with _blaming(self._origin):
            return resolve(self._data, self._header, self._definition, known, afresh)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and self._data == other._data
            and self.strategies == other.strategies
        )

    def __hash__(self) -> int:
        return hash((self.strategies, frozenset(self.values.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        kept = {
            key: vars(self)[key]
            for key in ("_warnings", "_noted", "_lints", "_replaced", "_revised", "_by_python")
        }
        return _restored, (self._data, self._name, self._origin), kept

    def __repr__(self) -> str:
        return (
            f"<Scenario {self._name!r}: {self.model} model, comparing {', '.join(self.strategies)}>"
        )


def _restored(
    data: Mapping[str, Any], name: str, origin: str, noted: Iterable[str] = ()
) -> Scenario:
    with listening():  # all was said when it was first read
        return Scenario(data, name, origin, noted=noted)


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as fault:
        raise InputError(f"{place}: {fault}") from None
