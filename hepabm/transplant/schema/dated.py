"""Which strategies can start on a date."""

from typing import Any, TypeAlias

from hepabm.scenario.differences import differences
from hepabm.scenario.lint import Place
from hepabm.transplant.schema.variables import because, require

Programme: TypeAlias = Any  # programme.py imports this module, so its class cannot be named here

DATED_SECTIONS = ("allocation", "offers", "statistics", "livers")
# These act only through the formulas that read them, or have no bearing on the numbers.
INDIRECT = ("formulas", "tables", "covariates", "borrowed", "life_strategy", "label")


def check_start(programme: Programme, past: Programme, starts: float) -> None:
    """Raise ValueError unless `past` can turn into `programme` after `starts` years."""
    end = past.arrivals_end - past.burn_in
    if starts >= end:
        raise ValueError(
            f"starts: is {starts:g}, but the simulation ends {end:g} years from the present; "
            "give the years from the present, such as 0 or 2.5, and not a calendar year"
        )
    # A search checks this at every point, and a nation's centres are most of what it compares.
    centres = past.centres != programme.centres or bool(
        past.centres and past.context.centre_traits != programme.context.centre_traits
    )
    for difference in differences(worked_out(past, centres), worked_out(programme, centres)):
        if not _can_start(difference.place):
            raise ValueError(
                f"{'.'.join(difference.place)}: differs from the scenario's, but cannot change on "
                "a date; with starts, a strategy may change allocation, offers, statistics, "
                "livers, a group's per_year and a state's surgery, and the parameters, formulas "
                "and tables that only those read"
            )
    if programme.statistics:
        _check_past_events(programme, past)


def _check_past_events(programme: Programme, past: Programme) -> None:
    earlier = past.context.liver_traits if past.uses_formulas else ()
    new = because(
        (f"organ.{trait}" for trait in programme.context.liver_traits if trait not in earlier),
        "a statistic also reads the livers that came before `starts`, which lack it; give it to "
        "the scenario's own livers too",
    )
    for name, statistic in programme.context.statistics.items():
        key = "where" if statistic.where else "value"  # `where` may keep `value` from them
        if formula := getattr(statistic, key):
            require(f"statistics.{name}.{key}", formula, {}, new)


def _can_start(place: Place) -> bool:
    match place:
        case ("groups", _, "per_year", *_) | ("groups", _, "states", _, "surgery", *_):
            return True
    return place[0] in DATED_SECTIONS or place[-1] == "description"


def worked_out(programme: Programme, centres: bool = True) -> dict[str, Any]:
    """A programme by its keys, with the parts that are kept as text in their parsed form."""

    def keys(section: Any) -> dict[str, Any]:
        return {k: getattr(section, k) for k in type(section).model_fields if k not in INDIRECT}

    def traits(source: str) -> dict[str, Any]:
        return {name: _trait(x) for name, x in drawn[source].items()}

    whole = keys(programme)
    whole["livers"] = keys(programme.livers)
    whole["groups"] = groups = {name: keys(group) for name, group in programme.groups.items()}
    if not programme.uses_formulas:
        return whole
    context = programme.context
    drawn = context.drawn
    whole["livers"] |= {"traits": traits("livers"), "cost": context.liver_cost}
    whole["livers"]["extra"] = {
        name: keys(extra) | {"traits": traits(f"livers.extra.{name}")}
        for name, extra in programme.livers.extra.items()
    }
    whole["statistics"] = {k: keys(x.keys) | x.formulas() for k, x in context.statistics.items()}
    for name, group in groups.items():
        group["traits"] = traits(name)
        if life := context.lives.get(name):
            group |= life.worked_out() | {"age": group["traits"].pop("age", None)}
            group["start"] = group.pop("start_shares") or life.start
    if not centres:
        del whole["centres"]
    elif programme.centres and context.centre_traits:
        whole["centres"] = {k: keys(centre) for k, centre in programme.centres.items()}
        for name, centre in whole["centres"].items():
            centre["traits"] = {k: context.centre_traits[k][name] for k in centre["traits"]}
    return whole


def _trait(trait: Any) -> Any:
    return {**trait.checks, "draw": trait.how} if trait.checks else trait.how
