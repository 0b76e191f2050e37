"""Time is in years everywhere, unless a name says otherwise."""

DAYS_PER_YEAR = 365.25
YEARS_IN = {"day": 1 / DAYS_PER_YEAR, "week": 7 / DAYS_PER_YEAR, "month": 1 / 12, "year": 1.0}
SAME_TIME = 1e-9  # times this close differ by rounding alone; the core has the same tolerance
