"""What a change drops or keeps without being asked to.

Strategies, groups, `extends`, `with_changes` and `life` all merge tables key by key. This compares
what went into a merge with what came out, for two kinds of surprise:

1. A key is gone, though the change neither named it nor gave something in its place.
2. A key stays, though the change reads as a whole new curve, move or list, and the key alters
   what that means.

Writing the key again, or listing it under `remove`, shows that it is meant.
"""

from collections.abc import Iterator, Mapping
from math import expm1
from statistics import NormalDist
from typing import Any

import numpy as np

from hepabm.scenario.changes import DISTRIBUTION_KEYS, FORMS, MOVE_FORMS
from hepabm.scenario.language.fields import evaluate, validate
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.language.usage import recording
from hepabm.scenario.lint import Lint, LintKind, Place, leaves
from hepabm.scenario.sections.distributions import Distribution

# Their entries are the user's own names, and hold no curve, move or list.
UNSEARCHED = {"parameters", "priors", "formulas", "covariates", "measures", "analyses", "borrowed"}
SHARES = ("start", "then", "shares")
MUCH = 0.1  # of a distribution, for a bound to cut off beyond what it did before

Keys = Mapping[str, Any]


def side_effects(
    base: Any, changes: Any, merged: Any, values: Values, place: Place = ()
) -> Iterator[Lint]:
    """Warn at each table of `changes` where laying it over `base` did more than it says."""
    if not all(isinstance(table, Mapping) for table in (base, changes, merged)):
        return
    with recording():  # to look at a parameter here is not to use it
        texts = [*_dropped(base, changes, merged), *_kept(base, changes, merged, values, place)]
    if texts:
        yield Lint(place, "; and it ".join(texts), LintKind.SLIP)
    for key, change in changes.items():
        if key not in UNSEARCHED and key in base:
            yield from side_effects(base[key], change, merged.get(key), values, (*place, key))


def _dropped(base: Keys, changes: Keys, merged: Keys) -> Iterator[str]:
    old, new = _form(base), _form(changes)
    if not (old and new) or old == new:
        return
    lost = [key for key in base if key not in merged and key != old]
    if lost and new not in ("chance", "shares"):
        them = "them" if len(lost) > 1 else "it"
        yield (
            f"changes {old} to {new}, which also drops {_listed(lost, base)}; "
            f"give {them} again, or list {them} under remove"
        )


def _kept(base: Keys, changes: Keys, merged: Keys, values: Values, place: Place) -> Iterator[str]:
    kept = [key for key in base if key in merged and key not in changes]
    name = place[-1] if place else ""
    if name == "splice" and changes.keys() >= {"at", "then"}:
        yield from _replaced_splice(base, merged)
    if name == "centres" and kept and _lists_centres_again(base, changes):
        yield (
            f"lists centres again, but adds to the old ones, so {_some(kept)} stays open; to "
            'replace them all, add remove = ["centres"], or else give only what changes'
        )
    elif name in SHARES:
        yield from _kept_shares(base, changes, kept)
    elif name == "discounting" and "rate" in changes:
        for key in {"cost", "health"}.intersection(kept):
            yield f"the new rate does not reach {key}, which keeps its own; change {key} too"
    elif keys := [key for key in _meaning_keys(base, changes, place) if key in kept]:
        them = "them" if len(keys) > 1 else "it"
        yield (
            f"is given anew, but keeps {_listed(keys, base)}; "
            f"give {them} again, or list {them} under remove"
        )
    for bound in ("low", "high"):
        if bound in kept and (form := _form(changes)):
            yield from _kept_bound(bound, form, base, changes, merged, values)


def _meaning_keys(base: Keys, changes: Keys, place: Place) -> list[str]:
    """If the change gives this table anew, the keys that would alter its meaning by staying."""
    if place[-2:-1] == ("to",):
        if changes.keys() & MOVE_FORMS.keys() - base.keys():
            return ["hazard_ratio", "coefficients", "multiplier"]
        curves = (_form(table.get("survival")) for table in (base, changes))
        return ["clock"] if len({*curves} - {None}) > 1 else []
    if place[-1:] == ("splice",):
        return ["how"] if changes.keys() >= {"at", "then"} else []
    if place[-1:] and place[-1] in FORMS:
        options = ["unit", "tail", "ratio", *(["scale"] if place[-1] == "spline" else [])]
        arguments = [key for key in base if key not in options]
        if len(changes.keys() - options) >= len(arguments):
            return [key for key in options if base.get(key) not in ("year", "years", "hazard")]
    return []


def _replaced_splice(base: Keys, merged: Keys) -> Iterator[str]:
    """A curve has one splice, so a new one silently takes the place of the old."""
    old, new = ({key for leaf in leaves(x.get("then")) for key in leaf} for x in (base, merged))
    if lost := [form for form in FORMS if form in old - new]:
        yield (
            f"replaces the splice to {lost[0]} at {base.get('at')}, as a curve has only one; to "
            "keep both, give waning as a hazard_ratio that follows time, and background mortality "
            "as a hazard_floor; or else list the old splice under remove"
        )


def _lists_centres_again(base: Keys, changes: Keys) -> bool:
    places = {name: isinstance(new, Mapping) and new.get("at") for name, new in changes.items()}
    repeated = (name in base and base[name].get("at") == at for name, at in places.items())
    return all(places.values()) and any(repeated)


def _kept_shares(base: Keys, changes: Keys, kept: list[str]) -> Iterator[str]:
    """Naming the option that takes the rest reads as a whole list, but the others stay."""
    rest = [name for name, share in changes.items() if share == {} == base.get(name)]
    if rest and (others := [name for name in kept if base[name] != 0]):
        yield (
            f"{rest[0]} takes the rest already, and {_some(others)} keeps its share; "
            "give that share again, or set it to 0"
        )


def _kept_bound(
    bound: str, form: str, base: Keys, changes: Keys, merged: Keys, values: Values
) -> Iterator[str]:
    try:
        before, after = (_cut_off(bound, form, trait, values) for trait in (base, merged))
        cuts, matters = f", which cuts off {after:.0%} of it", after > before + MUCH
    except (ValueError, KeyError):  # it differs from person to person
        cuts, matters = "", len(changes[form]) >= len(base.get(form, ()))
    if matters:
        yield (
            f"has a new {form}, but keeps {_listed([bound], base)}{cuts}; "
            "give it again, or list it under remove"
        )


def _cut_off(bound: str, form: str, trait: Keys, values: Values) -> float:
    """The share of a trait's distribution that lies beyond one of its bounds."""
    at = evaluate(trait[bound], values)
    if form == "normal":
        below = NormalDist(*(evaluate(trait[form][key], values) for key in ("mean", "sd"))).cdf(at)
    else:
        curve = validate(Distribution, {form: trait[form]}, values)
        below = -expm1(-curve.cumulative_hazard(np.float64(max(at, 0))))
    return below if bound == "low" else 1 - below


def _form(table: Any) -> str | None:
    """The family of a curve, or the way in which a trait is drawn."""
    if not isinstance(table, Mapping):
        return None
    names_options = any(key not in DISTRIBUTION_KEYS for key in table)
    return None if names_options else next((key for key in table if key in FORMS), None)


def _listed(keys: list[str], table: Keys) -> str:
    return " and ".join(
        key if isinstance(table[key], Mapping) else f"{key} = {table[key]!r}" for key in keys
    )


def _some(names: list[str]) -> str:
    return repr(names[0]) + (f", with {len(names) - 1:,} more," if len(names) > 1 else "")
