"""Estimate a programme from a registry's own files.

`files` reads them by `layouts`; `listings`, `history`, `livers` and `grafts` clean them; `hazards`
and `progression` fit rates; and `arrivals`, `life` and `programme` write the scenario.
"""
