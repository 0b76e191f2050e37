"""Run the manual's examples, page by page, in an empty folder.

- A `python` block is executed.
- In an `sh` block, each `hepabm` command must succeed, or fail if its line ends with `# fails`.
- An `output` block shows what the last of those blocks printed (see shown_output.py).
  `HEPABM_REFRESH=1 pytest tests/test_docs.py` fills those that are empty or out of date.
- Any block whose first line is `# file: NAME` is saved under that name.
- A `console` block is shown but not run.

No example's scenario may earn a warning.
"""

import os
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from shown_output import agrees, refreshed

import hepabm

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = re.compile(r"^(```python|```output|# file: |```sh\n(.+\n)*?hepabm )", re.MULTILINE)
SLOW = {"tutorial.md", "research.md", "diagnostics.md", "perfusion.md"}  # each takes seconds


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_commands(text, cli):
    printed = ""
    for command in re.findall(r"^hepabm (.*)", text.replace("\\\n", ""), re.MULTILINE):
        outcome = cli(*shlex.split(command, comments=True))
        should_fail = command.endswith("# fails")
        assert (outcome.code != 0) == should_fail, f"hepabm {command}: {outcome.err}"
        printed += outcome.out + (outcome.err if should_fail else "")
    return printed


@pytest.fixture
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        yield


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=name_of(page), marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if RUNNABLE.search(page.read_text("utf-8"))
    ],
)
def test_examples_run(page, cli, capsys, monkeypatch, wide_terminal):
    warned, judge = set(), hepabm.Scenario._judge

    def judge_aloud(scenario, *lints):
        judge(scenario, *lints)
        warned.update(scenario.warnings)

    monkeypatch.setattr(hepabm.Scenario, "_judge", judge_aloud)
    namespace, printed, stale = {"__name__": "example"}, "", []
    source = page.read_text("utf-8")
    for block in BLOCK.finditer(source):
        language, text = block.groups()
        if named := re.match(r"# file: (\S+)\n", text):
            Path(named[1]).write_text(text[named.end() :], "utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(compile(text, name_of(page), "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = run_commands(text, cli)
        elif language == "output" and not agrees(text, printed):
            assert printed.strip(), "an output block follows an example that prints nothing"
            stale.append((block, refreshed(text, printed)))
    assert warned == set() or page.name == "warnings.md"

    for block, fresh in reversed(stale):
        assert os.environ.get("HEPABM_REFRESH"), (
            f"{name_of(page)} shows\n{block[2]}\nbut its example prints\n{fresh}\n"
            "If that is right, run again with HEPABM_REFRESH=1, and check the text around it."
        )
        source = source[: block.start(2)] + fresh + source[block.end(2) :]
        page.write_text(source, "utf-8", newline="\n")


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("cost  1,204.35 in 3.1 s", "cost 1,204.36 in 12 s", True),
        ("cost 1,204.35", "cost 1,204.37", False),
        ("gain +0.00", "gain -0.00", True),
        ("gain +2.5", "gain -2.5", False),
        ("Wrote saved/report.html", "Wrote saved\\report.html", True),
        ("3 warnings", "4 warnings", False),
        ("A is preferred", "B is preferred", False),
        ("a\nb", "a\nb\nc", False),
        ("b\n...", "a\nb\nc", False),
        ("...\nb\n...", "a\nb\nc", True),
        ("a\n...\nd", "a\nb\nc\nd", True),
        ("...\nc\n...\nb\n...", "a\nb\nc\nd", False),
        ("", "a", False),
    ],
)
def test_shown_output_may_differ_only_as_machines_do(shown, printed, expected):
    assert agrees(shown, printed) == expected
    assert agrees(refreshed(shown, printed), printed)


def test_a_refresh_keeps_the_excerpt():
    printed = "title\ncost is 15\nQALYs are 2\nend\n"
    assert refreshed("...\ncost is 10\n...\n", printed) == "...\ncost is 15\n...\n"


def prose_of(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    """`make docs` checks the site. This covers the README too, and needs no Sphinx."""
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page)):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{name_of(page)}: {file}#{anchor}")
    assert not broken
