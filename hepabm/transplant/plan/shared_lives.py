"""Find the groups whose lives a strategy leaves alone, up to their first listing.

Until then, a life owes nothing to the list. So the first strategy to have such a group lives that
part for the others, which follow only the people who come to be listed.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from hepabm.scenario.language.formulas import Formula
from hepabm.transplant.plan.build import Plan
from hepabm.transplant.schema.programme import Programme

MOST_LEADERS = 16  # each has a bit in the core's `Person`


def leaders(programmes: Sequence[Programme], plans: Sequence[Plan]) -> dict[tuple[int, int], int]:
    """By the positions of a strategy and of a group: an earlier strategy with the same lives."""
    found: dict[tuple[int, int], int] = {}
    if len(programmes) == 1:
        return found
    known: list[tuple[int, Any]] = []
    for s, programme in enumerate(programmes):
        for g, name in enumerate(programme.groups):
            if programme.uses_formulas and name in programme.context.lives:
                own = g, plans[s].referrals, _plain(_before_listing(programme, name))
                if same := [leader for leader, theirs in known if theirs == own]:
                    found[s, g] = same[0]
                elif s < MOST_LEADERS:
                    known.append((s, own))
    return found


def _before_listing(programme: Programme, name: str) -> list[Any]:
    """All that can bear on a life that has not yet been listed."""
    context, group = programme.context, programme.groups[name]
    life = context.lives[name]
    unlisted = {state for state, pasts in life.pasts.items() if not all(p.listed for p in pasts)}
    states = {
        key: state if key in unlisted else (state.list, state.entry_cost, state.entry_qalys)
        for key, state in life.states.items()
    }
    return [
        *(name, states, life.start, life.start_shares, life.tests, getattr(group, "horizon", None)),
        *(
            context.drawn[name],
            context.populations.get(name),
            group.recorded,
            context.centres,
            context.centre_traits,
        ),
        *(programme.burn_in, programme.counted_years, programme.horizon, programme.count_existing),
    ]


def _plain(given: Any) -> Any:
    """In a form that is equal only if the meaning is, order included."""
    match given:
        case Formula():
            return given.tree, given.numbers
        case BaseModel():
            fields = {key: getattr(given, key) for key in type(given).model_fields}
            return _plain([fields, given.model_fields_set, given.__pydantic_private__])
        case Mapping():
            return [(key, _plain(value)) for key, value in given.items()]
        case list() | tuple() if given and not isinstance(given[0], int | float):
            return [_plain(value) for value in given]
    return given
