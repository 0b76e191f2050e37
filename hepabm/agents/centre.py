"""A transplant centre, as a Mesa agent."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, TypeAlias

import mesa

from hepabm._core.agent_records import Event
from hepabm.agents.assignments import Fact, usual_slips
from hepabm.agents.checked_agent import CheckedAgent
from hepabm.agents.overriding import hook
from hepabm.agents.vocabulary import Vocabulary
from hepabm.files.warnings import warn

# participants.py imports this module, so its classes cannot be named here.
Offer: TypeAlias = Any
Patient: TypeAlias = Any

IN_SCENARIO = "change the scenario's [centres]"


class PatientEvent(Event):
    """An event as a centre hears it: its `time` and `kind`, and the `patient` whom it befell."""

    patient: Patient

    def __repr__(self) -> str:
        return f"Event(time={self.time}, kind={self.kind!r}, patient={self.patient!r})"


class Centre(CheckedAgent):
    """A place where patients are listed or livers arise. It equals its own `name`.

    The model makes one for each of the scenario's centres. To say how they decide and learn,
    subclass it, and give the subclass to the model as `centre_class`.

    Args:
        model: The model that it belongs to.
        name: Its name under `[centres]`.
    """

    _READ_BY_CORE: ClassVar = dict.fromkeys(["traits", "at", "statistics"], IN_SCENARIO)
    _name = None  # the model sets it before `__init__`

    name = Fact(lambda self: self._name, "Its name under `[centres]`.", IN_SCENARIO)
    at = Fact(
        lambda self: self._context.centres[self.name].at, "Its latitude and longitude.", IN_SCENARIO
    )

    def __init__(self, model: mesa.Model, name: str) -> None:
        if self._name is None:
            warn(f"{type(self).__name__}(model, ...) takes no part; add it to [centres]")
        self._name = name
        super().__init__(model)

    @classmethod
    def _slips(cls, vocabulary: Vocabulary) -> dict[str, str]:
        slips = dict(usual_slips(Centre))
        if vocabulary.programme.uses_formulas:
            context = vocabulary.programme.context
            slips |= dict.fromkeys(context.centre_traits, f"it is a trait, so {IN_SCENARIO}")
            slips |= dict.fromkeys(context.statistics, "the scenario works that statistic out")
        return slips

    def _scenario_value(self, name: str) -> Any:
        return {**self.traits, **self.statistics}.get(name)

    @property
    def _context(self) -> Any:
        return self.model._bridge.vocabulary.programme.context

    @property
    def traits(self) -> Mapping[str, Any]:
        """As the scenario gives them. Keep what a centre learns in attributes of your own."""
        every = self._context.centre_traits.items()
        return MappingProxyType({trait: at[self.name] for trait, at in every if self.name in at})

    @property
    def statistics(self) -> Mapping[str, float]:
        """The value here of each of the scenario's running statistics, as formulas read it now."""
        bridge = self.model._bridge
        programme = (
            bridge.core.programme if bridge.core.started else bridge.core.plans.strategies.past
        )
        if not programme.statistics:
            return MappingProxyType({})
        context = programme.context
        facts = bridge.core.simulation.centre_facts([*context.centres].index(self.name))
        values = facts[1 + len(context.centre_traits) :]
        return MappingProxyType(dict(zip(context.statistics, values, strict=False)))

    @property
    def patients(self) -> list[Patient]:
        """Those on its list."""
        bridge = self.model._bridge
        return [bridge.agents[record] for record in bridge.lists()[self.name]]

    @property
    def waiting(self) -> int:
        """How many are on its list, the inactive too."""
        return len(self.model._bridge.lists()[self.name])

    @hook
    def considers(self, offer: Offer) -> bool:
        """Decide whether its patients are offered a liver at all. Override it to say how.

        Args:
            offer: The liver, as it reaches the first of this centre's patients.

        Returns:
            True to go on to its patients, or False to pass over them all.
        """
        return offer.luck < offer.chance

    @hook
    def on_event(self, event: PatientEvent) -> None:
        """Hear of each event of each of its patients, after a transplant too. Override it to learn.

        Args:
            event: Has the `time`, the `kind`, such as "transplanted" or "died", and the `patient`.
        """

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, str) and other == self._name)

    def __hash__(self) -> int:
        return hash(self._name)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return (
            blank_centre,
            (type(self), self._name),
            vars(self),
        )  # Mesa hashes it before it is whole

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._name!r}>"


def blank_centre(centre_class: type[Centre], name: str) -> Centre:
    """A centre that has its name, but whose constructor has not run."""
    centre = centre_class.__new__(centre_class)
    centre._name = name
    return centre
