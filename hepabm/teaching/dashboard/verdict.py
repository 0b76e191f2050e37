"""Who gains and who pays: on average where that is known, and then in the run on show."""

from html import escape

from hepabm.teaching.dashboard import marks
from hepabm.teaching.dashboard.averages import Averages
from hepabm.teaching.dashboard.comparison import Comparison


def verdict(model: Comparison, averages: Averages | None) -> str:
    """One run can have the wrong sign, so it is the headline only where there is no average."""
    if len(model.sides) == 1:
        return ""
    strategy = f"under <b>{marks.strategy(model, 1)}</b>"
    gains, harms = _so_far(model, averages)
    if averages is None:
        heading = f"So far in this one run, which may be luck, {strategy}:"
        return f'<p class="verdict">{heading} {_gains_and_harms(gains, harms)}</p>'

    so_far = "; ".join([*gains, *harms]) or "no difference"
    gains, harms, unclear = [], [], list[str]()
    changes = [
        (f"{_group(model, group)} {years} life-years", years, 1)
        for group, years in averages.life_years.items()
    ]
    deaths = averages.waitlist_deaths
    changes.append((f"in all, {deaths} deaths on the list", deaths, -1))
    for text, change, better in changes:
        (unclear if not change.clear else gains if change.mean * better > 0 else harms).append(text)
    rest = f' <span class="note">No clear change: {"; ".join(unclear)}.</span>' * bool(unclear)
    years = model.programmes[0].counted_years
    return (
        f'<p class="verdict average">Mean of {averages.replications:,} whole runs, each with '
        f"{years:g} years of patients, {strategy}: {_gains_and_harms(gains, harms)}{rest}</p>"
        f'<p class="so-far note"><b>So far in this one run:</b> {so_far}.</p>'
    )


def _so_far(model: Comparison, averages: Averages | None) -> tuple[list[str], list[str]]:
    gains: list[str] = []
    harms: list[str] = []
    for group in sorted(model.groups, key=lambda group: -abs(model.extra_years(group))):
        if abs(years := model.extra_years(group)) > 1e-6:
            more = "more" if years > 0 else "less"
            text = f"{_group(model, group)} have lived {marks.long(abs(years))} {more}"
            if against_the_average(model, averages, group):
                text += f" (but <b>on average they {'lose' if years > 0 else 'gain'}</b>)"
            (gains if years > 0 else harms).append(text)
    gap = model.gap()
    gains += [f"{gap['shorter']:,} waited less"] * (gap["shorter"] > 0)
    harms += [f"{gap['longer']:,} waited longer"] * (gap["longer"] > 0)
    return gains, harms


def against_the_average(model: Comparison, averages: Averages | None, group: str) -> bool:
    """Whether a group's life-years in this run have the opposite sign to a clear average."""
    usual = averages.life_years.get(group) if averages else None
    return bool(usual and usual.clear and usual.mean * model.extra_years(group) < -1e-9)


def _group(model: Comparison, group: str) -> str:
    return escape(model.labels.groups.get(group, group))


def _gains_and_harms(gains: list[str], harms: list[str]) -> str:
    return (
        f'<span class="gains"><b>Gains:</b> {"; ".join(gains) or "none"}.</span> '
        f'<span class="harms"><b>Harms:</b> {"; ".join(harms) or "none"}.</span>'
    )
