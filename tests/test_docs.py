"""Run the manual's examples, page by page, in an empty folder.

A `python` block is executed. In an `sh` block, each `hepabm` command must succeed. Any block whose
first line is `# file: NAME` is saved under that name. A `console` block is shown but not run.
No example's scenario may earn a warning.
"""

import re
import shlex
from pathlib import Path

import pytest

import hepabm

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = re.compile(r"^(```python|# file: |```sh\n(.+\n)*?hepabm )", re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNNABLE.search(p.read_text("utf-8"))], ids=name_of
)
def test_examples_run(page, cli, monkeypatch):
    warned, judge = set(), hepabm.Scenario._judge

    def judge_aloud(scenario, *lints):
        judge(scenario, *lints)
        warned.update(scenario.warnings)

    monkeypatch.setattr(hepabm.Scenario, "_judge", judge_aloud)
    namespace = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# file: (\S+)\n", text):
            Path(named[1]).write_text(text[named.end() :], "utf-8")
        elif language == "python":
            exec(compile(text, name_of(page), "exec"), namespace)
        elif language == "sh":
            for command in re.findall(r"^hepabm (.*)", text.replace("\\\n", ""), re.MULTILINE):
                outcome = cli(*shlex.split(command, comments=True))
                assert outcome.code == 0, f"hepabm {command}: {outcome.err}"
    assert warned == set() or page.name == "warnings.md"


def test_links_lead_somewhere():
    broken = [
        f"{name_of(page)}: {target}"
        for page in PAGES
        for target in re.findall(
            r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text("utf-8"))
        )
        if not (page.parent / target).exists()
    ]
    assert not broken
