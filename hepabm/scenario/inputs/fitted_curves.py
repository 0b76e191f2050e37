"""Put the curves that `hepabm fit` wrote into a scenario, with their parameters and priors."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from unicodedata import normalize

from pydantic import Field

from hepabm.files.errors import unknown
from hepabm.files.text import read_text
from hepabm.scenario.changes import merge_each
from hepabm.scenario.language.fields import Section, validate

MAX_BYTES = 20_000_000
EFFECT = "effect"  # in a curve's formulas, the sum of its covariates' effects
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

    def at(self, given: Any, prefix: str) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """The distribution for these covariates, and the sections that a scenario must gain."""
        values = covariate_values(given, self.covariates)
        curve, parameters = self.curve, self.parameters
        if self.observed:
            found = [own for own in self.observed if own.covariates == values]
            if not found:
                raise ValueError(f"covariates: nobody in the data had {values}; choose others")
            curve = {"kaplan_meier": found[0].kaplan_meier | {"tail": curve}}
            parameters = parameters | found[0].parameters
        names = {name: f"{prefix}_{name}" for name in parameters}
        terms = []
        for covariate, own in self.covariates.items():
            value = values[covariate]
            if isinstance(own, str):
                terms.append(f"{_renamed(own, names)} * ({value})")
            else:  # every label's coefficient stands in the sum, as all are drawn together
                terms += [f"{_renamed(b, names)} * {int(x == value)}" for x, b in own.items()]
        effect = " + ".join(term for term in terms if not term.startswith("0 *"))
        priors = {f"{prefix}_{label}": _renamed(own, names) for label, own in self.priors.items()}
        sections = {"parameters": {names[n]: own for n, own in parameters.items()}}
        return _renamed(curve, names | {EFFECT: f"({effect})"}), sections | {"priors": priors}


def covariate_values(given: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each covariate. `known` has each one's labels, or else is text."""
    if not isinstance(given, Mapping):
        raise ValueError('covariates: must be a table, such as { arm = "new", age = 60 }')
    for name in given.keys() - known.keys():
        raise ValueError(f"covariates: {unknown('covariate', name, known)}")
    values = {}
    for name, labels in known.items():
        numeric = isinstance(labels, str)
        if name not in given:
            choices = "a number" if numeric else f"one of {', '.join(labels)}"
            raise ValueError(f"covariates: the curve depends on {name}; give it {choices}")
        value = given[name]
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
    gained: dict[str, dict[str, Any]] = {"parameters": {}, "priors": {}}
    files: dict[str, CurveFile] = {}

    def read(part: Any, place: tuple[str, ...]) -> Any:
        if not isinstance(part, dict):
            return part
        part = {key: read(own, (*place, str(key))) for key, own in part.items()}
        if not (isinstance(name := part.get("fitted"), str) and name.lower().endswith(".toml")):
            return part
        try:
            file, prefix = _curve_file(folder / name), identifier(Path(name).stem)
            if files.setdefault(prefix, file) != file:
                raise ValueError(f"another curve's file is also called {prefix}; rename one")
            curve, sections = file.at(part.pop("covariates", {}), prefix)
            for section, entries in sections.items():
                for key, entry in entries.items():
                    if gained[section].setdefault(key, entry) != entry:
                        raise ValueError(f"another curve also has {key}; rename one's file")
        except ValueError as fault:
            raise ValueError(f"{'.'.join(place)}: {fault}") from None
        for family in curve.keys() & part.keys():
            raise ValueError(f"{'.'.join(place)}: give fitted or {family}, not both")
        return curve | {key: own for key, own in part.items() if key != "fitted"}

    data = read(data, ())
    for section, entries in gained.items():
        if entries and isinstance(own := data.get(section, {}), dict):
            data[section] = dict.fromkeys(own) | merge_each(entries, own)
    return data


def _curve_file(path: Path) -> CurveFile:
    text = read_text(path, MAX_BYTES)
    try:
        return validate(CurveFile, tomllib.loads(text))
    except (ValueError, RecursionError) as fault:
        raise ValueError(f"{path}: is not a curve as `hepabm fit` writes one: {fault}") from None


def _renamed(part: Any, names: Mapping[str, str]) -> Any:
    if isinstance(part, dict):
        return {key: _renamed(own, names) for key, own in part.items()}
    if isinstance(part, list):
        return [_renamed(own, names) for own in part]
    return WORD.sub(lambda w: names.get(w[0], w[0]), part) if isinstance(part, str) else part
