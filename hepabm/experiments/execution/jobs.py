"""What every experiment shares: workers, a progress bar, and saving as it goes."""

import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import chain, islice, tee
from pathlib import Path
from typing import Any, Self, TypedDict, TypeVar, cast

import numpy as np

from hepabm.experiments.execution.cluster import connected, on_cluster
from hepabm.experiments.execution.executors import in_order, thread_count
from hepabm.experiments.execution.progress import progress_bar
from hepabm.experiments.saved.folder import RunFolder, locked
from hepabm.experiments.saved.journal import LABEL, Arrays
from hepabm.files.errors import InputError, Outage
from hepabm.files.warnings import listening, warn
from hepabm.results.solver import watcher
from hepabm.scenario.scenario import Scenario

SAID = "_said"  # the entry of an outcome that holds its warnings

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
        self._counts_replications = size[0] == "replications"
        self._client = self._folder = None
        _warn_of_unused(threads, options)
        with ExitStack() as stack:
            if (scheduler := options.get("scheduler")) is not None:
                self._client = stack.enter_context(connected(scheduler))
            if (out := options.get("out")) is not None:
                overwrite = options.get("overwrite", False)
                stack.enter_context(locked(Path(out)))
                self._folder = RunFolder(Path(out), experiment, scenario, settings, overwrite)
            self.advance = stack.enter_context(progress_bar(*size, self._progress))
            self._stack = stack.pop_all()

    def map(self, work: Callable[[Task], Arrays], tasks: Iterable[Task]) -> Iterator[Arrays]:
        """Yield each task's outcome in order: from the disk if it is there, else from a worker."""
        tasks = iter(tasks)
        for task in tasks:
            if not (self._folder and (entry := self._folder.journal.recall(task))):
                yield from self._do(partial(_heard, work), [task, *islice(tasks, 1)], tasks)
                return
            yield _passed_on(entry)

    def _do(
        self, work: Callable[[Task], Arrays], first: list[Task], rest: Iterator[Task]
    ) -> Iterator[Arrays]:
        tasks, done = tee(chain(first, rest))
        early: dict[int, float] = {}  # the progress shown for each task that is under way
        if self._client is not None:
            outcomes = on_cluster(work, tasks, self._client)
        else:
            threads = self._threads if len(first) > 1 else 1
            outcomes = in_order(partial(self._watched, work, early), enumerate(tasks), threads)
        with closing(cast(Generator, outcomes)):
            for i, (outcome, task) in enumerate(zip(outcomes, done, strict=True)):
                self.advance(-early.pop(i, 0))  # the experiment will count the whole task
                if self._folder:
                    self._folder.journal.add(outcome | self._folder.journal.label(task))
                yield _passed_on(outcome)

    def _watched(
        self, work: Callable[[Task], Arrays], early: dict[int, float], numbered: tuple[int, Task]
    ) -> Arrays:
        i, task = numbered

        def tell(replications: float) -> None:
            early[i] = early.get(i, 0) + replications
            self.advance(replications)

        token = watcher.set(tell if self._counts_replications else None)
        try:
            return work(task)
        finally:
            watcher.reset(token)

    def finish(self, findings: Found) -> Found:
        if self._folder:
            self._folder.finish(findings)
        return findings

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        stopped = self._folder if kind in (KeyboardInterrupt, Outage) else None
        with self._stack, suppress(InputError):  # the folder stays locked until this is saved
            if stopped:
                stopped.journal.save()
        if stopped and self._progress is not False:
            print(f"The same command resumes from {stopped.path}.", file=sys.stderr)


def _warn_of_unused(threads: int | None, options: Options) -> None:
    if options.get("overwrite") and options.get("out") is None:
        warn("overwrite: is ignored, since nothing is being saved; name a folder with --out")
    if threads is not None and options.get("scheduler") is not None:
        warn("threads: is ignored on a cluster; give --nthreads to `dask worker` instead")


def _heard(work: Callable[[Task], Arrays], task: Task) -> Arrays:
    """An outcome with its warnings, which must come back from a cluster or the journal too."""
    with listening() as said:
        outcome = work(task)
    return outcome | {SAID: np.array(list(said))} if said else outcome


def _passed_on(entry: Arrays) -> Arrays:
    """Give an entry's warnings, and return the outcome without them."""
    warn(*map(str, entry.get(SAID, ())))
    return {name: array for name, array in entry.items() if name not in (SAID, LABEL)}
