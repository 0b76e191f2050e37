"""Where the start of `hepabm run` goes."""

from processes import HERE, python

COMMANDS = ("--help", "run norway --replications 1 --threads 1")
# Each package is charged for running its own modules, and not those that they import.
STAGES = """
import collections, contextlib, io, sys, time
from importlib import _bootstrap as imports

spent, owners, last = collections.Counter(Python=time.process_time()), [], time.process_time()

def turn():
    global last
    now = time.process_time()
    spent[owners[-1]] += now - last
    last = now

@contextlib.contextmanager
def charging(owner):
    owners and turn()
    owners.append(owner)
    try:
        yield
    finally:
        turn()
        owners.pop()

def load(spec, plain=imports._load_unlocked):
    package = spec.name.partition(".")[0].removesuffix("_core")
    own = package in ("hepabm", "numpy", "pandas", "pydantic", "typer", "rich", "scipy")
    with charging(f"importing {package}" if own else owners[-1]):
        return plain(spec)

imports._load_unlocked = load
with charging("reading the command"), contextlib.redirect_stdout(io.StringIO()):
    import hepabm.cli
    from hepabm.cli import options

    options.chosen_scenario = charging("reading the scenario")(options.chosen_scenario)
    options.show = charging("tables and text")(options.show)
    hepabm.run = charging("one replication")(hepabm.run)
    sys.argv[1:] = "run norway --replications 1 --threads 1".split()
    with contextlib.suppress(SystemExit):
        hepabm.cli.main()
for owner, seconds in spent.items():
    print(f"{owner}:{seconds}")
"""


def main() -> None:
    for command in COMMANDS:
        seconds = min(python(HERE, "-m", "hepabm", *command.split()).cpu for _ in range(5))
        print(f"hepabm {command}: {seconds * 1e3:.0f} ms of CPU")
    print("of which")
    stages: dict[str, float] = {}
    for _ in range(3):
        for line in python(HERE, "-c", STAGES).printed.splitlines():
            name, seconds = line.split(":")
            stages[name] = min(stages.get(name, float("inf")), float(seconds))
    for name in sorted(stages, key=stages.__getitem__, reverse=True):
        print(f"  {name:22}{stages[name] * 1e3:6.0f} ms")


if __name__ == "__main__":
    main()
