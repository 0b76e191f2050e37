"""Find the places where a scenario names a file of numbers."""

from pathlib import Path
from typing import Any

from hepabm.scenario.fields import validate


def with_tables_read(data: Any, folder: Path = Path(), place: tuple[str, ...] = ()) -> Any:
    """Put each age table's numbers in place of its file's name, so that a scenario stands alone."""
    if not isinstance(data, dict):
        return data
    is_life_table = place[-1:] == ("life_table",)
    if "file" not in data or not (is_life_table or place[-2:-1] == ("tables",)):
        return {key: with_tables_read(part, folder, (*place, key)) for key, part in data.items()}

    from hepabm.scenario.age_tables import AgeFile, LifeTableFile

    own = {key: data[key] for key in data if key == ("age" if is_life_table else "between")}
    rest = {key: data[key] for key in data if key not in own}
    try:
        return validate(LifeTableFile if is_life_table else AgeFile, rest).read(folder) | own
    except ValueError as fault:
        raise ValueError(f"{'.'.join(place)}: {fault}") from None
