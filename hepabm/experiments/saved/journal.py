"""The outcomes of an experiment's tasks, in order, kept on disk so that it can resume.

An experiment asks for the same tasks in the same order every time, whatever the workers. So it
resumes by starting again, and being handed what it has already done. Each entry has the label of
its task and run, and is handed to no other: a task that was refused left no entry.
"""

import hashlib
import json
import time
from collections import defaultdict, deque
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from hepabm.files.writing import atomic, drafts_of

SAVE_SECONDS = 1.0
LABEL = "_task"
FILES = "[0-9]" * 9 + ".npz"

Arrays = dict[str, np.ndarray]


class Journal:
    """Each file holds consecutive entries, and is named for the number of its first."""

    def __init__(self, folder: Path, run: str) -> None:
        self._folder, self._run = folder, run
        self._first = 0
        self._entries: list[Arrays] = []  # of the present file, so far
        self._ahead: deque[Arrays] = deque()  # the rest of that file, still to be recalled
        self._adding = False
        self._due = 0.0

    def label(self, task: Any) -> Arrays:
        """A checksum of the task and the run, which is saved with the task's outcome."""
        text = json.dumps([self._run, task], default=_as_text)
        return {LABEL: np.frombuffer(hashlib.sha256(text.encode()).digest(), np.uint8)}

    def recall(self, task: Any) -> Arrays | None:
        """The next entry, if it is this task's."""
        if self._adding:
            return None
        if not self._ahead:
            self._start_next_file()
            self._ahead = deque(_read(self._file()))
        if self._ahead and np.array_equal(self._ahead[0].get(LABEL, ()), self.label(task)[LABEL]):
            self._entries.append(self._ahead.popleft())
            return self._entries[-1]
        return None

    def add(self, entry: Arrays) -> None:
        self._adding = True
        self._entries.append(entry)
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if not (self._adding and self._entries):
            return
        arrays: dict = {
            f"{i}.{name}": array
            for i, entry in enumerate(self._entries)
            for name, array in entry.items()
        }
        with atomic(self._file()) as file:
            np.savez(file, **arrays)
        self._start_next_file()
        self._due = time.monotonic() + SAVE_SECONDS

    def files(self) -> list[Path]:
        return list(self._folder.glob(FILES))

    def drop(self) -> None:
        for path in [*self.files(), *drafts_of(self._folder / FILES)]:
            path.unlink()
        with suppress(OSError):  # someone may keep files of their own here
            self._folder.rmdir()

    def _start_next_file(self) -> None:
        self._first, self._entries = self._first + len(self._entries), []

    def _file(self) -> Path:
        return self._folder / f"{self._first:09}.npz"


def _as_text(part: Any) -> str:
    return hashlib.sha256(part.tobytes()).hexdigest() if hasattr(part, "tobytes") else repr(part)


def _read(path: Path) -> list[Arrays]:
    entries: dict[str, Arrays] = defaultdict(dict)
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            for key in arrays:
                number, _, name = key.partition(".")
                entries[number][name] = arrays[key]
    except (OSError, ValueError, EOFError, BadZipFile):
        return []  # absent or damaged: the work is done again
    return list(entries.values())
