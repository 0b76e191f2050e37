"""A Scenario: parameters, a model, and the strategies to compare."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from types import MappingProxyType
from typing import Any

import numpy as np
import tomli_w

from hepabm.files.doubts import listening, warn
from hepabm.files.errors import InputError, unknown
from hepabm.scenario.changes import changed, merge, plain
from hepabm.scenario.fields import Section, validate
from hepabm.scenario.kinds import DEFINITIONS, SOLVERS, Definition
from hepabm.scenario.parameters import Parameter, work_out
from hepabm.scenario.priors import Priors
from hepabm.scenario.settings import FORMAT, Economics, Header
from hepabm.scenario.table_files import with_tables_read
from hepabm.scenario.trees import Values


@dataclass(frozen=True)
class Resolved:
    """A scenario with every expression worked out."""

    values: Mapping[str, Any]
    economics: Economics
    definitions: Mapping[str, Any]  # by strategy; each is the model's own kind of Definition


class Scenario:
    """A validated scenario, which never changes. `hepabm.load` reads one from a file.

    `data` has the tables and keys of a scenario file. `name` labels results, and `origin` errors.
    """

    def __init__(
        self,
        data: Mapping[str, Any],
        name: str = "scenario",
        origin: str | None = None,
        *,
        noted: Iterable[str] = (),
    ) -> None:
        self._name = name
        self._origin = origin or name
        with listening() as said:
            self._read(data)
        self._warnings = (*noted, *(f"{self._origin}: {warning}" for warning in said))
        warn(*self._warnings)

    def _read(self, data: Mapping[str, Any]) -> None:
        with _blaming(self._origin):
            if not isinstance(data, Mapping):
                raise ValueError("give a dictionary of sections, or read a file with hepabm.load")
            self._data = {"format": FORMAT} | with_tables_read(plain(data))
            self._header = validate(Header, self._part(Header))
            self._definition: type[Definition] = resolve_name(DEFINITIONS[self.model])
            keys = [*Header.model_fields, *Economics.model_fields, *self._definition.model_fields]
            for key in self._data:
                if key not in keys:
                    raise ValueError(unknown("key", key, keys))
        self._resolved = self.resolve({}, afresh=True)
        self._priors()

    @property
    def name(self) -> str:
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
    def title(self) -> str:
        return self._header.title

    @property
    def description(self) -> str:
        return self._header.description

    @property
    def model(self) -> str:
        return self._header.model

    @property
    def solver(self) -> str:
        return self._header.solver or next(iter(SOLVERS[self.model]))

    @property
    def currency(self) -> str:
        return self._header.currency

    @property
    def strategies(self) -> tuple[str, ...]:
        return tuple(self._header.strategies)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return MappingProxyType(self._header.parameters)

    @property
    def values(self) -> Mapping[str, float]:
        """Each parameter's value."""
        return self._resolved.values

    @property
    def joint_priors(self) -> Mapping[str, tuple[str, ...]]:
        """The parameters of each prior in `[priors]`."""
        return MappingProxyType(self._priors().joint)

    def draw(self, count: int, seed: int = 1) -> dict[str, np.ndarray]:
        """Draw each parameter that has a prior."""
        priors = self._priors()
        with _blaming(self._origin):
            return priors.sample(count, seed)

    def _priors(self) -> Priors:
        single = {n: p.prior for n, p in self.parameters.items() if p.prior is not None}
        with _blaming(self._origin):
            return Priors(single, self._header.priors, self.values)

    @property
    def economics(self) -> Economics:
        return self._resolved.economics

    @property
    def willingness_to_pay(self) -> float | None:
        return self.economics.willingness_to_pay

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The model under each strategy, in plain numbers."""
        return self._resolved.definitions

    def with_values(self, /, **values: float | str) -> "Scenario":
        """Return a copy in which these parameters have new values."""
        for name in values:
            if name not in self.parameters:
                raise InputError(f"{self._origin}: {unknown('parameter', name, self.parameters)}")
        changes = {"parameters": {name: {"value": value} for name, value in values.items()}}
        # An experiment does this at every point, so only what values can spoil is checked again.
        copy = object.__new__(Scenario)
        vars(copy).update(vars(self))
        with _blaming(self._origin):
            copy._data = changed(self._data, plain(changes))
            copy._header = validate(Header, copy._part(Header))
        copy._resolved = copy.resolve({})
        return copy

    def with_changes(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with `changes` laid over it, as a file that `extends` this one would."""
        with _blaming(self._origin):
            data = changed(self._data, with_tables_read(plain(changes)))
        return Scenario(data, self._name, self._origin)

    def to_dict(self) -> dict[str, Any]:
        return plain(self._data)

    def to_toml(self) -> str:
        """Write a scenario file that stands alone."""
        try:
            return tomli_w.dumps(self._data)
        except TypeError as fault:
            raise InputError(f"{self._origin}: cannot be written as a file: {fault}") from None

    def resolve(self, known: Values, *, afresh: bool = False) -> Resolved:
        """Work everything out, taking the `known` parameters, floats or arrays, as given."""
        formulas = {name: parameter.value for name, parameter in self.parameters.items()}
        with _blaming(self._origin):
            values = work_out(formulas, known)
            economics = validate(Economics, self._part(Economics), values)
            body = self._part(self._definition)
            unchanged = cache(lambda: validate(self._definition, body, values))
            if afresh:  # a strategy's shorthand takes for granted that the body is well formed
                unchanged()
            definitions = {}
            for name, strategy in self._header.strategies.items():
                try:
                    changes = {k: v for k, v in strategy.items() if k != "description"}
                    own = _own_values(changes.pop("parameters", {}), formulas, known) or values
                    own_body = merge(body, self._definition.expand(changes, body))
                    same = own is values and own_body == body
                    definition = unchanged() if same else validate(self._definition, own_body, own)
                    definition.check()
                    definitions[name] = definition
                except ValueError as fault:
                    unchanged()  # the scenario's own faults are not laid at a strategy's door
                    raise ValueError(f"under strategy {name!r}: {fault}") from None
        return Resolved(MappingProxyType(values), economics, MappingProxyType(definitions))

    def _part(self, section: type[Section]) -> dict[str, Any]:
        return {key: self._data[key] for key in section.model_fields if key in self._data}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and self._data == other._data
            and self.strategies == other.strategies
        )

    def __hash__(self) -> int:
        return hash((self.strategies, frozenset(self.values.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._data, self._name, self._origin, self._warnings)

    def __repr__(self) -> str:
        return (
            f"<Scenario {self._name!r}: {self.model} model, comparing {', '.join(self.strategies)}>"
        )


def _restored(data: Mapping[str, Any], name: str, origin: str, noted: Iterable[str]) -> Scenario:
    with listening():  # all was said when it was first read
        return Scenario(data, name, origin, noted=noted)


def _own_values(own: Any, formulas: Mapping[str, Any], known: Values) -> dict[str, Any]:
    """Work out the parameters under a strategy that sets some itself; empty if it sets none."""
    if own == {}:
        return {}
    parameters = validate(_Overrides, {"parameters": own}).parameters
    for name in parameters:
        if name not in formulas:
            raise ValueError("parameters: " + unknown("parameter", name, formulas))
    return work_out(
        {**formulas, **{name: parameter.value for name, parameter in parameters.items()}},
        {name: value for name, value in known.items() if name not in parameters},
    )


class _Overrides(Section):
    parameters: dict[str, Parameter]


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as fault:
        raise InputError(f"{place}: {fault}") from None
