"""What every experiment shares: workers, a progress bar, and saving as it goes."""

import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import chain, islice
from typing import Any, Self, TypedDict, TypeVar, cast

from hepabm.experiments.cluster import connected, on_cluster
from hepabm.experiments.executors import in_order, thread_count
from hepabm.experiments.progress import progress_bar
from hepabm.experiments.saved.folder import RunFolder
from hepabm.experiments.saved.journal import Arrays
from hepabm.files.errors import InputError
from hepabm.scenario.scenario import Scenario

Task = TypeVar("Task")
Found = TypeVar("Found")


class Options(TypedDict, total=False):
    """Keywords that every experiment takes. None of them changes a number."""

    scheduler: Any  # a Dask scheduler's address, or a client
    out: str | os.PathLike[str] | None  # a folder to save in, and to resume from
    overwrite: bool  # whether a different run in `out` may be replaced
    progress: bool | None  # on standard error; by default, only where someone watches


class Job:
    """One experiment under way. `settings` are the keywords that would repeat it."""

    def __init__(
        self,
        experiment: str,
        scenario: Scenario,
        settings: Mapping[str, Any],
        size: tuple[str, int | None],
        threads: int | None,
        options: Options,
    ) -> None:
        for key in options:
            if key not in Options.__annotations__:
                raise TypeError(f"{experiment}() got an unexpected keyword argument {key!r}")
        self._threads = thread_count(threads)
        self._progress = options.get("progress")
        self._client = self._folder = None
        self._done: Iterator[Arrays] = iter(())
        with ExitStack() as stack:
            if (scheduler := options.get("scheduler")) is not None:
                self._client = stack.enter_context(connected(scheduler))
            if (out := options.get("out")) is not None:
                overwrite = options.get("overwrite", False)
                self._folder = RunFolder(out, experiment, scenario, settings, overwrite)
                self._done = self._folder.journal.replay()
            self.advance = stack.enter_context(progress_bar(*size, self._progress))
            self._stack = stack.pop_all()

    def map(self, work: Callable[[Task], Arrays], tasks: Iterable[Task]) -> Iterator[Arrays]:
        """Yield each task's outcome in order: from the disk if it is there, else from a worker."""
        tasks = iter(tasks)
        for task in tasks:
            if (outcome := next(self._done, None)) is None:
                yield from self._do(work, [task, *islice(tasks, 1)], tasks)
                return
            yield outcome

    def _do(
        self, work: Callable[[Task], Arrays], first: list[Task], rest: Iterator[Task]
    ) -> Iterator[Arrays]:
        if self._client is not None:
            outcomes = on_cluster(work, chain(first, rest), self._client)
        else:
            outcomes = in_order(work, chain(first, rest), self._threads if len(first) > 1 else 1)
        with closing(cast(Generator, outcomes)):
            for outcome in outcomes:
                if self._folder:
                    self._folder.journal.add(outcome)
                yield outcome

    def finish(self, findings: Found) -> Found:
        if self._folder:
            self._folder.finish(findings)
        return findings

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.close()
        if kind is KeyboardInterrupt and self._folder:
            with suppress(InputError):
                self._folder.journal.save()
            if self._progress is not False:
                print(f"The same command resumes from {self._folder.path}.", file=sys.stderr)
