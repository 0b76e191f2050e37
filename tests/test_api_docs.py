"""The API reference is made from the docstrings, so each must be complete, and its example true."""

import doctest
import functools
import inspect
import re
import typing
from pathlib import Path

import pytest

import hepabm

# The functions and classes that a newcomer meets first, and so must have an example.
MAIN = {
    *("load", "Scenario", "Scenario.with_values", "Scenario.with_changes", "Result", "PSA"),
    *("run", "run_until", "sweep", "tornado", "threshold", "psa", "calibrate", "search"),
    *("fairness", "diagnose", "budget_impact", "appraise", "fit_survival", "estimate", "replay"),
    *("load_run", "write_report", "icers", "read_psa", "meld", "Target", "plots.plane"),
    *("TransplantModel", "StateModel"),
}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("hepabm.")


def is_property(member):
    return isinstance(member, property | functools.cached_property)


def public_objects():
    """By name: what hepabm exports, the plots, the classes that are returned, and their members."""
    objects = {name: getattr(hepabm, name) for name in hepabm.__all__ if name != "plots"}
    objects |= {f"plots.{name}": getattr(hepabm.plots, name) for name in hepabm.plots.__all__}
    for function in filter(inspect.isfunction, list(objects.values())):
        returned = typing.get_type_hints(function).get("return")
        if inspect.isclass(returned) and is_ours(returned):
            objects[returned.__name__] = returned
    for name, cls in list(objects.items()):
        for base in filter(is_ours, getattr(cls, "__mro__", ())):
            for key in vars(base):
                member = getattr(cls, key, None)
                if not key.startswith("_") and (inspect.isroutine(member) or is_property(member)):
                    objects[f"{name}.{key}"] = member
    return objects


OBJECTS = public_objects()


def names_under(heading, docstring):
    """The names that a section describes, as in `seed: ...` or `low, high: ...`."""
    section = re.search(rf"^{heading}:\n((?: {{4}}.*\n?|\n)*)", docstring, re.MULTILINE)
    entries = re.findall(r"^ {4}([\w*, ]+): +\S", section[1] if section else "", re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def gaps_in(thing):
    """What a function's, a class's or a property's docstring fails to say."""
    docstring = inspect.getdoc(thing)
    if not docstring:
        return ["has no docstring"]
    if is_property(thing):
        return []
    described = names_under("Args", docstring)
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__):
        return []  # an exception, which takes a message as any other does
    signature = inspect.signature(thing)
    arguments = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    gaps = [f"describes {name}, which it does not take" for name in described - arguments]
    if inspect.isclass(thing):  # a result's fields are read, and never passed
        for base in thing.__mro__:
            described |= names_under("Attributes", inspect.getdoc(base) or "")
    elif signature.return_annotation not in (None, "None") and not re.search(
        r"^(Returns|Yields):\n +\S", docstring, re.MULTILINE
    ):
        gaps.append("does not say what it returns")
    return gaps + [f"does not describe {name}" for name in sorted(arguments - described)]


def test_docstrings_name_every_argument_and_what_is_returned():
    gaps = [f"{name} {gap}" for name, thing in OBJECTS.items() for gap in gaps_in(thing)]
    assert not gaps, "\n".join(gaps)


def test_the_check_finds_each_kind_of_gap():
    def area(width, height) -> float:
        """Multiply.

        Args:
            width: across.
            depth: down.
        """

    assert gaps_in(area) == [
        "describes depth, which it does not take",
        "does not say what it returns",
        "does not describe height",
    ]


def test_the_reference_lists_every_public_name():
    pages = (Path(__file__).parents[1] / "docs" / "api").glob("*.md")
    text = "".join(page.read_text("utf-8") for page in pages)
    listed = set(re.findall(r"^\.\. auto\w+:: [\w.]*?(\w+)$", text, re.MULTILINE))
    assert {name.split(".")[0] for name in OBJECTS} <= listed


WITH_EXAMPLES = [name for name, thing in OBJECTS.items() if ">>>" in (thing.__doc__ or "")]


def test_the_main_functions_have_examples():
    assert OBJECTS.keys() >= MAIN
    assert set(WITH_EXAMPLES) >= MAIN


@pytest.mark.slow
@pytest.mark.filterwarnings("error::hepabm.InputWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(OBJECTS[name]), {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0
