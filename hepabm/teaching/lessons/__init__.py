"""The lessons are kept as Markdown, and handed out as notebooks: each Python block is a cell."""

import json
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from hepabm.files.errors import InputError

CODE = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
HEADING = re.compile(r"^(?=## )", re.MULTILINE)
ANSWER = "\n## Answer\n"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def texts() -> dict[str, str]:
    """Each lesson's Markdown, by name, in order."""
    pages = sorted(files(__name__).iterdir(), key=lambda page: page.name)
    return {p.name[:-3]: p.read_text(encoding="utf-8") for p in pages if p.name.endswith(".md")}


def notebook(text: str, answers: bool = True) -> dict[str, Any]:
    lesson, heading, answer = text.partition(ANSWER)
    cells = [*_cells(lesson), _code(""), *(_cells(heading + answer) if answers else [])]
    return {
        "cells": [{"id": f"cell-{i}", "metadata": {}, **cell} for i, cell in enumerate(cells)],
        "metadata": {"kernelspec": KERNEL, "language_info": {"name": "python"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }


def write_notebooks(folder: Path, answers: bool = True) -> list[Path]:
    """Write every lesson, unless that would replace someone's work."""
    notebooks = {
        folder / f"{name}.ipynb": notebook(text, answers) for name, text in texts().items()
    }
    try:
        for path in notebooks:
            if path.exists():
                raise InputError(f"{path}: already exists; choose another folder, or delete it")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in notebooks.items():
            path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
    except OSError as fault:
        raise InputError(
            f"{folder}: cannot be written ({fault.strerror}); check the path"
        ) from None
    return list(notebooks)


def _cells(text: str) -> list[dict[str, Any]]:
    cells = []
    for i, part in enumerate(CODE.split(text)):
        if i % 2:
            cells.append(_code(part.rstrip()))
        else:
            sections = filter(None, map(str.strip, HEADING.split(part)))
            cells += [{"cell_type": "markdown", "source": section} for section in sections]
    return cells


def _code(source: str) -> dict[str, Any]:
    return {"cell_type": "code", "source": source, "execution_count": None, "outputs": []}
