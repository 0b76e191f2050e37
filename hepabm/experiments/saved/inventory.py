"""Which files in a folder are a saved run's own, and whether they are as it wrote them."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from hepabm.files.writing import atomic

INVENTORY = "hepabm-files.json"

# Each file's checksum; None while it is being written, or if the run kept no checksums.
Inventory = Mapping[str, str | None]


def checksum(path: Path) -> str:
    """SHA-256, but for line endings, which version control changes between systems."""
    with path.open("rb") as file:
        if path.suffix == ".npz":
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256()
        while block := file.read(2**20) + file.readline(2**20):
            digest.update(block.replace(b"\r\n", b"\n"))
        return digest.hexdigest()


def read_inventory(folder: Path) -> Inventory | None:
    """None, if there is none that can be trusted."""
    try:
        files = json.loads((folder / INVENTORY).read_bytes())["sha256"]
        return files if files.keys() and all(Path(name).name == name for name in files) else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def write_inventory(folder: Path, files: Inventory) -> None:
    with atomic(folder / INVENTORY) as file:
        file.write(json.dumps({"sha256": files}, indent=1).encode())


def missing(folder: Path, files: Inventory) -> list[str]:
    return [name for name in files if not (folder / name).is_file()]


def edited(folder: Path, files: Inventory) -> list[str]:
    return [
        name
        for name, written in files.items()
        if written and (folder / name).is_file() and checksum(folder / name) != written
    ]
