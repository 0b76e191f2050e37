"""What a PSA's summary says of the value of research."""

from hepabm.report.numbers import figure
from hepabm.report.summaries.parts import Block, counted, labels_of, money, terms
from hepabm.results.psa import PSA


def verdict(psa: PSA) -> list[str]:
    value, lines = psa.research_value, []
    for row in psa.population_evpi.drop_duplicates("wtp").itertuples():
        opening = terms(psa, row.wtp, value.plan.perspective)
        if row.people != 1:
            lines.append(
                f"{opening}, perfect information is worth "
                f"{money(psa, row.population_evpi, row.population_se)} to the "
                f"{figure(row.people)} people, discounted, who face the decision."
            )
        if value.is_costed:
            by_size = psa.evsi[psa.evsi.wtp == row.wtp]
            best = by_size.loc[by_size.enbs.idxmax()]
            study = f"{counted(int(best['size']), 'patient')}{_each(psa)}"
            net = f"a net benefit of {money(psa, best.enbs, best.enbs_se)}"
            lines.append(
                f"{opening}, the best study of those tried has {study}, and {net}."
                if best.enbs > 0
                else f"{opening}, none of the studies is worth its cost; {study} give {net}."
            )
    return lines


def blocks(psa: PSA) -> list[Block]:
    value = psa.research_value
    rows = [["knowing", "at", "EVPI", "for the population"]]
    for row in psa.population_evpi.itertuples():
        worth = figure(row.evpi, row.se), figure(row.population_evpi, row.population_se)
        rows.append([labels_of(psa).parameters[row.knowing], figure(row.wtp), *worth])
    tables = [Block("The value of perfect information", rows)] if value.people() != 1 else []
    if not value.plan.parameters:
        return tables
    rows = [["at", f"patients{_each(psa)}", "EVSI", "for the population", "cost", "net benefit"]]
    for row in psa.evsi.itertuples():
        each, everyone = figure(row.evsi, row.se), figure(row.population_evsi, row.enbs_se)
        net = figure(row.cost), figure(row.enbs, row.enbs_se)
        rows.append([figure(row.wtp), figure(row.size), each, everyone, *net])
    shown = 6 if value.is_costed else 4 if value.people(value.plan.delay) != 1 else 3
    title = f"The value of a study of {studied(psa)}"
    return [*tables, Block(title, [row[:shown] for row in rows], 0)]


def studied(psa: PSA) -> str:
    names = psa.research_value.plan.parameters
    return " and ".join(labels_of(psa).parameters[name] for name in names)


def _each(psa: PSA) -> str:
    return " an arm" * (len(psa.research_value.plan.parameters) > 1)
