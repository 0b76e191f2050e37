"""Centres and labels that look like two spellings of one, and weights that were forgotten."""

from collections import Counter
from collections.abc import Iterable, Iterator

from hepabm.scenario.lint import Lint, LintKind, misspelt
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.rates import as_steps

FAR = 10  # a weight this many times another's is on another scale
MOST_LABELS = 300  # to compare in pairs


def name_lints(programme: Programme) -> Iterator[Lint]:
    yield from _of_centres(programme)
    yield from _of_weights(programme)
    context = programme.context
    for trait, labels in context.centre_traits.items():
        for label, meant in _variants(x for x in labels.values() if isinstance(x, str)):
            centre = next(name for name in labels if labels[name] == label)
            yield _second_label(("centres", centre, "traits", trait), label, meant)
    seen: dict[tuple[str, str], str] = {}
    for name in programme.groups:
        for trait, drawn in context.drawn[name].items():
            options = drawn.how if isinstance(drawn.how, dict) else ()
            for label in (option for option in options if isinstance(option, str)):
                if (meant := seen.setdefault((trait, _folded(label)), label)) != label:
                    yield _second_label(("groups", name, "traits", trait), label, meant)


def _second_label(place: tuple[str, ...], label: str, meant: str) -> Lint:
    text = f"{label!r} and {meant!r} count as two labels; did you mean {meant!r}?"
    return Lint(place, text, LintKind.SLIP)


def _folded(name: str) -> str:
    return "".join(name.casefold().replace("_", " ").split())


def _variants(labels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each label that looks like a slip for a commoner or an earlier one, and that other."""
    counts = Counter(labels)
    usual: dict[str, str] = {}
    for label, count in counts.most_common():
        if (meant := usual.setdefault(_folded(label), label)) != label:
            yield label, meant
        elif count == 1 and not label.isupper() and len(counts) <= MOST_LABELS:
            # One letter for another is how real names differ, as Iceland and Ireland do.
            for other in (other for other in counts if counts[other] > 1):
                retyped = len(label) != len(other) or sorted(label) == sorted(other)
                if retyped and len(other) > 3 and misspelt(label, other):
                    yield label, other


def _of_centres(programme: Programme) -> Iterator[Lint]:
    by_name: dict[str, str] = {}
    by_place: dict[tuple[float, float], str] = {}
    for name, centre in (programme.centres or {}).items():
        meant = by_name.setdefault(_folded(name), name)
        neighbour = by_place.setdefault(centre.at, name)
        if meant == name and not name.isupper() and misspelt(name, neighbour):  # codes are alike
            meant = neighbour
        if meant != name:
            text = f"is a second centre beside {meant!r}, which stays; did you mean {meant!r}?"
            yield Lint(("centres", name), text, LintKind.SLIP)


def _of_weights(programme: Programme) -> Iterator[Lint]:
    centres = programme.centres or {}
    for key in ("referrals", "livers"):
        lacking = [name for name, centre in centres.items() if key not in centre.model_fields_set]
        written = (centre for centre in centres.values() if key in centre.model_fields_set)
        weights = [x for centre in written if (x := max(as_steps(getattr(centre, key)).values))]
        if lacking and len(weights) > 1 and (min(weights) >= FAR or sum(weights) <= 1 + 1e-9):
            text = (
                f"has no {key}, so its weight is 1 beside others of {min(weights):g} to "
                f"{max(weights):g}; give it one, as in {key} = 0"
            )
            yield Lint(("centres", lacking[0]), text, LintKind.SLIP)
