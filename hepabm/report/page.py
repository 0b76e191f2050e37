"""One self-contained HTML page. A scenario's text is escaped, and only our own script runs."""

from base64 import b64encode
from contextlib import suppress
from functools import partial
from hashlib import sha256
from importlib.resources import files
from typing import Any

from hepabm import __version__
from hepabm.experiments.search.outcome import Search
from hepabm.files.errors import InputError
from hepabm.report import plots
from hepabm.report.committee import sections as committee
from hepabm.report.gallery import image, plots_for, travel_plots, with_spells
from hepabm.report.summaries import programme, summary_of
from hepabm.report.summaries.parts import Block, Chapter, counted, element, style
from hepabm.results.result import Result
from hepabm.scenario.scenario import Scenario

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(findings: Any) -> str:
    brief, policy, script = summary_of(findings), POLICY, ""
    scenario = findings.scenario
    if isinstance(findings, Search):
        body, scenario = committee.body(findings), findings.searched
        code = files("hepabm.report.committee").joinpath("page.js").read_text("utf-8")
        policy += f"; script-src 'sha256-{b64encode(sha256(code.encode()).digest()).decode()}'"
        script = f"<script>{code}</script>"
    else:
        body = brief.body([image(plot, findings) for plot in plots_for(findings)])
        body += _travel(findings) if isinstance(findings, Result) else ""
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        element("title", brief.title),
        f'{style()}\n</head>\n<body class="hepabm">',
        element("h1", brief.title),
        body,
        *map(_chapter, brief.chapters),
        *(_inputs(scenario, not brief.chapters) if scenario else []),
        element("footer", f"hepabm {__version__}"),
    ]
    return "\n".join([*parts, f"{script}</body>\n</html>\n"])


def _travel(result: Result) -> str:
    """The distances and the map, for a run that kept no spells."""
    if (again := with_spells(result)) is None:
        return ""
    some = f"From the first {counted(again.replications, 'replication')}."
    parts = [element("h2", "Where the livers go")]
    parts += [element("p", some, "method")] * (again.replications < result.replications)
    parts += [programme.travel(again).as_html(), *(image(p, again) for p in travel_plots(again))]
    return "\n".join(parts)


def _chapter(chapter: Chapter) -> str:
    drawn = (partial(getattr(plots, name), **keywords) for name, keywords in chapter.plots)
    images = [image(plot, chapter.findings) for plot in drawn]
    return "\n".join([element("h2", chapter.summary.title), chapter.summary.body(), *images])


def _inputs(scenario: Scenario, listed: bool) -> list[str]:
    """The whole scenario, after its description and parameters if those are to be `listed`."""
    parts = [element("p", scenario.description)] if scenario.description and listed else []
    values, labels = scenario.input_values, scenario.labels.parameters
    rows = [["parameter", "basis", "source", "value"]]
    for name, parameter in scenario.inputs.items():
        both = "\n".join(dict.fromkeys([labels[name], name]))
        rows.append([both, parameter.basis or "", parameter.source, f"{values[name]:,.10g}"])
    if scenario.inputs and listed:
        parts.append(Block("Inputs", rows, 3).as_html())
    with suppress(InputError):  # one that holds a Python function has no file form
        whole = element("pre", scenario.to_toml())
        parts.append(f"<details><summary>The whole scenario</summary>{whole}</details>")
    return parts
