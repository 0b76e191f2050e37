cimport cython
from libc.stdint cimport int64_t

from .arrivals cimport Arrivals
from .event_times cimport EventTimes
from .livers cimport BLOOD_GROUPS
from .populations cimport PopulationTable
from .severity cimport Path, Severity, Update
from .streams cimport Key

cdef enum Purpose:
    # Part of every key: a new purpose goes at the end, or every result changes.
    ARRIVAL
    BLOOD
    DIAGNOSIS
    DROPOUT
    URGENCY
    DEATH_CLOCK
    FIRST_SURGERY
    SECOND_SURGERY
    RELISTED_CLOCK
    GRAFT_SURVIVAL
    WORK_UP
    DONOR_SURGERY
    DONOR_SURVIVAL
    FIRST_SCORE
    SCORE_PATH
    SCORE_DEATH
    ROW
    KEY
    PURPOSES

cdef enum Surgery:
    DEATH
    GRAFT_FAILURE
    SUCCESS


cdef struct Diagnosis:
    double dropout, urgent, surgical_death, graft_failure, exception_points
    int death_clock, dropout_clock, relisted_clock, graft_survival  # numbers in `EventTimes`


cdef struct Record:
    double stops, score
    int blood, first_update, updates
    bint urgent, died


cdef struct Group:
    Key label
    double blood[BLOOD_GROUPS]
    int first_diagnosis, diagnoses
    int work_up, donor_survival  # -1 where there is none
    double donor_death
    bint scored, by_states
    Severity severity
    Record* records
    Update* updates
    PopulationTable population

    Arrivals arrivals
    Key streams[<int>PURPOSES]


cdef struct Person:
    # All that is settled at referral, whatever the strategy. Times are dates, not durations.
    double referred, dies_untreated, worked_up, relisted_lifetime
    double graft_lifetime  # 0 where it is left to be drawn at the operation
    int64_t number
    int group, diagnosis
    unsigned char blood, scored, drops_out, urgent, first_surgery, second_surgery
    unsigned short never_listed  # a bit for each leading strategy under which that was so


@cython.final
cdef class Referrals:
    cdef Person* people
    cdef int count, capacity
    cdef Key replication

    cdef Group* groups
    cdef int group_count
    cdef Diagnosis* diagnoses
    cdef double* diagnosis_edges
    cdef EventTimes times
    cdef double grafts_from, grafts_until  # those referred between have a `graft_lifetime`

    cdef int restart(self, Key replication) except -1 nogil
    cdef int draw_more(self) except -1 nogil
    cdef int draw_up_to(self, int i) except -1 nogil
    cdef int insert(self, int i, int group, int64_t number, int blood, double now) except -1
    cdef double redraw_death(self, Person* person, Path path, Key occasion, double now) except -1
    cdef double given_score(self, Person* person) noexcept nogil
    cdef Path path_of(self, Person* person) noexcept nogil
    cdef int donor_dies(self, Person* person, bint donates, double* dies) except -1 nogil
