"""One self-contained HTML page. It has no scripts, and all of a scenario's text is escaped."""

from base64 import b64encode
from contextlib import suppress
from html import escape
from importlib.resources import files
from typing import Any

from hepabm import __version__
from hepabm.files.errors import InputError
from hepabm.report.digests import digest
from hepabm.report.digests.parts import Block
from hepabm.report.gallery import picture, plots_for
from hepabm.scenario.scenario import Scenario

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(findings: Any) -> str:
    brief = digest(findings)
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _element("title", brief.title),
        f"<style>\n{files(__package__).joinpath('page.css').read_text('utf-8')}</style>",
        "</head>\n<body>",
        _element("h1", brief.title),
    ]
    if brief.verdict:
        parts += ['<div class="verdict">', *(_element("p", s) for s in brief.verdict), "</div>"]
    parts += [_element("p", warning, "warning") for warning in brief.warnings]
    parts.append(_element("p", brief.method, "method"))
    images = [_image(*picture(plot, findings, "svg")) for plot in plots_for(findings)]
    parts += [*images[:1], *map(_table, brief.blocks), *images[1:]]
    if findings.scenario:
        parts += _inputs(findings.scenario)
    return "\n".join([*parts, _element("footer", f"hepabm {__version__}"), "</body>\n</html>\n"])


def _element(tag: str, text: str, kind: str = "") -> str:
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{escape(text)}</{tag}>"


def _image(title: str, svg: bytes) -> str:
    return f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{b64encode(svg).decode()}">'


def _table(block: Block) -> str:
    rows = [
        "".join(
            _element("td" if r else "th", cell, "words" * (c < block.labels))
            for c, cell in enumerate(row)
        )
        for r, row in enumerate(block.rows)
    ]
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    return f'{_element("h2", block.title)}\n<div class="scroll"><table>\n{body}</table></div>'


def _inputs(scenario: Scenario) -> list[str]:
    parts = [_element("p", scenario.description)] if scenario.description else []
    rows = [
        [name, parameter.basis or "", parameter.source, f"{scenario.values[name]:,.10g}"]
        for name, parameter in scenario.parameters.items()
    ]
    if rows:
        parts.append(_table(Block("Inputs", [["parameter", "basis", "source", "value"], *rows], 3)))
    with suppress(InputError):  # one that holds a Python function has no file form
        whole = _element("pre", scenario.to_toml())
        parts.append(f"<details><summary>The whole scenario</summary>{whole}</details>")
    return parts
