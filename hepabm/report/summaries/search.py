"""A search in brief: the recommended rule beside today's, and then the other finalists."""

from hepabm.experiments.search.outcome import Search
from hepabm.report.numbers import aligned, figure, setting
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import UNITS, Block, Summary, counted


def summary_of(search: Search) -> Summary:
    blocks = [_beside_base(search), _rule(search)]
    blocks += [_limits(search)] if len(search.limits) else []
    blocks += [_finalists(search)] if len(search.front) > 1 else []
    return Summary(parts.title_of(search), _method(search), _verdict(search), blocks)


def name_of(search: Search, name: str) -> str:
    """A figure in words."""
    if name in search.searched.measures:
        return search.searched.labels.measures[name]
    stem = name.removesuffix("_discounted")
    words = UNITS.get(stem, stem.replace("waitlist_", "waiting-list ").replace("_", " "))
    currency = search.searched.currency * (stem in ("cost", "net_benefit"))
    return "discounted " * (stem != name) + words + (currency and f" ({currency})")


def first_label(search: Search) -> str:
    return search.searched.labels.strategies[search.searched.strategies[0]]


def best_label(search: Search) -> str:
    if search.best is None:
        return "nearest rule"
    return "recommended rule" if search.gain_confirmed else "best rule found"


def _method(search: Search) -> str:
    aims = [
        f"{verb} {' and '.join(name_of(search, name) for name in names)}"
        for verb, names in (("minimise", search.minimise), ("maximise", search.maximise))
        if names
    ]
    label = search.searched.labels.strategies[search.strategy]
    tried = f"Searched {label} at {counted(len(search.tried), 'point')}, to {', and '.join(aims)}"
    if search.confirmations is None:
        return f"{tried}. {parts.method_of(search)}"
    return (
        f"{tried}. Each point had the same {counted(search.replications or 1, 'replication')}. "
        f"The figures are from {search.confirmations:,} others, which the search never saw: "
        f"mean ± standard error, seed {search.seed}."
    )


def _verdict(search: Search) -> list[str]:
    if search.best is None:
        return ["No rule that was tried keeps every limit. The nearest is shown."]
    best, objective = search.front.iloc[0], search.objectives[0]
    change, before = best[f"{objective}_change"], search.base["mean"][0]
    size = figure(abs(change), best[f"{objective}_change_se"])
    share = f" ({abs(change / before):.1%})" if before > 0 and change else ""
    moves = f"{'lowers' if change < 0 else 'raises'} {name_of(search, objective)} by {size}{share}"
    moves = moves if change else f"leaves {name_of(search, objective)} unchanged"
    against = f"against {first_label(search)}" + ", within every limit" * bool(len(search.limits))
    if search.gain_confirmed:
        return [f"The recommended rule {moves} {against}."]
    return ["No gain is confirmed.", f"The best rule found {moves} {against}."]


def _rule(search: Search) -> Block:
    labels, best = search.searched.labels.parameters, search.front.iloc[0]
    rows = [["parameter", "as it stood", best_label(search), "searched"]]
    for row in search.parameters.itertuples():
        span = f"{setting(row.low)} to {setting(row.high)}"
        rows.append([labels[row.parameter], setting(row.start), setting(best[row.parameter]), span])
    label = search.searched.labels.strategies[search.strategy]
    return Block(f"The parameters of {label}", rows)


def _beside_base(search: Search) -> Block:
    best = search.front.iloc[0]
    rows = [["", first_label(search), best_label(search), "change"]]
    for name, mean, se in search.base[["figure", "mean", "se"]].to_numpy():
        change = figure(best[f"{name}_change"], best[f"{name}_change_se"], sign=True)
        levels = figure(mean, se), figure(best[name], best[f"{name}_se"])
        rows.append([name_of(search, name), *levels, change])
    return Block(f"The {best_label(search)}, beside {first_label(search)}", rows)


def _limits(search: Search) -> Block:
    rows = [["limit", "kept", "with this to spare"]]
    for row in search.limits[search.limits.strategy == search.front.strategy[0]].itertuples():
        rows.append([row.limit, "yes" if row.holds else "no", figure(row.margin, row.se)])
    return Block("Its limits", rows, 2)


def _fits(rows: list[list[str]]) -> bool:
    return max(map(len, aligned(rows))) <= parts.WIDTH


def _finalists(search: Search) -> Block:
    names, limited = list(search.parameters.parameter), len(search.limits) > 0
    changes = [name_of(search, name) for name in search.objectives]
    labels = search.searched.labels.parameters
    rows = [["", *(labels[name] for name in names), *changes, *["within limits"] * limited]]
    for place, row in enumerate(search.front.to_dict("records"), 1):
        cells = [setting(row[name]) for name in names]
        cells += [
            figure(row[f"{n}_change"], row[f"{n}_change_se"], sign=True) for n in search.objectives
        ]
        rows.append([str(place), *cells, *["yes" if row["feasible"] else "no"] * limited])
    if not _fits(rows):
        turned = [list(column) for column in zip(*rows, strict=True)]
        if _fits(turned):
            rows = turned
        else:
            rows[0][1 : 1 + len(names)] = names  # shorter than their labels
    return Block(f"The finalists, best first, with their changes from {first_label(search)}", rows)
