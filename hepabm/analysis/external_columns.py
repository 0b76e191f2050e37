"""Which columns of results from elsewhere hold costs and effects, and in what units."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import product

import numpy as np

from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, cells, units
from hepabm.files.tabular.headings import BRACKETS, absent, heading_key, remark, spelt_as
from hepabm.files.warnings import warn
from hepabm.scenario.language.fields import LARGEST

MONEY = rf"{cells.CURRENCY_CODES.lower()}|(?:us|au|a|ca|c|nz)?\$|[€£¥₹]|kr|euros?|dollars?|pounds?"
SIGNS = {"euro": "€", "eur": "€", "pound": "£", "gbp": "£", "dollar": "$", "usd": "$", "us$": "$"}
SIGNS |= {"nok": "kr", "sek": "kr", "dkk": "kr"}
QUALIFIERS = "total|mean|average|expected|discounted|lifetime"
HARMLESS = rf"{QUALIFIERS}|undiscounted|per (?:patient|person)|(?:19|20)\d\d(?:/\d+)?|prices"
IN_TITLE = re.compile(r"thousands?|[mb]illions?|[$€£'’]000s?", re.IGNORECASE)
COST = "costs?"
# The measures of health, of which the first that a table has is used.
EFFECTS = ("effect(?:iveness|s)?", "qal[ye]s?|quality.?adjusted.?life.?years?", "lys?|life.?years?")
HEALTH = rf"{'|'.join(EFFECTS)}|years?|gained|dalys? averted"
# Between a measure and a strategy's name, whose own signs must stay: cost_<65, HER2-_cost.
SEPARATOR = r"(?:\s+[-–—:|/=]+\s+|(?:[-–—:,;|/=#]|_+|\.+)\s*|\s+|(?=[<>≤≥+]))"
# Columns that follow from costs and effects, or that only describe them.
DERIVED = (
    r"(.*_)?(icers?|icur|status|dominan\w+|dominated|frontier|rank|i?n[mh]b|net|benefit|inc|incr|"
    r"incremental|delta|diff\w*|se|sd|ci|low|high|lower|upper|label|comparator|lys?|lyg|life_?years?)"
    r"(_.*)?"
)
SYNONYMS = {
    "strategy": ["strategies|strategyname|(intervention|treatment|option|alternative|arm)s?"],
    "cost": [rf"({QUALIFIERS})*({COST})(in)?({MONEY}|k|m|000s?|thousands?|millions?)*"],
    "effect": [rf"({QUALIFIERS})*({measure})" for measure in EFFECTS],
    "draw": ["draws|(iter|iteration|sim|simulation|run|sample)s?"],
}


def has_every(table: Table, names: Sequence[str]) -> bool:
    return not absent(table.grid.rows[table.header], names, SYNONYMS)


def figures(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column)
    if (huge := np.abs(values) > LARGEST).any():
        raise table.error(int(huge.argmax()), column, f"is over the limit of {LARGEST:g}")
    return values


def costs(table: Table, columns: Sequence[str], names: Sequence[str] = ()) -> np.ndarray:
    """A column for each of `columns`, in whole units of money. `names` are their strategies."""
    values, currencies, scaled = [], set(), False
    for column, name in zip(columns, names or [""], strict=True):
        words = _said(table, column, name)
        # As in k€, €m, kEUR and MNOK.
        words = re.sub(rf"(?<![a-z])([km]?)({MONEY})(?=[km]?(?![a-z]))", r"\1 \2 ", words)
        texts = (cell for cell in table.cells(column) if isinstance(cell, str))
        signs = {cells.currency(text) for text in texts if not (text[:1] + text[-1:]).isdigit()}
        signs |= set(re.findall(rf"(?<![a-z])(?:{MONEY})(?![a-z])", words))
        currencies |= {sign.lower().removesuffix(".").removesuffix("s") for sign in signs if sign}
        before, per, after = words.partition("per ")  # "per 1,000" is no multiple
        multiple, before = units.factor_in(before, units.MULTIPLES)
        words = before + per + after
        reading = "its figures are taken as they stand"
        units.warn_of_unread(table, column, words, f"{HARMLESS}|{MONEY}|{COST}", reading)
        values.append(figures(table, column) * (multiple or 1))
        scaled = scaled or multiple is not None
    titles = " ".join(str(cell) for row in table.grid.rows[: table.header] for cell in row)
    if not scaled and (said := IN_TITLE.search(titles)):
        warn(
            f"{table.grid.origin}: a title says {said[0]!r}, but costs are taken as they stand; "
            "to multiply them, say so in their headings, as in cost (thousands)"
        )
    if len({SIGNS.get(sign, "$" if "$" in sign else sign) for sign in currencies}) > 1:
        listed = " and ".join(sorted(sign.upper() for sign in currencies))
        warn(f"{table.grid.origin}: has costs in {listed}, which are compared as one currency")
    return np.column_stack(values)


def effects(table: Table, columns: Sequence[str], names: Sequence[str] = ()) -> np.ndarray:
    """A column for each of `columns`. `names` are their strategies."""
    measures = set()
    for column, name in zip(columns, names or [""], strict=True):
        words = _said(table, column, name)
        reading = "its figures are taken as they stand, and more is better"
        units.warn_of_unread(table, column, words, f"{HEALTH}|{HARMLESS}", reading)
        measures.add(units.factor_in(words, {EFFECTS[1]: 1, EFFECTS[2]: 2})[0])
    if len(measures - {None}) > 1:
        warn(f"{table.grid.origin}: has effects in QALYs and in life-years, which are compared")
    return np.column_stack([figures(table, column) for column in columns])


def _said(table: Table, column: str, strategy: str) -> str:
    """What a heading says of its figures, apart from the name of their strategy."""
    heading = table.heading(column)
    if not strategy:
        return units.words_of(heading if _is_usual(heading, column) else remark(heading))
    return units.words_of(remark(re.sub(re.escape(strategy), "", heading, count=1, flags=re.I)))


def _is_usual(heading: str, column: str) -> bool:
    key = heading_key(BRACKETS.sub("", heading))
    return any(re.fullmatch(pattern, key) for pattern in SYNONYMS[column])


def strategy_columns(table: Table, asked: Sequence[str] | None) -> dict[str, tuple[str, str]]:
    """Each strategy's columns of cost and of effect: those `asked` for, or else every pair."""
    # The usual headings first, since beside them a drug_cost or a total_cost_old is a parameter.
    for freely, measure in product((False, True), EFFECTS):
        spent, gained = _named(table, COST, freely), _named(table, measure, freely)
        if pairs := _paired(spent, gained):
            break
    if not pairs:
        raise InputError(
            f"{table.grid.origin}: needs the columns cost_NAME and effect_NAME for each strategy, "
            f"or draw, strategy, cost and effect; it has {', '.join(table.columns[:30])}"
        )
    if asked:
        return {
            spelt: pairs[spelt] for name in asked for spelt in [spelt_as("strategy", name, pairs)]
        }
    used = {column for pair in pairs.values() for column in pair}
    spare = [column for column in table.columns if column not in used]
    lone = [(column, f"cost_{name}") for column, name in gained.items() if column in spare]
    for column, name in spent.items():
        if column in spare and _like_a_strategy(table, column, name, spare, pairs):
            lone.append((column, f"effect_{name}"))
    for column, partner in lone:
        others = [other for other in spare if other != column]
        near = "".join(f" (is it {c!r}?)" for c in get_close_matches(partner, others, 1, 0.8))
        warn(
            f"{table.grid.origin}: {column!r} is taken for a parameter, not a strategy, since "
            f"there is no {partner!r}{near}; if that is right, name the strategies with "
            "--strategy or `strategies`"
        )
    return pairs


