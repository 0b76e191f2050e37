"""Run replications without the GIL, and write down what happened to each counted person."""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free
from libc.string cimport memcpy

from .buffers cimport reserve, resized
from .clocks cimport has_donor
from .livers cimport BLOOD_GROUPS
from .referrals cimport DEATH, Person
from .saving cimport restore, save
from .severity cimport Path
from .simulation cimport (
    BY_STATES, DIES_IN_SURGERY, GRAFTED, LIVING_DONOR, TALLIES, UNTREATED, Progress, Simulation,
    run, run_until,
)
from .streams cimport Key, branch
from .waiting_list cimport Patient

import numpy as np

cnp.import_array()

# A life is five dates, in years since counting began. Between them lie four phases, any of which
# may be empty: never listed, waiting, listed again, and living with a graft.
NUMBERS = ("referred", "listed", "operated", "grafted", "died", "score")
LABELS = ("cell", "person", "diagnosis", "urgent", "existing")

cdef enum:
    FATE_SLOTS = 8
    MANY_PEOPLE = 20_000
    ABREAST = 4  # strategies that run at once; more would crowd the processor's cache

FATES = FATE_SLOTS


@cython.final
cdef class ClockLives:
    """One group's lives under one strategy. A `cell` numbers replication, blood group and fate."""

    cdef object number_rows, label_rows
    cdef double* numbers
    cdef cnp.int64_t* labels
    cdef Py_ssize_t count, capacity

    def __cinit__(self):
        self.number_rows = np.empty((len(NUMBERS), 0))
        self.label_rows = np.empty((len(LABELS), 0), np.int64)

    def columns(self):
        """Views, which the next batch overwrites."""
        rows = (*self.number_rows[:, :self.count], *self.label_rows[:, :self.count])
        return dict(zip((*NUMBERS, *LABELS), rows))

    cdef int grow(self) except -1 with gil:
        self.number_rows, self.label_rows = widened(self.number_rows), widened(self.label_rows)
        self.numbers = <double*>cnp.PyArray_DATA(self.number_rows)
        self.labels = <cnp.int64_t*>cnp.PyArray_DATA(self.label_rows)
        self.capacity = self.number_rows.shape[1]
        return 0


cdef widened(rows):
    wider = np.zeros((len(rows), 2 * rows.shape[1] + 1000), rows.dtype)
    wider[:, :rows.shape[1]] = rows
    return wider


@cython.final
cdef class History:
    """What a simulation has done in each replication of a batch.

    It takes over the buffers of a `spent` history, since new memory is slow to touch.
    """

    cdef readonly Simulation simulation
    cdef readonly list patients, donors  # a `ClockLives` for each group
    cdef void** lives  # the same, for use without the GIL
    cdef readonly object livers  # by replication, `Tally` and blood group
    cdef cnp.int64_t* liver_counts
    cdef public list snapshots  # from which each replication goes on, unless this is None
    cdef int replications, done
    cdef bint in_detail

    def __cinit__(self, Simulation simulation not None, History spent=None):
        cdef int i, groups = simulation.referrals.group_count
        self.simulation = simulation
        if spent is not None and len(spent.patients) == groups:
            self.patients, self.donors = spent.patients, spent.donors
        else:
            self.patients = [ClockLives() for _ in range(groups)]
            self.donors = [ClockLives() for _ in range(groups)]
        self.lives = <void**>resized(NULL, 2 * groups, sizeof(void*))
        for i, lives in enumerate(self.patients + self.donors):
            self.lives[i] = <void*>lives

    def __dealloc__(self):
        free(self.lives)

    @property
    def withdrawals(self):
        """How many patients with clocks Python has taken off the list."""
        return self.simulation.progress.withdrawals

    def begin(self, int replications, bint in_detail):
        """Make room for a batch. Scores and people's labels are kept only `in_detail`."""
        self.livers = np.zeros((replications, TALLIES, BLOOD_GROUPS), np.int64)
        self.liver_counts = <cnp.int64_t*>cnp.PyArray_DATA(self.livers)
        self.replications, self.done, self.in_detail = replications, 0, in_detail
        for lives in self.patients + self.donors:
            (<ClockLives>lives).count = 0
        if self.simulation.log is not None:
            self.simulation.log.start_replication(0)

    def record(self):
        """Write down a replication that Python has stepped through."""
        if self.done == self.replications:
            raise RuntimeError("call begin first")
        record_history(self)


def run_batch(list histories not None, Key seed, replications, bint in_detail):
    """Run each history's simulation. People and livers are drawn once for all that share them."""
    cdef int i, count = len(histories), abreast = ABREAST
    cdef Key replication, first = replications.start, end = replications.stop
    cdef void** each = <void**>resized(NULL, count, sizeof(void*))
    try:
        for i, history in enumerate(histories):
            (<History?>history).begin(len(replications), in_detail)
            each[i] = <void*>history
            if history.simulation.attributes is not None:
                abreast = 1  # such strategies gain nothing by taking turns
        with nogil:
            for replication in range(first, end):
                i = 0
                while i < count:
                    if abreast == 1:
                        take_buffers(<History>each[i], <History>each[i - 1 if i else count - 1])
                    run_abreast(&each[i], min(abreast, count - i), branch(seed, replication))
                    i += abreast
    finally:
        free(each)


