"""Commands to find, copy and check scenarios."""

import re
from pathlib import Path
from typing import Annotated

import typer

from hepabm.cli.options import ScenarioName, Settings, chosen_scenario
from hepabm.files.errors import InputError, unknown
from hepabm.report.numbers import aligned, printable

app = typer.Typer()

MOST_CHANGES = 40  # to show of one strategy


@app.command("list")
def list_shipped() -> None:
    """List the shipped scenarios."""
    from hepabm.scenario.files import load, shipped

    print("\n".join(aligned([(name, load(name).title) for name in shipped()], labels=2)))


@app.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The shipped scenario to copy.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")],
) -> None:
    """Copy a shipped scenario to a file, with any tables that it reads, to make it your own."""
    from hepabm.scenario.files import shipped

    if name not in shipped():
        raise InputError(unknown("scenario", name, shipped()))
    source = shipped()[name]
    tables = re.findall(r'(?m)^file = "(.+)"', source.read_text("utf-8"))
    copies = {file: source} | {file.parent / table: source.parent / table for table in tables}
    try:
        for path, original in copies.items():
            if path != file and path.exists() and path.read_bytes() != original.read_bytes():
                raise InputError(f"{path}: is in the way of {name}'s table; choose another folder")
        for path, original in copies.items():
            with path.open("xb" if path == file else "wb") as copy:
                copy.write(original.read_bytes())
    except FileExistsError:
        raise InputError(f"{file}: already exists; choose another name, or delete it") from None
    except OSError as fault:
        raise InputError(f"{file}: cannot be written ({fault.strerror}); check the path") from None
    print(f"Wrote {', '.join(map(str, copies))}. Edit it, then: hepabm run {file}")


@app.command()
def check(name: ScenarioName, settings: Settings = None) -> None:
    """Check a scenario without running it, and list its parameters and what strategies change."""
    scenario = chosen_scenario(name, settings)
    scenario.draw(1)  # a prior that is centred on its parameter's value may not suit that value
    if scenario.model in ("states", "partitioned"):  # a bad cycle shows only in the solver's tables
        from hepabm.results.solver import solver_for

        solver_for(scenario).check()  # type: ignore[attr-defined]
    if analyses := scenario.to_dict().get("analyses"):
        from hepabm.experiments.sensitivity.analyses import simulator_of

        for analysis, changes in analyses.items():
            simulator_of(scenario, analysis, changes)
    print(f"{name} is a valid {scenario.model} scenario.")
    print(f"Strategies: {', '.join(scenario.strategies)}")
    if analyses:
        print(f"Analyses: {', '.join(analyses)}")
    for strategy in scenario.strategies:
        changes = [tuple(map(printable, change)) for change in scenario.changes(strategy)]
        print(f"\n{strategy} changes{':' if changes else ' nothing.'}")
        width = min(max((len(key) for key, _ in changes), default=0), 50)
        for key, outcome in changes[:MOST_CHANGES]:
            print(f"  {key:{width}}  {outcome}")
        if len(changes) > MOST_CHANGES:
            print(f"  and {len(changes) - MOST_CHANGES:,} more; Scenario.changes lists them all")
    values = scenario.input_values
    rows = [
        (key, f"{values[key]:,.10g}", parameter.basis or "", printable(parameter.source))
        for key, parameter in scenario.inputs.items()
    ]
    labels = scenario.labels
    for kind, own in vars(labels).items():
        if named := [(name, printable(x)) for name, x in own.items() if name not in (x, "all")]:
            print("\n".join(["", *aligned([(kind, "shown as"), *named], 2)]))
    if rows:
        print("\n".join(["", *aligned([("parameter", "value", "basis", "source"), *rows], 4)]))
