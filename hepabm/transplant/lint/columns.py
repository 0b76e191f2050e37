"""Columns of a population, of records or of places that became traits which no formula reads.

Such a trait still reaches the tables of people and spells, so it is named only if it looks like an
input that the scenario lacks, or if it reaches no table either.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import Any

from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.transplant.schema.groups import Group
from hepabm.transplant.schema.keys import Livers
from hepabm.transplant.schema.programme import Programme

WEIGHTS = {
    "referrals": "refer|list|candidate|patient|regist|addition|demand|arrival|case|admission",
    "livers": "don|liver|organ|suppl|procur|recover|retriev|graft",
}
# Numbers that label a place, or measure it, and so are no weights.
NO_WEIGHT = re.compile(
    r"region|zone|area|district|state|country|dsa|opo|code|zip|post|(^|_)(id|no|year|km)(_|$)|tier|"
    r"level|type|class|group|median|mean|meld|reach|radius|altitude|elevation|cost"
)
# Columns of a registry's file that serve its other uses, or that gave the score.
USUAL = ("diagnosis", "bilirubin", "inr", "creatinine", "sodium", "albumin", "sex", "dialysis")
UNREAD = "which no formula reads"


def column_lints(programme: Programme, read: Collection[str]) -> Iterator[Lint]:
    """`read` are the variables of all the programme's formulas."""
    for name, source in (*programme.groups.items(), ("livers", programme.livers)):
        place, prefix = (("livers",), "organ.") if name == "livers" else (("groups", name), "")
        names = {variable.removeprefix(prefix) for variable in read if variable.startswith(prefix)}
        if source.population:
            columns = source.population.traits
            yield from _of_rows(
                (*place, "population", "columns"), columns, names, source, programme
            )
        elif source.recorded and source.recorded.traits:
            columns = source.recorded.traits
            yield from _shadowed((*place, "recorded", "traits"), name, source, programme)
            yield from _of_rows((*place, "recorded", "traits"), columns, names, source, programme)
    if programme.centres:
        yield from _of_places(programme, read)


def _shadowed(
    place: Place, name: str, source: Group | Livers, programme: Programme
) -> Iterator[Lint]:
    """Recorded columns that are no traits, because the scenario uses their names otherwise."""
    if source.recorded and programme.uses_formulas:
        kept = programme.context.populations.get(name)
        for column in source.recorded.traits:
            if not (kept and column in kept.columns) and not _displaced(column, source, programme):
                text = "is not read, as a parameter, formula or table has that name; rename one"
                yield Lint((*place, column), text, LintKind.SLIP)


def _of_rows(
    place: Place,
    columns: Mapping[str, tuple[Any, ...]],
    read: Collection[str],
    source: Group | Livers,
    programme: Programme,
) -> Iterator[Lint]:
    from hepabm.files.tabular import unread

    roles, centres = _roles(source, programme), set(map(str.casefold, programme.centres or ()))
    for name, cells in columns.items():
        holds, text = _contents(cells := cells[: unread.SAMPLE]), None
        role = unread.likely_role(name, holds, roles)
        if "centre" in roles and {str(cell).casefold() for cell in cells} <= centres:
            role, holds = "centre", "the names of centres"
        if source.recorded and (cause := _displaced(name, source, programme)):
            text = f"holds {holds}, but is not read, as {cause}"
        elif name in read or name.casefold() in ("blood", "centre", "center", "score", "age"):
            continue
        elif role:
            cure = f'if it is meant for `{role}`, say columns.{role} = "{name}"'
            text = f"holds {holds}, {UNREAD}; {roles[role].cure or cure}"
        elif not (programme.uses_formulas or programme.needs_agents or name in USUAL):
            text = f"holds {holds}, {UNREAD}"
        if text:
            yield Lint((*place, name), f"{text}; or name it in `leave_out`", LintKind.SLIP)


@lru_cache(maxsize=1024)  # a scenario is linted anew for each change of a parameter
def _contents(cells: tuple[Any, ...]) -> str:
    from hepabm.files.tabular.unread import contents

    return contents(cells)


def _displaced(name: str, source: Group | Livers, programme: Programme) -> str | None:
    """Why a recorded column gives way to something of the same name, if it does."""
    if name in source.traits or (name == "age" and getattr(source, "age", None) is not None):
        return "the trait is drawn; remove that"
    if name == "diagnosis" and getattr(source, "diagnoses", None):
        return "diagnoses are drawn from their shares; make a group for each, with `where`"
    return None


def _roles(source: Group | Livers, programme: Programme) -> dict[str, Any]:
    """The inputs that these rows do not give."""
    from hepabm.files.tabular.unread import BLOOD_ROLE, FLAGS, NUMBERS, Role

    recorded, roles = source.recorded, {}
    if not (recorded or source.column("blood")):
        roles["blood"] = BLOOD_ROLE
    if programme.centres and not (recorded.centre if recorded else source.column("centre")):
        roles["centre"] = Role(r"cent(re|er)|hospital|\b(ctr|site|clinic|program(me)?)\b")
    if isinstance(source, Group):
        if not source.scores_given:
            roles["score"] = Role(r"[mp]eld|\bscore\b", (NUMBERS,))
        if not (source.recorded and any(source.recorded.urgent or ())):
            cure = "" if recorded else "urgency comes from the group's `urgent`, or from `start`"
            roles["urgent"] = Role(r"urgen|^hu$|status ?1", (FLAGS,), cure)
    if "age" in source.traits or getattr(source, "age", None) is not None:
        roles["age"] = Role(r"\bage\b", (NUMBERS,))
    if isinstance(source, Group) and source.recorded and not source.recorded.names_states:
        cure = "a group with states reads it by `columns.state` and `states`"
        roles["state"] = Role(r"\bstat(us)?\b|active", cure=cure)
    if not recorded:
        pattern = r"^(n|count|freq\w*|share|proportion|prob\w*|(sampl\w+|survey|row) weight)$"
        roles["count"] = Role(pattern, (NUMBERS,), "every row is as likely, so repeat the rows")
    return roles


def _of_places(programme: Programme, read: Collection[str]) -> Iterator[Lint]:
    centres = programme.context.centres
    sources = {"referrals": programme.groups.values(), "livers": [programme.livers]}
    lacking = [
        weight
        for weight in WEIGHTS
        if not any(weight in centre.model_fields_set for centre in centres.values())
        and not all(
            source.recorded.centre if source.recorded else source.column("centre")
            for source in sources[weight]
        )
    ]
    named = set()
    for trait, values in programme.context.centre_traits.items() if lacking else ():
        amounts = set(values.values())
        if f"centre.{trait}" in read or f"organ.centre.{trait}" in read or NO_WEIGHT.search(trait):
            continue
        if len(values) < len(centres) or len(amounts) == 1 or amounts <= {0, 1}:
            continue
        if any(isinstance(x, str) or x < 0 for x in amounts):
            continue
        meant = [weight for weight in WEIGHTS if re.search(WEIGHTS[weight], trait)] or lacking
        stem = re.sub(r"_?\d{4}$", "", trait)  # of a column for each year
        if (meant := [weight for weight in meant if weight in lacking]) and stem not in named:
            named.add(stem)
            cure = " or ".join(f'columns.{weight} = "{stem}"' for weight in meant)
            text = (
                f"holds numbers, {UNREAD}, while every place has the same weight of "
                f"{' and of '.join(meant)}; if it is a weight, say {cure}; "
                "or name it in `leave_out`"
            )
            yield Lint(("centres", next(iter(values)), "traits", trait), text, LintKind.SLIP)
