"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

QUIET_SECONDS = 1.0
LOG_SECONDS = 5.0


@contextmanager
def progress_bar(
    noun: str, total: int | None, show: bool | None
) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts work done. `show=None` shows it only where someone watches."""
    console = Console(stderr=True)
    watched = console.is_terminal or console.is_jupyter
    bar = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True
    )
    task = bar.add_task(noun, total=total)
    due = time.monotonic() + QUIET_SECONDS

    def advance(done: int) -> None:
        nonlocal due
        bar.advance(task, done)
        if time.monotonic() < due:
            return
        due = time.monotonic() + LOG_SECONDS
        if watched and show is not False:
            bar.start()
        elif show:
            goal = "" if total is None else f" of {total:,}"
            print(f"{bar.tasks[0].completed:,.0f}{goal} {noun}", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
