from libc.stdint cimport int64_t

from .agent_records cimport DonorRecord, OrganRecord, PatientRecord, Record
from .attributes cimport CLOSED, Organ, PatientState, in_slot
from .stepped_simulation cimport SteppedSimulation

cpdef enum Settle:
    NO_ONE
    COUNTED
    EVERYONE  # who is referred by the end of counting

cdef enum:
    # Kinds of record, as bits
    PATIENTS = 1
    DONORS = 2
    ORGANS = 4


cdef class Stepper:
    cdef readonly SteppedSimulation simulation
    cdef object __weakref__, reference
    cdef list bloods, groups, diagnoses, states
    cdef readonly list records, departed, news
    cdef list patients  # by their index in the simulation
    cdef dict listed
    cdef list expected
    cdef int64_t entries
    cdef int heard, first_open
    cdef bint has_news
    cdef readonly int64_t changes
    cdef readonly int counted_alive  # and counted donors who are yet to come forward
    cdef public int transplants, retransplants, waitlist_deaths, removals, exported, discarded

    cdef OrganRecord in_hand, second
    cdef public object decide, reorder
    cdef public double pause_at  # `advance` does nothing on or after this date

    cdef int note(self, Record record, str kind) except -1
    cdef int expect(self, double time, Record record, object donor_dies) except -1
    cdef int expect_death(self, PatientRecord patient) except -1
    cdef int read(self, PatientRecord patient) except -1
    cdef int sync_with_states(self, PatientRecord patient) except -1
    cdef int enter(self, PatientRecord patient, str state, bint on_list) except -1
    cdef int remove_from_list(self, PatientRecord patient, str state) except -1
    cdef PatientRecord referred(self)
    cdef OrganRecord arrived(self, int source, int64_t number, int blood)


cdef inline PatientState* state_behind(Stepper self, PatientRecord patient) noexcept:
    return NULL if patient.slot == CLOSED else in_slot(self.simulation.attributes, patient.slot)
