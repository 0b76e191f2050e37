from .simulation cimport Simulation
from .streams cimport Key

cdef tuple save(Simulation simulation, bint with_log)
cdef int restore(Simulation simulation, tuple snapshot, Key replication, extra_people) except -1
