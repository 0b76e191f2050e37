"""The page that Solara serves: Mesa's SolaraViz, around our drawing."""

from importlib.resources import files
from typing import Any

import solara
from mesa.visualization import SolaraViz

from hepabm.teaching.dashboard import server
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.teaching.dashboard.drawing import draw

STYLE = (files(__package__) / "dashboard.css").read_text(encoding="utf-8")


def board(model: Comparison) -> Any:
    return solara.HTML("div", unsafe_innerHTML=draw(model), classes=["board"])


@solara.component
def Page() -> None:
    scenario, controls = server.shown["scenario"], server.shown["controls"]
    fixed = {"source": scenario, "model_class": server.shown["model"]}

    def start() -> Comparison:
        return Comparison(**fixed, **{key: own["value"] for key, own in controls.items()})

    model = solara.use_memo(start, [])  # each browser tab has its own
    solara.Style(STYLE)
    solara.Title("hepabm")
    SolaraViz(
        model,
        components=[board],
        model_params=fixed | controls,
        name=scenario.title or scenario.name,
        play_interval=201,
    )
