"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

QUIET_SECONDS = 1.0
LOG_SECONDS = 5.0


@contextmanager
def progress_bar(
    noun: str, total: int | None, show: bool | None
) -> Iterator[Callable[[float], None]]:
    """Yield a function that counts work done. `show=None` shows it only where someone watches."""
    bar: Progress | None = None
    so_far, due = 0.0, time.monotonic() + QUIET_SECONDS

    def advance(done: float) -> None:
        nonlocal bar, so_far, due
        so_far += done
        if bar:
            bar.update(bar.task_ids[0], completed=so_far)
        elif show is not False and done > 0 and time.monotonic() >= due:
            due = time.monotonic() + LOG_SECONDS
            if not (bar := _started(noun, total, so_far)) and show:
                goal = "" if total is None else f" of {total:,}"
                count = f"{so_far:,.1f}".removesuffix(".0")
                print(f"{count}{goal} {noun}", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if bar:
            bar.stop()


def _started(noun: str, total: int | None, so_far: float) -> "Progress | None":
    """A bar, if someone watches. Short work ends before this, and never imports Rich."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        return None
    bar = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True
    )
    bar.update(bar.add_task(noun, total=total), completed=so_far)
    bar.start()
    return bar
