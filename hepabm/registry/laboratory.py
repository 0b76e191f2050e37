"""Read laboratory values in the units that their headings name."""

import re

import numpy as np

from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, units
from hepabm.files.tabular.headings import remark
from hepabm.files.tabular.table import BOUND
from hepabm.files.warnings import warn
from hepabm.registry import scores

MICRO = r"μ|u|mc|micro"
PREFIXES = {MICRO: 1e-6, "m|milli": 1e-3, "": 1.0}
PER_LITRE = r" ?(?:/|per|\.)? ?(?:l|lit(?:re|er))(?:[-−]1)?"
PER_DECILITRE = r" ?(?:(?:/|per|\.)? ?(?:dl(?:[-−]1)?|100 ?ml)|%)"
# By unit: how many moles a litre, or grams a decilitre, it is.
MOLAR = {
    rf"(?:{prefix}) ?(?:(?:moles?|mol|eq){PER_LITRE}|molar|mol|m)": size
    for prefix, size in PREFIXES.items()
    if prefix
}
MASS = {
    rf"(?:{prefix}) ?gm?{volume}": size * share
    for prefix, size in PREFIXES.items()
    for volume, share in ((PER_DECILITRE, 1), (PER_LITRE, 0.1), (" ?/ ?ml", 100))
}


def _scaled(factors: dict[str, float], by: float) -> dict[str, float]:
    return {unit: factor * by for unit, factor in factors.items()}


def _by_mass_or_moles(name: str) -> dict[str, float]:
    factor = scores.MEASURES[name].si_factor
    return _scaled(MOLAR, 1e6 / factor) | _scaled(MASS, 1e3)


# By column and unit: how many conventional units it is.
UNITS = {
    "bilirubin": _by_mass_or_moles("bilirubin"),
    "creatinine": _by_mass_or_moles("creatinine"),
    "sodium": _scaled(MOLAR, 1e3),
    "albumin": MASS,
    "inr": {"ratio|inr|international normali[sz]ed ratio": 1.0},
    "age": _scaled(units.DAYS_IN, 1 / 365.25),
}
HARMLESS = "total|serum|plasma|blood|s|p|pt|na|value|level|units?|lab|listing|baseline|latest|last"
_UNIT_KEY = rf"(in)?(({MICRO}|m)?(mol|eq|g)(per)?(d?l)?|[μum]m|si)?"
# Other headings, such as "Total bilirubin, µmol/L".
SYNONYMS = {
    name: [rf"(total|serum|plasma|s|p)*{name}(total)?{_UNIT_KEY}"]
    for name in ("bilirubin", "creatinine", "sodium", "albumin")
} | {"inr": ["(p|pt)inr"], "age": ["age(in)?(years|months|days)"]}


def measurements(table: Table, name: str, system: str) -> np.ndarray:
    """A column in conventional units. A unit in its heading comes before the user's `system`."""
    values = table.numbers(name, missing=True, bounds=True)
    _warn_of_bounds(table, name)
    heading, measure = _heading(table, name), scores.MEASURES[name]
    if name == "age":
        factor = _years_in_unit(table)
    else:
        factor = units.sole_factor(table, name, heading, UNITS[name])
    rest = units.factor_in(remark(heading), UNITS[name])[1]
    if factor is None:
        factor = units.factor_in(heading, {"si": 1 / measure.si_factor, "conventional": 1})[0]
    rest = units.without(rest, "si|conventional")
    if factor is None and (units.unread(rest, HARMLESS) or re.search("mol|/", heading)):
        known = " or ".join(dict.fromkeys([measure.unit or "ratio", measure.si_unit or "ratio"]))
        cause = f"names no unit that is known for {name}; give it in {known}, and head it so"
        raise InputError(table.about_heading(name, cause))
    units.warn_of_unread(table, name, rest, HARMLESS, f"the column is read as {name}")
    if factor is None:
        values, wrong, rule = scores.conventional(name, values, system == "si")
    else:
        # Rounded, so that 216 months are 18 years.
        converted = np.round(np.clip(values, -1e30, 1e30) * factor, 10)
        values, wrong, _ = scores.conventional(name, converted, si=False)
        rule = f"must be from {measure.low / factor:g} to {measure.high / factor:g}"
        rule += " in the unit of its heading"
    if wrong.any():
        row = int(wrong.argmax())
        if name == "age" and 0 <= values[row] < measure.low:
            rule = "is a child's, and MELD 3.0 begins at 12; give their PELD in a column `score`"
        raise table.error(row, name, rule)
    return values


def years(table: Table) -> np.ndarray:
    """The ages, however young."""
    return table.numbers("age", missing=True, bounds=True) * (_years_in_unit(table) or 1)


def _years_in_unit(table: Table) -> float | None:
    days = units.days_in(table, "age")
    return days * (1 / 365.25) if days else units.factor_in(_heading(table, "age"), UNITS["age"])[0]


def _heading(table: Table, name: str) -> str:
    """With a space before a unit that follows the name at once, as in AlbuminGL."""
    return re.sub(rf"({name}(?:total)?(?:in)?|(?=μ))", r"\1 ", units.words_of(table.heading(name)))


def _warn_of_bounds(table: Table, name: str) -> None:
    rows = [i for i, cell in enumerate(table.cells(name)) if BOUND.match(str(cell))]
    if rows:
        more = f", as are {len(rows) - 1:,} more" if len(rows) > 1 else ""
        warn(table.about(rows[0], name, f"is read as the limit itself{more}"))
