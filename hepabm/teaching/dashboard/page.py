"""The page that Solara serves: Mesa's SolaraViz, around our drawing."""

from collections.abc import Callable
from importlib.resources import files
from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import force_update

from hepabm.teaching.dashboard import server
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.teaching.dashboard.drawing import draw
from hepabm.teaching.dashboard.marks import clicked

STYLE = (files(__package__) / "dashboard.css").read_text(encoding="utf-8")


@solara.component_vue("board.vue")
def Board(html: str, event_choose: Callable[[str], None]) -> None: ...


def board(model: Comparison) -> Any:
    def choose(who: str) -> None:
        clicked(model, who)
        force_update()

    def supply(percent: int) -> None:
        model.set_supply(percent)
        force_update()

    def chart(title: Any) -> None:
        model.charted = title
        model.choose(None)  # a life would hide the charts
        force_update()

    parts = [Board(html=draw(model, averages=True), event_choose=choose)]
    if model.can_supply:
        rates = " and ".join(dict.fromkeys(f"{side.supply:,.0f}" for side in model.sides))
        label = f"Supply now: {model.supply}%, or {rates} livers a year"
        slider = solara.SliderInt(label, model.supply, 0, 200, 10, supply, thumb_label=False)
        parts.append(solara.Div([slider], classes=["supply"]))
    if model.attributes and not model.fault:
        select = solara.Select(
            "Chart an attribute", model.attributes, model.charted or "", chart, True
        )
        parts.append(solara.Div([select], classes=["attribute"]))
    return solara.Div(parts, classes=["stage"])


@solara.component
def Page() -> None:
    scenario, controls = server.shown["scenario"], server.shown["controls"]
    fixed = {"source": scenario, "model_class": server.shown["model"]}

    def start() -> Comparison:
        return Comparison(**fixed, **{key: control["value"] for key, control in controls.items()})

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
