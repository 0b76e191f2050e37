"""What each experiment found, in a few sentences and tables: for the terminal and for a page."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from hepabm.report.digests.parts import Digest


def digest(findings: Any) -> Digest:
    """Each class of findings has the module of its name here."""
    brief = resolve_name(f"{__name__}.{type(findings).__name__.lower()}:digest")(findings)
    return replace(brief, warnings=[*dict.fromkeys([*findings.warnings, *brief.warnings])])
