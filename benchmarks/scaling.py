"""How time and memory grow: with threads, replications, arrivals and the length of the list."""

from functools import partial

import numpy as np
from timing import alone, best_times

import hepabm
from hepabm._core.simulation import Event
from hepabm.transplant.plan import build

REPLICATIONS = 1000


def scaled(scenario: hepabm.Scenario, referrals: float, livers: float) -> hepabm.Scenario:
    rates = {name: rate for name, rate in scenario.values.items() if name.endswith("_per_year")}
    factors = dict.fromkeys(rates, referrals) | {"livers_per_year": livers}
    return scenario.with_values(**{name: rate * factors[name] for name, rate in rates.items()})


def events_and_list(scenario: hepabm.Scenario, replications: int) -> tuple[float, float]:
    """Events in a replication of every strategy, and how many wait when counting ends."""
    events, lengths = 0, []
    for programme in scenario.definitions.values():
        (core,) = build.simulations([build.plan(programme)])
        for replication in range(replications):
            core.begin(1, replication)
            referred, counting = 0, True
            while not core.settled:
                if counting and core.next_time >= programme.counted_until:
                    patients = map(core.patient, range(referred))
                    lengths.append(sum(p["key"] > 0 and p["dies"] > core.now for p in patients))
                    counting = False
                event, subject = core.step()
                events, referred = events + 1, referred + (event == Event.REFERRAL)
                if event == Event.LIVER:
                    core.allocate(subject)
    return events / replications, float(np.mean(lengths))


def growth(norway: hepabm.Scenario) -> None:
    work = {
        "norway": partial(hepabm.run, norway, REPLICATIONS, threads=1),
        "10 times the replications": partial(hepabm.run, norway, 10 * REPLICATIONS, threads=1),
        "10 times the arrivals": partial(hepabm.run, scaled(norway, 10, 10), REPLICATIONS, 1, 1),
    }
    two_threads = partial(hepabm.run, norway, 10 * REPLICATIONS, threads=2)
    seconds = best_times(work | {"two threads": two_threads}, rounds=3)
    for name, call in work.items():
        ratio = seconds[name] / seconds["norway"]
        print(f"{name:26}{seconds[name]:7.2f} s {ratio:5.1f} times {alone(call).megabytes:5.0f} MB")
    speed_up = seconds["10 times the replications"] / seconds["two threads"]
    print(f"Two threads are {speed_up:.2f} times as fast as one")


def national(norway: hepabm.Scenario) -> None:
    meld = hepabm.load("meld")
    factor = 100 * referrals_per_year(norway) / referrals_per_year(meld)
    programmes = {
        "norway": (norway, REPLICATIONS, 40),
        "national, as norway": (scaled(norway, 100, 80), 10, 1),
        "national, as meld": (scaled(meld, factor, 0.5 * factor), 4, 1),
    }
    work = {name: partial(hepabm.run, s, n, threads=1) for name, (s, n, _) in programmes.items()}
    seconds, each = best_times(work, rounds=3), {}
    for name, (scenario, replications, stepped) in programmes.items():
        events, waiting = events_and_list(scenario, stepped)
        each[name] = seconds[name] / replications / events
        ratio = each[name] / each["norway"]
        print(
            f"{name:26}{each[name] * 1e9:5.0f} ns an event {ratio:4.1f} times {waiting:7,.0f} wait"
        )


def referrals_per_year(scenario: hepabm.Scenario) -> float:
    programme = scenario.definitions[scenario.strategies[0]]
    return sum(group.per_year for group in programme.groups.values())


def main() -> None:
    norway = hepabm.load("norway")
    growth(norway)
    national(norway)


if __name__ == "__main__":
    main()
