from .simulation cimport Simulation


cdef class SteppedSimulation(Simulation):
    cdef bint in_hand  # a liver has come, and Python has yet to place it
