# Tolerances that every kernel shares. Python's SAME_TIME is in `units.py`; a test compares them.

cdef extern from *:
    """
    #define SAME_TIME 1e-9
    #define ROUNDING 1e-9
    """
    const double SAME_TIME  # dates this close, in years, differ by rounding alone
    const double ROUNDING  # comparisons in formulas forgive half of this
