"""What the peers share: the study's inputs, its event times and its accounting.

These are plain functions, which Numba can also compile into cimba's processes.
"""

from math import exp, log, log1p

from numba.extending import register_jitable

OUTCOMES = ("life_years", "qalys_discounted", "cost_discounted", "wait_days")
OPEN, CLOSE = 7.0, 17.0
PATIENTS_PER_YEAR, LIVERS_PER_YEAR = 102.82 + 2.022, 114.78
URGENT, SURGICAL_DEATH = 0.1, 0.02
FORCE = log(1.04)

PATIENT_BLOOD, LIVER_BLOOD = (0.49, 0.57, 0.61), (0.465, 0.54, 0.56)  # cumulative: A, B, AB
SUITS = ((0, 3), (1, 3), (0, 1, 2, 3), (3,))  # the livers for each patient blood group

NCRLM = 6  # a kind of patient, after the six diagnoses
DIAGNOSES = (0.137, 0.204, 0.384, 0.467, 0.533)
SHAPE = (0.838474089, 0.780242352, 0.928784349, 1.129434878, 0.449819045, 0.449819045)
RATE = (0.119512298, 0.072519412, 0.039010673, 0.038154942, 0.171966601, 0.171966601)
AGED_SHAPE = (0.1267308, 0.1156375, 0.1143273, 0.1156375, 0.1143273, 0.1156375)
AGED_RATE = (0.0133527, 0.009412, 0.0017307, 0.009412, 0.0017307, 0.009412)
HAZARD_AT_TEN = tuple(rate * 10**shape for shape, rate in zip(SHAPE, RATE, strict=True))


@register_jitable
def choose(u: float, edges: tuple[float, ...]) -> int:
    chosen = 0
    for edge in edges:
        if u < edge:
            break
        chosen += 1
    return chosen


@register_jitable
def kind_of(u: float) -> int:
    u *= PATIENTS_PER_YEAR / 102.82
    return NCRLM if u >= 1 else choose(u, DIAGNOSES)


@register_jitable
def dropout(kind: int) -> float:
    return 0.10 if kind == NCRLM else 0.06


@register_jitable
def graft_failure(kind: int) -> float:
    return 0.09 if kind == NCRLM else 0.134


# Each event time is a function of `e`, an exponential draw with mean 1.


@register_jitable
def gompertz(e: float, shape: float, rate: float) -> float:
    return log1p(e * shape / rate) / shape


@register_jitable
def death_clock(e: float, kind: int, drops_out: bool) -> float:
    if kind == NCRLM:
        return gompertz(e, 0.2834202, 0.2400557)
    return gompertz(e, 2.05, 0.05) if drops_out else (e / RATE[kind]) ** (1 / SHAPE[kind])


@register_jitable
def relisted_clock(e: float) -> float:
    return min(gompertz(e, 10.3, 21.0), 90 / 365.25)


@register_jitable
def graft_survival(e: float, kind: int) -> float:
    if kind == NCRLM:
        at_ten = 0.001 * (exp(5.0) - 1)
        if e < at_ten:
            return gompertz(e, 0.5, 0.0005)
        return 10 + gompertz(e - at_ten, 0.1235331, 0.0111042 * exp(1.235331))
    if e < HAZARD_AT_TEN[kind]:
        return (e / RATE[kind]) ** (1 / SHAPE[kind])
    return gompertz(e - HAZARD_AT_TEN[kind], AGED_SHAPE[kind], AGED_RATE[kind])


@register_jitable
def weight(t: float) -> float:
    return exp(-FORCE * (t - OPEN))


@register_jitable
def stepped(start: float, end: float, one: float, two: float, rates: tuple[float, ...]) -> float:
    """The worth of three rates, the later ones from `one` and `two` years after `start`."""
    if end <= start:
        return 0.0
    a, b = weight(start), weight(min(start + one, end))
    c, d = weight(min(start + two, end)), weight(end)
    return (rates[0] * (a - b) + rates[1] * (b - c) + rates[2] * (c - d)) / FORCE


@register_jitable
def account(
    kind: int,
    listed: bool,
    operations: int,
    referred: float,
    first: float,
    graft: float,
    died: float,
) -> tuple[float, float, float, float]:
    """One life's outcomes. `first` and `graft` are dates of operations, or else of death."""
    at_referral, at_graft, at_death = weight(referred), weight(graft), weight(died)
    cost = 1_284_448.9 * weight(first) if operations else 0.0
    if operations == 2:
        cost += 278_302.2 * at_graft
    without, with_graft = (at_referral - at_graft) / FORCE, (at_graft - at_death) / FORCE
    days = (first - referred) * 365.25 if listed else 0.0
    if kind != NCRLM:
        cost += 128_578.1 * without + 179_657.6 * with_graft
        return died - referred, 0.4 * without + 0.8 * with_graft, cost, days

    dying, third = max(died - 0.25, referred), (died - graft) / 3
    recurs, declines = graft + third, graft + 2 * third
    palliative = (381_798.6, 86_290.9, 128_578.1)
    cost += 934_881.2 * (weight(dying) - at_death) / FORCE
    if listed:
        cost += 381_798.6 * (at_referral - weight(min(graft, dying))) / FORCE
    cost += stepped(declines if listed else referred, dying, 0.5, 1.0, palliative)
    cost += stepped(graft, min(recurs, dying), 0.25, 0.25, (279_553.6, 0.0, 242_796.1))
    cost += stepped(recurs, min(declines, dying), 1.0, 1.0, (308_882.6, 0.0, 167_973.5))
    qalys = 0.82 * (without + (weight(declines) - at_death) / FORCE)
    qalys += stepped(graft, recurs, 0.25, 0.25, (0.64, 0.0, 0.71))
    qalys += stepped(recurs, declines, 1.0, 1.0, (0.82, 0.0, 0.85))
    return died - referred, qalys, cost, days
