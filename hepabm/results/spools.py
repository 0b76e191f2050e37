"""Arrays with a row for each replication, which go to a temporary file once they are long.

Such an array is the file mapped into memory. Read by `blocks`, little of it is there at once.
"""

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from hepabm.economics.estimates import pooled_mean_and_se
from hepabm.files.warnings import warn

IN_MEMORY = 16 * 2**20  # bytes of one array
BLOCK = 4 * 2**20

Derive = Callable[[np.ndarray], np.ndarray]  # from some rows to as many rows


class Spool:
    """An array that grows along its first axis."""

    def __init__(self, most: float | None = None) -> None:
        self._room = IN_MEMORY if most is None else most
        self._parts: list[np.ndarray] = []
        self._file: IO[bytes] | None = None
        self._filed = 0  # rows, which come before the parts

    def add(self, rows: np.ndarray) -> None:
        self._parts.append(rows)
        self._room -= rows.nbytes
        if self._room < 0:
            try:
                self._spill()
            except OSError as fault:
                self._room = math.inf
                warn(
                    "replications are kept in memory, as a temporary file cannot hold them "
                    f"({fault.strerror}); to spare it, set TMPDIR to a folder with more room"
                )

    def _spill(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)  # its mappings outlive this
            self._dtype, self._row = self._parts[0].dtype, self._parts[0].shape[1:]
        self._file.seek(0, os.SEEK_END)  # on Windows, mapping a file rewinds it
        while self._parts:
            left = memoryview(self._parts[0].astype(self._dtype, casting="safe").tobytes())
            while left:
                left = left[self._file.write(left) :]
            self._filed += len(self._parts.pop(0))

    def array(self) -> np.ndarray:
        """The rows so far."""
        if not (self._file and self._filed):
            self._parts = [np.concatenate(self._parts)]
            return self._parts[0]
        filed = np.ndarray((self._filed, *self._row), self._dtype, _Pages(self._file.fileno(), 0))
        return np.concatenate([filed, *self._parts]) if self._parts else filed


class _Pages(mmap.mmap):
    """A mapping that is known to be shared with its file, so that dropping a page loses nothing."""


def blocks(array: np.ndarray) -> Iterator[np.ndarray]:
    """Consecutive rows. Where a block ends depends only on the shape, so rounding does too."""
    pages = array.base
    while isinstance(pages, np.ndarray):
        pages = pages.base
    step = max(BLOCK // max(array[:1].nbytes, 1), 1)
    for first in range(0, len(array), step):
        yield array[first : first + step]
        if isinstance(pages, _Pages) and hasattr(mmap, "MADV_DONTNEED"):
            pages.madvise(mmap.MADV_DONTNEED)


def gathered(array: np.ndarray, derive: Derive) -> np.ndarray:
    """`derive(array)` as a new array, reading `array` a block at a time."""
    like = derive(array[:0])
    whole, first = np.empty((len(array), *like.shape[1:]), like.dtype), 0
    for rows in blocks(array):
        whole[first : first + len(rows)] = derive(rows)
        first += len(rows)
    return whole


def estimated(array: np.ndarray, derive: Derive) -> tuple[np.ndarray, np.ndarray]:
    """`mean_and_se(derive(array))`, reading `array` a block at a time."""
    return pooled_mean_and_se(map(derive, blocks(array)))
