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
) -> Iterator[Callable[[float], None]]:
    """Yield a function that counts work done. `show=None` shows it only where someone watches."""
    console = Console(stderr=True)
    watched = console.is_terminal or console.is_jupyter
    bar = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True
    )
    task = bar.add_task(noun, total=total)
    due = time.monotonic() + QUIET_SECONDS

    def advance(done: float) -> None:
        nonlocal due
        bar.advance(task, done)
        if done <= 0 or time.monotonic() < due:
            return
        due = time.monotonic() + LOG_SECONDS
        if watched and show is not False:
            bar.start()
        elif show:
            goal = "" if total is None else f" of {total:,}"
            so_far = f"{bar.tasks[0].completed:,.1f}".removesuffix(".0")
            print(f"{so_far}{goal} {noun}", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