def _named(table: Table, kind: str, freely: bool) -> dict[str, str]:
    """The columns of a kind, such as cost_old or "Cost (old)", with their strategies' names."""
    layouts = [rf"(?:{kind}) ?[(\[]([^()\[\]]+)[)\]]", rf"(?:{kind}){SEPARATOR}(.+)"]
    if freely:
        total = rf"(?:(?:{QUALIFIERS})[\W_]+)*(?:{kind})"
        layouts += [
            rf"{total}{SEPARATOR}(.+)",
            rf"(.+?)(?:{SEPARATOR}| ?\(){total}\)?(?: ?[(\[].*)?",
        ]
    columns: dict[str, str] = {}
    for column in table.columns:
        heading = table.heading(column)
        tried = product((_bare(heading), heading), layouts)
        if parts := next(
            filter(None, (re.fullmatch(layout, text, re.I) for text, layout in tried)), None
        ):
            first = columns.setdefault(parts[1], column)
            if first != column:
                warn(f"{table.grid.origin}: {parts[1]} is read from {first!r}, not {column!r}")
    return {column: name for name, column in columns.items()}


def _bare(heading: str) -> str:
    """A heading without its brackets, if they hold only units, and so no part of a name."""
    words = units.factor_in(re.sub(MONEY, " ", units.words_of(remark(heading))), units.MULTIPLES)[1]
    return (
        heading
        if units.unread(words, f"{HEALTH}|{HARMLESS}")
        else BRACKETS.sub("", heading).strip()
    )


def _paired(spent: dict[str, str], gained: dict[str, str]) -> dict[str, tuple[str, str]]:
    """Match names as they are, or failing that without their case, spacing and brackets."""

    def loose(name: str) -> str:
        bare = BRACKETS.sub("", name)
        return heading_key(bare) + "".join(re.findall(r"[<>≤≥+]|^-|-$", bare))

    exact = {name: column for column, name in spent.items()}
    left = [name for name in exact if name not in gained.values()]
    pairs = {}
    for column, name in gained.items():
        if name in exact:
            pairs[name] = exact[name], column
        elif len(alike := [other for other in left if loose(other) == loose(name)]) == 1:
            left.remove(alike[0])
            bare = BRACKETS.sub("", name).strip()
            shown = name if bare in pairs or bare in gained.values() else bare
            pairs[shown] = exact[alike[0]], column
    return pairs


def _like_a_strategy(
    table: Table, column: str, name: str, spare: list[str], pairs: dict[str, tuple[str, str]]
) -> bool:
    """Whether a cost with no effect beside it seems to be a strategy's, and not a unit price.

    It does if another heading is nearly that of its effect, or if it is as large as a total cost.
    """
    wanted = [heading_key(f"{measure}_{name}") for measure in ("effect", "qaly", "ly")]
    keys = [heading_key(BRACKETS.sub("", other)) for other in spare if other != column]
    if any(get_close_matches(key, keys, 1, 0.85) for key in wanted):
        return True
    if not cells.is_number(table.cells(column)[0]):
        return False
    totals = [np.abs(figures(table, cost)).mean() for cost, _ in pairs.values()]
    return bool(np.abs(figures(table, column)).mean() >= min(totals) > 0)
