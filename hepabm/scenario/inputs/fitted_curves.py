"""Put the curves that `hepabm fit` wrote into a scenario, with their parameters and priors."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any
from unicodedata import normalize

from pydantic import Field

from hepabm.files.errors import unknown
from hepabm.files.text import read_text
from hepabm.files.warnings import warn
from hepabm.scenario.changes import merge, merge_each
from hepabm.scenario.language.fields import Section, evaluate, validate

MAX_BYTES = 20_000_000
NEAR = 0.1  # of a covariate's range: a value this far outside it is no slip
EFFECT = "effect"  # in a curve's formulas, the sum of its covariates' effects
NAMING = ("fitted", "family", "covariates")
WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")


class Observed(Section):
    """One group's Kaplan-Meier curve, of which the fitted curve is the tail."""

    covariates: dict[str, Any] = Field(default_factory=dict)
    kaplan_meier: dict[str, Any]
    parameters: dict[str, dict[str, Any]] = Field(default_factory=dict)


class CurveFile(Section):
    curve: dict[str, dict[str, Any]]
    # A covariate's coefficient, or one for each of its labels; the reference label has "0".
    covariates: dict[str, str | dict[str, str]] = Field(default_factory=dict)
    parameters: dict[str, dict[str, Any]] = Field(default_factory=dict)
    priors: dict[str, dict[str, Any]] = Field(default_factory=dict)
    observed: tuple[Observed, ...] = ()
    family: str = ""
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)  # of numeric covariates
    others: dict[str, "CurveFile"] = Field(default_factory=dict)  # the other families, by name

    def of_family(self, family: Any, prefix: str) -> tuple["CurveFile", str]:
        """That family's fit, and the prefix of its parameters' names."""
        if family is None or family == self.family:
            return self, prefix
        if not self.others:
            raise ValueError(
                f"family: the file has no {family!r}; write it anew, with more families"
            )
        if not isinstance(family, str) or family not in self.others:
            raise ValueError(unknown("fitted family", str(family), [self.family, *self.others]))
        return self.others[family], f"{prefix}_{family}"

    def extrapolations(self, covariates: Mapping[str, Any], parameters: Any) -> Iterator[str]:
        """The covariates whose numbers nobody in the data came near."""
        for name, (low, high) in self.ranges.items():
            value = _worked_out(covariates.get(name), parameters)
            if value is not None and abs(value - (low + high) / 2) > (0.5 + NEAR) * (high - low):
                yield (
                    f"covariates: {name} is {value:g}, but was from {low:g} to {high:g} in the "
                    "data; check its coding and its unit"
                )

    def at(self, written: Any, prefix: str) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """The distribution for these covariates, and the sections that a scenario must gain."""
        values = covariate_values(written, self.covariates)
        curve, parameters = self.curve, self.parameters
        if self.observed:
            matching = [entry for entry in self.observed if entry.covariates == values]
            if not matching:
                raise ValueError(f"covariates: nobody in the data had {values}; choose others")
            curve = {"kaplan_meier": matching[0].kaplan_meier | {"tail": curve}}
            parameters = parameters | matching[0].parameters
        names = {name: f"{prefix}_{name}" for name in parameters}
        terms = []
        for covariate, entry in self.covariates.items():
            value = values[covariate]
            if isinstance(entry, str):
                terms.append(f"{_renamed(entry, names)} * ({value})")
            else:  # every label's coefficient stands in the sum, as all are drawn together
                terms += [f"{_renamed(b, names)} * {int(x == value)}" for x, b in entry.items()]
        effect = " + ".join(term for term in terms if not term.startswith("0 *"))
        priors = {
            f"{prefix}_{label}": _renamed(entry, names) for label, entry in self.priors.items()
        }
        sections = {"parameters": {names[n]: entry for n, entry in parameters.items()}}
        return _renamed(curve, names | {EFFECT: f"({effect})"}), sections | {"priors": priors}


