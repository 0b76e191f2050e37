"""One self-contained HTML page. It has no scripts, and all of a scenario's text is escaped."""

from base64 import b64encode
from contextlib import suppress
from html import escape
from typing import Any

from hepabm import __version__
from hepabm.files.errors import InputError
from hepabm.report.gallery import picture, plots_for
from hepabm.report.summaries import summary_of
from hepabm.report.summaries.parts import Block, element, style
from hepabm.scenario.scenario import Scenario

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(findings: Any) -> str:
    brief = summary_of(findings)
    images = [_image(*picture(plot, findings, "svg")) for plot in plots_for(findings)]
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        element("title", brief.title),
        f'{style()}\n</head>\n<body class="hepabm">',
        element("h1", brief.title),
        brief.body(images),
        *(_inputs(findings.scenario) if findings.scenario else []),
        element("footer", f"hepabm {__version__}"),
    ]
    return "\n".join([*parts, "</body>\n</html>\n"])


def _image(title: str, svg: bytes) -> str:
    return f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{b64encode(svg).decode()}">'


def _inputs(scenario: Scenario) -> list[str]:
    parts = [element("p", scenario.description)] if scenario.description else []
    values, labels = scenario.input_values, scenario.labels.parameters
    rows = [["parameter", "basis", "source", "value"]]
    for name, own in scenario.inputs.items():
        both = "\n".join(dict.fromkeys([labels[name], name]))
        rows.append([both, own.basis or "", own.source, f"{values[name]:,.10g}"])
    if scenario.inputs:
        parts.append(Block("Inputs", rows, 3).as_html())
    with suppress(InputError):  # one that holds a Python function has no file form
        whole = element("pre", scenario.to_toml())
        parts.append(f"<details><summary>The whole scenario</summary>{whole}</details>")
    return parts
