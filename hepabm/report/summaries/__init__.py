"""A summary of each kind of findings, which can be shown as text or as HTML."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from hepabm.report.summaries.parts import Summary


def summary_of(findings: Any) -> Summary:
    """Each class of findings is summarised by the module here that has its name."""
    kind = next(
        parent for parent in type(findings).__mro__ if parent.__module__.startswith("hepabm.")
    )
    brief = resolve_name(f"{__name__}.{kind.__name__.lower()}:summary_of")(findings)
    warnings = [*dict.fromkeys([*findings.warnings, *brief.warnings])]
    caveat = getattr(getattr(findings, "scenario", None), "caveat", "")
    return replace(brief, warnings=warnings, caveat=caveat and f"Caveat: {caveat}")


def summarise(findings: Any) -> str:
    return summary_of(findings).as_text()
