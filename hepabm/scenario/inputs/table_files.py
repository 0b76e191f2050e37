"""Find the places where a scenario names a file of numbers."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from hepabm.scenario.inputs.fitted_curves import with_curves_read
from hepabm.scenario.language.fields import validate

TABLES = (("population",), ("centres",))
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def with_tables_read(data: Any, folder: Path = Path(), place: tuple[str, ...] = ()) -> Any:
    """Put each table's numbers in place of its file's name, so that a scenario stands alone."""
    if isinstance(data, str) and place[-1:] in TABLES and data.lower().endswith(SUFFIXES):
        raise ValueError(f'{".".join(place)}: name its file as {{ file = "{data}" }}')
    if not isinstance(data, dict):
        return data
    if _names_centres(data, place):
        try:
            return resolve_name("hepabm.registry.centre_files:read_centres")(data, folder)
        except ValueError as fault:
            raise ValueError(f"{'.'.join(place)}: {fault}") from None
    if not place:
        data = with_curves_read(data, folder)
    if "file" not in data or not (reader := _reader(place)):
        return {key: with_tables_read(part, folder, (*place, key)) for key, part in data.items()}

    section, kept = reader
    own = {key: data[key] for key in data if key == kept}
    rest = {key: data[key] for key in data if key not in own}
    try:
        return validate(resolve_name(f"hepabm.{section}"), rest).read(folder) | own
    except ValueError as fault:
        raise ValueError(f"{'.'.join(place)}: {fault}") from None


def _names_centres(data: dict[str, Any], place: tuple[str, ...]) -> bool:
    """A centre that is called `file` is a table."""
    named = any(isinstance(data.get(key), str | list) for key in ("file", "files"))
    return named and place[-1:] == ("centres",)


def _reader(place: tuple[str, ...]) -> tuple[str, str | None] | None:
    """The section that reads a file named at this place, and the key that is not about the file."""
    match place:
        case ("priors", _, "draws"):
            return "scenario.inputs.draw_files:DrawsFile", None
        case (*_, "life_table"):
            return "survival.age_tables:LifeTableFile", "age"
        case (*_, "tables", _) | (*_, "severity", "utility") | (*_, "sexes", _, "utility"):
            return "survival.age_tables:AgeFile", None
        case (*_, "livers", "recorded"):
            return "registry.scenario_files:LiversFile", None
        case (*_, "recorded"):
            return "registry.scenario_files:CandidatesFile", None
        case (*_, "livers", "population"):
            return "registry.population_files:LiverPopulationFile", None
        case (*_, "population"):
            return "registry.population_files:PopulationFile", None
    return None
