"""A calibration in brief."""

from hepabm.experiments.calibration.outcome import Calibration
from hepabm.report.numbers import figure, setting
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import Block, Summary, counted


def summary_of(fit: Calibration) -> Summary:
    verb = "converged" if fit.converged else "stopped, without converging,"
    verdict = [f"The search ({fit.method}) {verb} after {counted(len(fit.history), 'evaluation')}."]
    worst = fit.targets.loc[fit.targets.residual.abs().where(fit.targets.weight > 0).idxmax()]
    if worst.se > 0:
        size = f"{abs(worst.fitted - worst.value) / worst.se:.2f} standard errors"
    else:
        size = f"{abs(worst.relative_miss):.2%}"
    verdict.append(f"The miss that counts most is {size}, in {worst.target}.")

    targets = [["target", "aim", "at the start", "fitted", "miss", "weight"]]
    for row in fit.targets.itertuples():
        figures = figure(row.value, row.se), figure(row.start), figure(row.fitted, row.fitted_se)
        miss = f"{row.relative_miss:+z.2%}".replace("+nan%", "-")
        targets.append([row.target, *figures, miss, f"{row.weight:g}"])
    parameters = [["parameter", "start", "fitted", "bounds"]]
    for row in fit.parameters.itertuples():
        bounds = f"{setting(row.low)} to {setting(row.high)}"
        label = parts.labels_of(fit).parameters[row.parameter]
        parameters.append([label, figure(row.start), figure(row.value, row.se), bounds])
    blocks = [Block("The fit, target by target", targets), Block("Parameters", parameters)]
    return Summary(parts.title_of(fit), parts.method_of(fit), verdict, blocks)
