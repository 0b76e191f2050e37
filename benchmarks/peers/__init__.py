"""The `norway` scenario's `deceased` strategy, written for other simulators.

Each `run(replications)` returns a row of `rules.OUTCOMES` for each replication. The peers do a
little less than hepabm does: they follow no donors, and keep four totals for all patients together.
"""
