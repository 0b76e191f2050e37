"""Named figures of a result: a scenario's measures, and what calibration's targets aim at."""
