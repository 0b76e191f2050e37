"""Sphinx's settings for the manual's site. `make docs` builds it, and fails on a broken link.

The pages are plain Markdown, so that they also read well in the repository.
"""

import re
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import hepabm

project = "hepabm"
release = hepabm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 4
smartquotes = False  # a docstring's "all" is to be typed as it stands

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hepabm {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["theme"]
html_css_files = ["manual.css"]
copybutton_selector = "div:not(.highlight-output) > div.highlight > pre"
copybutton_exclude = ".gp, .go"

README = Path(__file__).parents[1] / "README.md"


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """Take the sidebar from the README's table of pages. Any page that it lacks comes last."""
    if page != "index":
        return
    rows = re.findall(r"^\| ([^|]+) \| (.*\]\(docs/.*) \|$", README.read_text("utf-8"), re.M)
    unlisted = {name for name in app.env.found_docs if not name.startswith("api/")} - {"index"}
    sections = {}
    for caption, links in rows:
        pages = re.findall(r"\]\(docs/([^)#]+)\.md\)", links)
        sections[caption] = [name for name in pages if name != "index"]
        unlisted -= set(pages)
    for caption, pages in (sections | {"More pages": sorted(unlisted)}).items():
        if pages:
            source[0] += toctree(pages, f":caption: {caption}")


def add_api_pages(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "api/index":
        source[0] += toctree(["*"], ":glob:")


def toctree(pages: list[str], option: str) -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", option, "", *pages, "```\n"])


def offer_outside_pages(app: Sphinx, page: str, source: list[str]) -> None:
    """A Markdown file outside docs/ is no page of the site, so a link to it is a download."""
    outside = r"\.\./" * (page.count("/") + 1)
    source[0] = re.sub(rf"\]\(({outside}[^)#]+\.md)[^)]*\)", r"](path:\1)", source[0])


def setup(app: Sphinx) -> None:
    for language in ("csv", "mermaid"):
        app.add_lexer(language, TextLexer)
    for edit in (add_sidebar, add_api_pages, offer_outside_pages):
        app.connect("source-read", edit)
