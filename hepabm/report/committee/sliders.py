"""A slider for each parameter, and the surrogates from which `page.js` predicts each figure."""

import json
from html import escape

from hepabm.experiments.search.outcome import Search
from hepabm.report.numbers import figure, setting
from hepabm.report.summaries.parts import element
from hepabm.report.summaries.search import best_label, first_label, name_of


def sliders(search: Search) -> str:
    base, labels = search.base.set_index("figure")["mean"], search.searched.labels.parameters
    parameters = search.parameters.assign(
        best=[search.front[n][0] for n in search.parameters.parameter]
    )
    controls = []
    for row in parameters.itertuples():
        step = 1 / (row.high - row.low) if row.whole else "any"
        slider = f'<input type="range" min="0" max="1" step="{step}">'
        name, value = element("span", labels[row.parameter]), element("output", setting(row.best))
        controls.append(f"<label>{name}{slider}{value}</label>")
    rows, figures = [], []
    for name, (surrogate, shift, error) in search.predictions.items():
        level, _, typical = figure(base[name], error).partition(" ±")
        cells = element("td", level) + '<td class="level"></td><td class="change"></td>'
        cells += element("td", f"± {typical.strip() or 0}")
        rows.append(f"<tr>{element('td', name_of(search, name), 'words')}{cells}</tr>")
        figures.append(
            {
                "base": float(base.fillna(0)[name]),
                "error": error,
                "centre": surrogate.centre,
                "shift": shift,
                "lengths": surrogate.kernel.lengths.tolist(),
                "transform": list(surrogate.kernel.transform),
                "points": surrogate.inducing.tolist(),
                "weights": surrogate.weights.tolist(),
            }
        )
    ranges = parameters[["low", "high", "best", "whole", "log", "step"]].to_dict("records")
    data = json.dumps({"parameters": ranges, "figures": figures}, separators=(",", ":"))
    headings = ["", first_label(search), "predicted", "predicted change", "held-out error"]
    caution = (
        "These are predictions, not simulations. They come from a surrogate that was fitted to the "
        f"{len(search.tried):,} points tried, and is set to agree with the {best_label(search)}'s "
        "confirmed figures. Its error is the root mean square on held-out points, which includes "
        "their own noise. Run any rule that you choose here before relying on it."
    )
    return (
        f'<div id="sliders" class="needs-script" data-surrogates="{escape(data)}">'
        f"{element('p', caution, 'prediction')}{''.join(controls)}"
        f'<p><button type="button">Back to the {best_label(search)}</button></p>'
        f"<figure><table><tr>{''.join(element('th', text) for text in headings)}</tr>"
        f"{''.join(rows)}</table></figure></div>"
        f"<noscript>{element('p', 'The sliders need JavaScript.')}</noscript>"
    )
