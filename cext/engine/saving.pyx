"""Save a simulation's state, and restore it into another, whose rules may differ.

A snapshot leaves out whatever can be made again. People and livers are keyed, so are drawn again.
The order of the list follows from the rules, so the patients are filed again.
"""

from cpython.bytes cimport PyBytes_AsString, PyBytes_FromStringAndSize

from .event_queue cimport transfer_events
from .severity cimport Path
from .simulation cimport Progress
from .snapshots cimport MEASURE, RESTORE, SAVE, Transfer, transfer
from .waiting_list cimport Patient, enqueue, key_of, listing_of


cdef tuple save(Simulation simulation, bint with_log):
    # The state as bytes, and each statistic's observations by its key. A batch needs no copy of
    # the event log, as it keeps the past's accounts instead.
    simulation.referrals.times.deliver()
    cdef Transfer t = Transfer(MEASURE, NULL, 0)
    transfer_state(&t, simulation, with_log)
    state = PyBytes_FromStringAndSize(NULL, t.size)
    t = Transfer(SAVE, PyBytes_AsString(state), 0)
    with nogil:
        transfer_state(&t, simulation, with_log)
    return state, {} if simulation.statistics is None else simulation.statistics.save()


cdef int restore(Simulation simulation, tuple snapshot, Key replication, extra_people) except -1:
    # The plans of the two must have the same layout. Python may have referred `extra_people`.
    cdef Transfer t = Transfer(RESTORE, PyBytes_AsString(<bytes?>snapshot[0]), 0)
    simulation.reset(replication)
    for i, group, number, blood, date in extra_people:
        simulation.referrals.insert(i, group, number, blood, date)
    with nogil:
        transfer_state(&t, simulation, False)
        simulation.referrals.draw_up_to(simulation.next_person)
        simulation.next_liver = simulation.livers.first_from(simulation.now)
        file_patients(simulation)
    if simulation.statistics is not None:
        simulation.statistics.restore(snapshot[1], simulation.now)
    return 0


cdef int transfer_state(Transfer* t, Simulation simulation, bint with_log) except -1 nogil:
    transfer(t, &with_log, sizeof(with_log))
    transfer(t, &simulation.now, sizeof(double))
    transfer(t, &simulation.next_person, sizeof(int))
    transfer(t, &simulation.progress, sizeof(Progress))
    transfer(t, &simulation.waiting.listings, sizeof(int))
    if t.direction == RESTORE:
        simulation.make_room(simulation.next_person)
    transfer(t, simulation.waiting.patients, simulation.next_person * sizeof(Patient))
    transfer(t, simulation.paths, simulation.has_scores * simulation.next_person * sizeof(Path))
    transfer_events(t, &simulation.events)
    if simulation.attributes is not None:
        transfer(t, &simulation.multistate.followed, sizeof(simulation.multistate.followed))
        transfer(t, &simulation.multistate.segments, sizeof(simulation.multistate.segments))
        simulation.attributes.transfer_state(t)
        if with_log:
            simulation.log.transfer(t)
        if with_log and simulation.statistics is not None:  # last, as a strategy may have none
            simulation.statistics.reports.transfer(t)
    return 0


cdef int file_patients(Simulation simulation) except -1 nogil:
    cdef Patient* patient
    cdef Path path
    cdef int i
    for i in range(simulation.next_person):
        patient = &simulation.waiting.patients[i]
        patient.touched = False
        if simulation.has_scores and simulation.referrals.people[i].scored:
            # These two are the state's only pointers, and must lead into this simulation.
            path = simulation.referrals.path_of(&simulation.referrals.people[i])
            simulation.paths[i].severity, simulation.paths[i].updates = path.severity, path.updates
        if patient.key and patient.dies > simulation.now:
            enqueue(
                &simulation.waiting, i, key_of(&simulation.waiting, patient, listing_of(patient))
            )
    return 0
