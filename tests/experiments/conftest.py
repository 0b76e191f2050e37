import pytest

from hepabm import kinds


@pytest.fixture(autouse=True)
def toy_model(monkeypatch):
    monkeypatch.setitem(kinds.DEFINITIONS, "toy", "toy:Toy")
    monkeypatch.setitem(kinds.SOLVERS, "toy", {"exact": "toy:Exact", "noisy": "toy:Noisy"})
