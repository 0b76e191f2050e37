"""Find the groups whose lives a strategy leaves alone, up to their first listing.

Until then, a life owes nothing to the list. So the first strategy to have such a group, its
*leader*, simulates that part for all. Its *followers* simulate only those who come to be listed.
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
    leader_of: dict[tuple[int, int], int] = {}
    if len(programmes) == 1:
        return leader_of
    known: list[tuple[int, Any]] = []
    for s, programme in enumerate(programmes):
        for g, name in enumerate(programme.groups):
            if programme.uses_formulas and name in programme.context.lives:
                life = g, plans[s].referrals, _plain(_before_listing(programme, name))
                if same := [leader for leader, other in known if other == life]:
                    leader_of[s, g] = same[0]
                elif s < MOST_LEADERS:
                    known.append((s, life))
    return leader_of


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


def _plain(value: Any) -> Any:
    """In a form that is equal only if the meaning is, order included."""
    match value:
        case Formula():
            return value.tree, value.numbers
        case BaseModel():
            fields = {key: getattr(value, key) for key in type(value).model_fields}
            return _plain([fields, value.model_fields_set, value.__pydantic_private__])
        case Mapping():
            return [(key, _plain(item)) for key, item in value.items()]
        case list() | tuple() if value and not isinstance(value[0], int | float):
            return [_plain(item) for item in value]
    return value