def covariate_values(written: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each covariate. `known` has each one's labels, or else is text."""
    if not isinstance(written, Mapping):
        raise ValueError('covariates: must be a table, such as { arm = "new", age = 60 }')
    for name in written.keys() - known.keys():
        raise ValueError(f"covariates: {unknown('covariate', name, known)}")
    values = {}
    for name, labels in known.items():
        numeric = isinstance(labels, str)
        if name not in written:
            choices = "a number" if numeric else f"one of {', '.join(labels)}"
            raise ValueError(f"covariates: the curve depends on {name}; give it {choices}")
        value = written[name]
        if numeric:
            values[name] = int(value) if isinstance(value, bool) else value
            continue
        text = f"{value:.15g}" if isinstance(value, float) else normalize("NFKC", str(value))
        alike = [label for label in labels if label.casefold() == text.casefold()]
        if text not in labels and len(alike) != 1:
            raise ValueError(f"covariates: {name}: {unknown('label', text, labels)}")
        values[name] = text if text in labels else alike[0]
    return values


def identifier(text: str) -> str:
    """Text as a name that may stand in arithmetic."""
    letters = (
        x if f"a{x}".isidentifier() and x.isalnum() else " " for x in normalize("NFKC", text)
    )
    name = "_".join("".join(letters).split())
    return name if name.isidentifier() else f"_{name}"


def with_curves_read(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace each { fitted = "NAME.toml" }. Its parameters join the scenario's, as NAME_..."""
    reader = CurveReader(folder, data.get("parameters"))
    analyses = data.get("analyses")
    scenario = reader.read({key: part for key, part in data.items() if key != "analyses"})
    if not isinstance(analyses, dict):
        return data | scenario
    named, analyses = dict(reader.named), dict(analyses)
    for name, changes in analyses.items():
        if isinstance(changes, dict):
            changes, place = dict(changes), ("analyses", str(name))
            swaps = _swaps(changes.pop("families", {}), named, ".".join(place))
            analyses[name] = reader.read(reduce(merge, [*swaps, changes]), place)
    return data | scenario | {"analyses": analyses}


class CurveReader:
    """Reads the curves that one scenario names."""

    def __init__(self, folder: Path, parameters: Any) -> None:
        self._folder, self._parameters = folder, parameters
        self._files: dict[str, CurveFile] = {}
        self.named: dict[tuple[str, ...], dict[str, Any]] = {}  # how each place names its curve

    def read(self, data: dict[str, Any], place: tuple[str, ...] = ()) -> dict[str, Any]:
        """A scenario, or changes to one, with its curves and their parameters written out."""
        gained: dict[str, dict[str, Any]] = {"parameters": {}, "priors": {}}
        data = self._replaced(data, place, gained)
        for section, entries in gained.items():
            if entries and isinstance(written := data.get(section, {}), dict):
                data[section] = dict.fromkeys(written) | merge_each(entries, written)
        return data

    def _replaced(self, part: Any, place: tuple[str, ...], gained: dict[str, Any]) -> Any:
        if not isinstance(part, dict):
            return part
        part = {key: self._replaced(x, (*place, str(key)), gained) for key, x in part.items()}
        if not (isinstance(name := part.get("fitted"), str) and name.lower().endswith(".toml")):
            return part
        naming = self.named[place] = {key: part.pop(key) for key in NAMING if key in part}
        try:
            file, prefix = _curve_file(self._folder / name), identifier(Path(name).stem)
            if self._files.setdefault(prefix, file) != file:
                raise ValueError(f"another curve's file is also called {prefix}; rename one")
            fit, prefix = file.of_family(naming.get("family"), prefix)
            curve, sections = fit.at(covariates := naming.get("covariates", {}), prefix)
            for section, entries in sections.items():
                for key, entry in entries.items():
                    if gained[section].setdefault(key, entry) != entry:
                        raise ValueError(f"another curve also has {key}; rename one's file")
        except ValueError as fault:
            raise ValueError(f"{'.'.join(place)}: {fault}") from None
        for text in file.extrapolations(covariates, self._parameters):
            warn(f"{'.'.join(place)}: {text}")
        for family in curve.keys() & part.keys():
            raise ValueError(f"{'.'.join(place)}: give fitted or {family}, not both")
        return curve | part


def _swaps(families: Any, named: Mapping[tuple[str, ...], Any], place: str) -> Iterator[Any]:
    """The changes that give another family to each curve from these files, in every strategy."""
    if not isinstance(families, dict):
        raise ValueError(f'{place}.families: give each file its family, as in {{ os = "weibull" }}')
    stems = {where: Path(naming["fitted"]).stem for where, naming in named.items()}
    for file, family in families.items():
        if (stem := str(file).removesuffix(".toml")) not in stems.values():
            cause = unknown("fitted curve", stem, sorted({*stems.values()}))
            raise ValueError(f"{place}.families: {cause} (it must be named in this same file)")
        for where in (where for where in stems if stems[where] == stem):
            change = named[where] | {"family": family}
            yield reduce(lambda inner, key: {key: inner}, reversed(where), change)


def _worked_out(value: Any, parameters: Any) -> float | None:
    """None, if it takes more than the plain numbers among the file's own parameters."""
    with suppress(ValueError, AttributeError, KeyError):
        if not isinstance(value, str):
            return evaluate(value, {})
        formulas = {
            n: p["value"] if isinstance(p, dict) else p for n, p in (parameters or {}).items()
        }
        return evaluate(value, {n: x for n, x in formulas.items() if type(x) in (int, float)})
    return None


def _curve_file(path: Path) -> CurveFile:
    text = read_text(path, MAX_BYTES)
    try:
        return validate(CurveFile, tomllib.loads(text))
    except (ValueError, RecursionError) as fault:
        raise ValueError(f"{path}: is not a curve as `hepabm fit` writes one: {fault}") from None


def _renamed(part: Any, names: Mapping[str, str]) -> Any:
    if isinstance(part, dict):
        return {key: _renamed(entry, names) for key, entry in part.items()}
    if isinstance(part, list):
        return [_renamed(entry, names) for entry in part]
    return WORD.sub(lambda w: names.get(w[0], w[0]), part) if isinstance(part, str) else part