def run_past(Simulation simulation not None, Key seed, replications, double date, snapshots=None):
    """Simulate up to a date, from the start or from `snapshots`. Return a snapshot of each."""
    saved = []
    for i, replication in enumerate(replications):
        if simulation.log is not None:
            simulation.log.start_replication(i)
        if snapshots is None:
            simulation.reset(branch(seed, replication))
        else:
            restore(simulation, snapshots[i], branch(seed, replication), ())
        with nogil:
            run_until(simulation, date)
        saved.append(save(simulation, with_log=False))
    return saved


cdef inline int start(History history, Key replication) except -1 nogil:
    if history.snapshots is None:
        return history.simulation.reset(replication)
    with gil:
        return restore(history.simulation, history.snapshots[history.done], replication, ())


cdef int take_buffers(History taker, History giver) except -1 nogil:
    # Where strategies run one after another, one large array of patients serves them all.
    if giver.simulation.capacity <= max(taker.simulation.capacity, <int>MANY_PEOPLE):
        return 0
    taker.simulation.waiting.patients, giver.simulation.waiting.patients = (
        giver.simulation.waiting.patients, taker.simulation.waiting.patients
    )
    taker.simulation.capacity, giver.simulation.capacity = (
        giver.simulation.capacity, taker.simulation.capacity
    )
    giver.simulation.next_person = 0
    if taker.simulation.has_scores:
        reserve(
            &taker.simulation.paths, &taker.simulation.path_capacity, taker.simulation.capacity,
            sizeof(Path),
        )
    return 0


cdef int run_abreast(void** histories, int count, Key replication) except -1 nogil:
    cdef void* simulations[ABREAST]
    cdef int i
    for i in range(count):
        simulations[i] = <void*>(<History>histories[i]).simulation
        start(<History>histories[i], replication)
    run(simulations, count)
    for i in range(count):
        record_history(<History>histories[i])
    return 0


cdef int record_history(History history) except -1 nogil:
    cdef int i, groups = history.simulation.referrals.group_count
    cdef Person* person
    cdef Patient donor
    cdef const Progress* progress = &history.simulation.progress
    for i in range(progress.first_counted, progress.end_counted):
        person = &history.simulation.referrals.people[i]
        if history.simulation.pathways[person.group] == BY_STATES:
            continue  # such lives are in the event log
        add(history, <ClockLives>history.lives[person.group], person, person.referred,
            &history.simulation.waiting.patients[i])
        if has_donor(history.simulation.referrals, person):
            follow_donor(history.simulation, person, &donor)
            add(history, <ClockLives>history.lives[groups + person.group], person, person.worked_up,
                &donor)

    memcpy(&history.liver_counts[history.done * TALLIES * BLOOD_GROUPS],
           progress.tallies, sizeof(progress.tallies))
    history.done += 1
    if history.simulation.log is not None:
        history.simulation.finalise()
        history.simulation.log.start_replication(history.done)
    return 0


cdef int follow_donor(Simulation simulation, Person* person, Patient* donor) except -1 nogil:
    # A donor's life has the shape of a patient's who is operated on at once, or never.
    cdef bint donates = simulation.pathways[person.group] == LIVING_DONOR
    cdef int surgery = simulation.referrals.donor_dies(person, donates, &donor.dies)
    donor.fate = (DIES_IN_SURGERY if surgery == DEATH else GRAFTED) if donates else UNTREATED
    donor.operated = donor.settled = person.worked_up if donates else donor.dies
    return 0


cdef inline int add(
    History history, ClockLives lives, Person* person, double referred, Patient* patient
) except -1 nogil:
    if lives.count == lives.capacity:
        lives.grow()
    cdef double* numbers = &lives.numbers[lives.count]
    cdef cnp.int64_t* labels = &lives.labels[lives.count]
    cdef Py_ssize_t row = lives.capacity
    # All is read before anything is written, so that no reading waits on a write.
    cdef double present = history.simulation.counted_from, dies = patient.dies
    cdef double listed = dies if patient.fate == UNTREATED else referred
    cdef double operated = min(patient.operated, dies), grafted = min(patient.settled, dies)
    cdef int cell = (history.done * BLOOD_GROUPS + person.blood) * FATE_SLOTS + patient.fate
    lives.count += 1
    numbers[0], numbers[row] = referred - present, listed - present
    numbers[2 * row], numbers[3 * row] = operated - present, grafted - present
    numbers[4 * row], labels[0] = dies - present, cell
    if history.simulation.followed_from < present:
        labels[4 * row] = person.referred < present
    if history.in_detail:
        numbers[5 * row] = history.simulation.referrals.path_of(person).score  # 0 if unscored
        labels[row], labels[2 * row] = person.number, person.diagnosis
        labels[3 * row] = person.urgent
    return 0
