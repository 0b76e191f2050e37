"""Blood groups, and the rules on who may have which liver."""

from typing import Literal

BLOOD_GROUPS = ("A", "B", "AB", "O")
SUITS = {"A": {"A", "AB"}, "B": {"B", "AB"}, "AB": {"AB"}, "O": {"A", "B", "AB", "O"}}

Blood = Literal["A", "B", "AB", "O"]
Rule = Literal["compatible", "identical", "identical_first", "restricted_o"]


def tier(rule: Rule, liver: str, patient: str, urgent: bool, high_score: bool) -> int | None:
    """Where a patient stands for a liver: lower tiers go first, and None never gets it."""
    same = liver == patient
    if patient not in SUITS[liver] or (rule == "identical" and not same):
        return None
    excepted = patient == "B" and (urgent or high_score)
    if rule == "restricted_o" and liver == "O" and not (same or excepted):
        return None
    return 2 * (not urgent) + (rule == "identical_first" and not same)
