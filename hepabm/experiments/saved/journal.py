"""The outcomes of an experiment's tasks, in order, kept on disk so that it can resume.

An experiment asks for the same tasks in the same order every time, whatever the workers. So it
resumes by starting again, and being handed what it has already done.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from hepabm.experiments.saved.files import atomic

SAVE_SECONDS = 1.0

Arrays = dict[str, np.ndarray]


class Journal:
    """Each file holds consecutive outcomes, and is named for the number of its first."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._saved = 0
        self._unsaved: list[Arrays] = []
        self._due = 0.0

    def replay(self) -> Iterator[Arrays]:
        """Yield what was saved, as far as it is whole. Exhaust this before adding to it."""
        while outcomes := self._read(self._next_file()):
            self._saved += len(outcomes)
            yield from outcomes

    def add(self, outcome: Arrays) -> None:
        self._unsaved.append(outcome)
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if not self._unsaved:
            return
        arrays: dict = {
            f"{i}.{name}": array
            for i, outcome in enumerate(self._unsaved)
            for name, array in outcome.items()
        }
        with atomic(self._next_file()) as file:
            np.savez(file, **arrays)
        self._saved, self._unsaved = self._saved + len(self._unsaved), []
        self._due = time.monotonic() + SAVE_SECONDS

    def _next_file(self) -> Path:
        return self._folder / f"{self._saved:09}.npz"

    @staticmethod
    def _read(path: Path) -> list[Arrays]:
        outcomes: dict[str, Arrays] = defaultdict(dict)
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                for key in arrays:
                    number, _, name = key.partition(".")
                    outcomes[number][name] = arrays[key]
        except (OSError, ValueError, EOFError, BadZipFile):
            return []  # absent or damaged: the work is done again
        return list(outcomes.values())
