"""Lints that compare strategies: two that are one model, and two that cannot be compared."""

from collections.abc import Iterator, Mapping
from operator import itemgetter
from pkgutil import resolve_name
from typing import Any

from hepabm.scenario.differences import differences
from hepabm.scenario.lint import Lint, LintKind
from hepabm.scenario.sections.kinds import HEAD_STARTS
from hepabm.scenario.sections.parameters import Parameter
from hepabm.scenario.variants import Variant

# Totals are sums over the years that these keys mark out.
SPAN = ("horizon", "burn_in", "counted_years", "count_existing")

Variants = Mapping[str, Variant]


def twins(
    variants: Variants, body: Mapping[str, Any], parameters: Mapping[str, Parameter]
) -> Iterator[Lint]:
    """Strategies that are one model, whatever an experiment does to the parameters."""
    if any(variant.definition.needs_agents for variant in variants.values()):
        return
    first_with: dict[str, str] = {}
    for name, variant in variants.items():
        changes = [
            (place, after)
            for place, _, after in differences(body, variant.body)
            if place[-1] not in ("life_strategy", "label", "description")
        ]
        for key, parameter in variant.overrides.items():
            if parameter.range or parameter.prior:  # it is there to be varied
                changes.append((("parameters", key), name))
            elif parameter.value != parameters[key].value:
                changes.append((("parameters", key), parameter.value))
        signature = repr((sorted(changes, key=itemgetter(0)), variant.starts))
        if (twin := first_with.setdefault(signature, name)) != name:
            text = f"is the same model as {twin!r}; `hepabm check` shows what each one changes"
            yield Lint(("strategies", name), text, LintKind.TWIN, ("strategies", twin))


def head_starts(variants: Variants, past: Variant | None, model: str) -> Iterator[Lint]:
    """Strategies that differ in the burn-in reach the present with different people."""
    (first, usual), *others = (
        (name, (past if past and variant.starts is not None else variant).definition)
        for name, variant in variants.items()
    )
    if not (getattr(usual, "count_existing", False) and getattr(usual, "burn_in", 0)):
        return
    for name, other in others:
        if place := resolve_name(HEAD_STARTS[model])(usual, other):
            text = (
                f"differs from {first!r} in {'.'.join(place)} during the burn-in too, so with "
                "count_existing they count different people, and the costs of the head start "
                "are left out; to begin a strategy at the present, give it starts = 0"
            )
            yield Lint(("strategies", name), text, LintKind.SLIP, ("strategies", first))


def late_starts(variants: Variants) -> Iterator[Lint]:
    """Strategies that start only once the last counted person has come."""
    for name, variant in variants.items():
        counted = getattr(variant.definition, "counted_years", None)
        if counted and variant.starts is not None and variant.starts >= counted:
            text = (
                f"is {variant.starts:g}, but counted_years is {counted:g}, so the yearly tables "
                "show no change, and only those who outlive them feel it; start it sooner"
            )
            yield Lint(("strategies", name, "starts"), text, LintKind.SLIP)


def different_years(variants: Variants) -> Iterator[Lint]:
    (first, usual), *others = variants.items()
    for key in SPAN:
        for name, variant in others:
            ours, theirs = (getattr(v.definition, key, None) for v in (variant, usual))
            if ours != theirs and not (ours and theirs and abs(ours - theirs) < 1e-9):
                a, b = ("not given" if x is None else f"{x:g}" for x in (ours, theirs))
                text = (
                    f"is {a}, but {b} under {first!r}, so their totals are over different "
                    "years and cannot be compared; give it once, for all the strategies"
                )
                yield Lint(("strategies", name, key), text, LintKind.SLIP, ("strategies", first))
