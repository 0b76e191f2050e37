"""Made-up patients, the same on every machine: no random numbers, only irrational multiples."""

import numpy as np
import pandas as pd


def trial(count=240):
    """Log-logistic times, with an effect of arm and of age, censoring, and delayed entry."""
    a, b, c, d = (np.arange(1, count + 1) * np.sqrt([[2], [3], [5], [7]])) % 1
    arm = np.where(np.arange(count) % 2, "new", "control")
    age = np.round(40 + 40 * b)
    time = 20 * np.exp(0.5 * (arm == "new") - 0.02 * (age - 60)) * (a / (1 - a)) ** (1 / 1.6)
    entry, end = np.round(np.maximum(12 * c - 6, 0), 2), 12 + 48 * d
    columns = {"months": np.round(np.minimum(time, end), 2), "died": 1 * (time < end)}
    table = pd.DataFrame({**columns, "entry": entry, "arm": arm, "age": age})
    return table[table.months > table.entry].reset_index(drop=True)
