"""The lints of a liver's hours and second round, of extra livers, and of running statistics."""

from collections.abc import Iterator, Sequence

import numpy as np

from hepabm.files.errors import nearest
from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.language.syntax_tree import Node
from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.states.lint.timing import comparisons
from hepabm.transplant.schema.formula_context import Match
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.variables import is_livers, place_of

HOURS_KEYS = (("offers", "hours_to_consider"), ("offers", "hours_to_answer"))
NO_HOURS = "no offer takes any time; give offers.hours_to_answer or offers.hours_to_consider"
SHORTEST_SLIP = 7  # a window of fewer years may be meant, however short the run
MOST_TRIED = 10_000  # offers


def journey_lints(
    programme: Programme, formulas: Sequence[tuple[Place, Formula]]
) -> Iterator[Lint]:
    """`formulas` are all those of the programme, each with its place."""
    context = programme.context
    for place, formula in formulas:
        read = formula.variables & context.journey.keys()
        if "hours" in read:
            yield Lint(place, f"reads `hours`, which stays 0, as {NO_HOURS}", unless=HOURS_KEYS)
        if "rescue" in read:
            text = "reads `rescue`, which stays 0, as there is no second round; give offers.rescue"
            yield Lint(place, text, unless=(("offers", "rescue"),))
    if context.match:
        yield from _of_deadline(context.match)
        yield from _of_rescue(programme, context.match)
    yield from _of_statistics(programme)


def _of_deadline(match: Match) -> Iterator[Lint]:
    if match.deadline is None:
        return
    yield Lint(("offers", "deadline"), f"has no effect, as {NO_HOURS}", unless=HOURS_KEYS)
    questions = filter(None, (match.hours_to_consider, match.hours_to_answer))
    first = sum(min(_values(hours) or [0]) for hours in questions)
    if (deadlines := _values(match.deadline)) and first > max(deadlines):
        text = (
            f"is {max(deadlines):g} hours, but the first offer takes {first:g}, so every liver is "
            "discarded unoffered; all are in hours, so write 30 minutes as 0.5"
        )
        yield Lint(("offers", "deadline"), text, LintKind.SLIP)


def _values(formula: Formula) -> list[float]:
    """All that it can come to, if it only chooses between fixed numbers; otherwise none."""

    def branches(tree: Node) -> list[Node]:
        return [x for y in tree.operands[1:] for x in branches(y)] if tree.op == "if" else [tree]

    ends = branches(formula.tree)
    if any(end.names & formula.variables for end in ends):
        return []
    return [float(end(formula.numbers)) for end in ends]


def _of_rescue(programme: Programme, match: Match) -> Iterator[Lint]:
    if not (match.rescue and programme.offers):
        return
    rescue, most, place = match.rescue, programme.offers.most, ("offers", "rescue")
    if rescue.tree.value == "hours" or not set(_values(rescue)) <= {0, 1}:
        text = (
            "is a yes or a no, and holds whenever it is not 0; "
            'write a condition, such as "hours > 4" or "offer >= 5"'
        )
        yield Lint(place, text, LintKind.SLIP)
        return
    limits = {"offer": ("most", most)}
    if match.deadline and "hours" in programme.context.journey:
        limits["hours"] = "deadline", max(_values(match.deadline), default=None)
    if len(rescue.variables) != 1 or (name := min(rescue.variables)) not in limits:
        return
    key, limit = limits[name]
    if limit is None or limit > MOST_TRIED:
        return
    marks = [value for _, value, _ in comparisons(rescue) if value <= limit]
    tried = np.arange(limit) if name == "offer" else np.append(np.linspace(0, limit, 200), marks)
    if not np.any(rescue.tree({**rescue.numbers, name: tried})):
        text = f"never holds, as offers.{key} = {limit:g} ends the journey first; raise that"
        yield Lint(place, text)


def _of_statistics(programme: Programme) -> Iterator[Lint]:
    years = programme.burn_in + (programme.horizon or programme.counted_years)
    for name, statistic in programme.statistics.items():
        for key in ("window", "every"):
            if (length := getattr(statistic, key) or 0) > years and length >= SHORTEST_SLIP:
                text = (
                    f"is {length:g} years, in a run of {years:g}; "
                    f'a time may have a unit, as in "{length:g} days"'
                )
                yield Lint(("statistics", name, key), text, LintKind.SLIP)
        if statistic.of == "discards" and not programme.needs_agents:
            text = "no liver is discarded without [offers], so it finds no events; add them"
            yield Lint(("statistics", name, "of"), text, unless=(("offers",), ("agents",)))


def stray_traits(programme: Programme, read: set[str]) -> Iterator[Lint]:
    """A misspelt trait of an extra stream is a new one, and leaves the old one as it was."""
    context = programme.context
    usual = context.traits_of("livers")
    for source in filter(is_livers, context.drawn):
        for name in context.drawn[source]:
            if name not in usual and f"organ.{name}" not in read:
                meant = nearest(name, usual)
                advice = f"did you mean {meant!r}?" if meant else "use it, or check its name"
                text = f"the usual livers lack it, and no formula reads it; {advice}"
                yield Lint((*place_of(source), "traits", name), text)
