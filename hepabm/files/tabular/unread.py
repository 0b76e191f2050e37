"""The rule for every reader of tables: a column that nothing reads is named in a warning.

The warning says what the column holds, and which of the inputs that the file lacks it may be.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple
from unicodedata import normalize

from hepabm.files.tabular import cells, dates
from hepabm.files.tabular.headings import BRACKETS, REMARKS, heading_key
from hepabm.files.tabular.table import Table
from hepabm.files.tabular.units import words_of
from hepabm.files.warnings import warn

SAMPLE = 1000  # the cells by which a column is judged
MOST_NAMED = 12
BLOOD = re.compile(
    r"(?:blood)?(?:group|type)?(a[12]?b|a[12]?|b|o|0)(?:rh)?d?(?:[+\-−–](?:ve)?|pos|neg|"
    r"positive|negative)?"
)
ANSWERS = {"yes", "y", "true", "t", "1", "no", "n", "false", "f", "0"}
IDENTIFIER = re.compile(r"(.*_)?(id|identifier)|(patient|donor|record)_?(id|no|number)|id_.*")
ROW_NUMBERS = re.compile(r"unnamed_0|index|row|row_?(no|number|names?)|obs")
EMPTY = "empty cells"
BLOOD_GROUPS, DATES, FLAGS, NUMBERS = "blood groups", "dates", "yes and no", "numbers"


class Role(NamedTuple):
    """An input that a column may have been meant for."""

    heading: str  # a pattern to search for among the words of a heading
    holds: tuple[str, ...] = ()  # what the cells must be, if that matters
    cure: str = ""  # in place of the usual advice to rename the column
    so: str = ""  # what follows from lacking it, as in ", so nobody is urgent"
    surely: str = "(?!)"  # a pattern for headings that settle it, whatever the cells are


BLOOD_ROLE = Role("", (BLOOD_GROUPS,), surely=r"\bab[o0]\b|blood ?(group|grp|type)")


def blood_group(label: str) -> str | None:
    """The ABO group that a label such as 0, a+ or "AB neg" names, if any."""
    match = BLOOD.fullmatch(re.sub(r"[\s()]|\.$", "", normalize("NFKC", label).casefold()))
    return match and re.sub("[12]", "", match[1]).replace("0", "o").upper()


def name_of(heading: str) -> str:
    """Body weight (kg) is body_weight."""
    words = words_of(BRACKETS.sub("", heading) or heading)
    return "_".join(re.findall(r"[^\W_]+", words))


def contents(column: Sequence[Any]) -> str:
    """What a column holds, in a few words."""
    filled = [cell for cell in column if not cells.is_missing(cell)][:SAMPLE]
    labels = list(dict.fromkeys(map(cells.as_text, filled)))

    def mostly(test: Callable[[Any], Any]) -> bool:
        return sum(bool(test(cell)) for cell in filled) > 0.8 * len(filled)

    if not filled:
        return EMPTY
    if {label.casefold() for label in labels} <= ANSWERS and len(labels) > (labels[0] in "01"):
        return FLAGS
    if mostly(cells.is_number):
        return NUMBERS
    # Grades and arms are called A and B too.
    if {"O", "AB"} & set(map(blood_group, labels)) and mostly(
        lambda cell: blood_group(cells.as_text(cell))
    ):
        return BLOOD_GROUPS
    if mostly(dates.is_date):
        return DATES
    return f"labels such as {labels[0][:30]!r}"


def likely_role(heading: str, holds: str, roles: Mapping[str, Role]) -> str | None:
    """The first of the `roles` that suits a column's heading and its `contents`."""
    words = words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    for name, role in roles.items():
        suits = re.search(role.heading, words) and (not role.holds or holds in role.holds)
        if suits or re.search(role.surely, words):
            return name
    return None


def warn_of_unread_columns(
    table: Table,
    read: Collection[str],
    roles: Mapping[str, Role],
    *,
    expected: str = "(?!)",
    leave_out: Collection[str] | None = None,
) -> None:
    """Name the columns that a reader has passed over.

    Notes, identifiers and empty columns are left in silence, as they could change no result.

    Args:
        table: The table as it was read.
        read: The columns that were used.
        roles: The reader's optional inputs. A column that looks like one that the table lacks
            has a warning to itself, which says how to have it read.
        expected: A pattern for the names of other columns that belong in such a file.
        leave_out: The headings that the user has said are not wanted; None if they cannot say.
    """
    lacking = {name: role for name, role in roles.items() if name not in read}
    unwanted, unexplained = set(map(heading_key, leave_out or ())), []
    for column in table.columns:
        heading = table.heading(column)
        name = name_of(heading)
        if column in read or {heading_key(heading), heading_key(name)} & unwanted:
            continue
        if REMARKS.fullmatch(name):
            continue
        holds = contents(table.cells(column))
        if role := likely_role(heading, holds, lacking):
            cure = lacking[role].cure or (
                f"there is no column `{role}`{lacking[role].so}; if it is {heading[:80]}, "
                f"say so with --column {role}=HEADING, or `columns`"
            )
            warn(table.about_heading(column, f"is over {holds}, which nothing reads; {cure}"))
        elif holds != EMPTY and not any(
            re.fullmatch(p, name) for p in (expected, IDENTIFIER, ROW_NUMBERS)
        ):
            unexplained.append(f"{heading[:80]!r} ({holds})")
    if unexplained:
        more = len(unexplained) - MOST_NAMED
        named = ", ".join(unexplained[:MOST_NAMED]) + f" and {more:,} more" * (more > 0)
        cure = "delete it" if leave_out is None else "name it with --leave-out, or `leave_out`"
        warn(
            f"{table.grid.origin}: nothing reads the column{'s' * (len(unexplained) > 1)} {named}; "
            f"if one is not needed, {cure}"
        )
