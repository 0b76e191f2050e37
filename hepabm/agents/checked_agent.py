"""The base of a transplant model's agents, which looks at each assignment to them."""

from typing import Any

import mesa

from hepabm.agents.assignments import check_assignment, is_plain
from hepabm.agents.vocabulary import Vocabulary
from hepabm.files.warnings import warn


class CheckedAgent(mesa.Agent):
    """A user may add any attribute, but is warned of one that looks meant for the simulation."""

    @classmethod
    def _slips(cls, vocabulary: Vocabulary) -> dict[str, str]:
        """The names that it is a slip to set in this scenario, each with advice."""
        raise NotImplementedError

    def _scenario_value(self, name: str) -> Any:
        """What the scenario's formulas read by this name, or None."""
        return getattr(self, "traits", {}).get(name)

    def __setattr__(self, name: str, value: Any) -> None:
        try:
            bridge = self.model._bridge
        except AttributeError:  # it is still being made
            return object.__setattr__(self, name, value)
        if advice := bridge.slips[type(self)].get(name):
            is_a_copy = is_plain(value) and value == self._scenario_value(name)
            # None is a placeholder, and a property of the user's may pass the value on.
            if not (
                is_a_copy or value is None or isinstance(getattr(type(self), name, None), property)
            ):
                check_assignment(self, name, value, advice)
        elif name == "__class__":
            bridge.call_hooks_of(value)
        elif name == "step" and callable(value) and not self.model._may_step_agents:
            warn(f"{type(self).__name__}.step: nothing calls it; give the model step_agents=True")
        return object.__setattr__(self, name, value)
