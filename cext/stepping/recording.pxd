# Write what has happened to livers, donors and patients into their records.

from .agent_records cimport DonorRecord, OrganRecord, PatientRecord, Record, flat_list
from .attributes cimport CLOSED, Attributes
from .clocks cimport has_donor
from .referrals cimport Person
from .simulation cimport DIES_RELISTED, GRAFTED, REGRAFTED
from .stepper cimport DONORS, ORGANS, Stepper
from .waiting_list cimport NOBODY


cdef inline double distance_to(Stepper self, OrganRecord liver, PatientRecord patient) noexcept:
    cdef Attributes attributes = self.simulation.attributes
    if attributes is None:
        return 0
    return attributes.distances[liver.centre * attributes.centres + patient.centre]


cdef inline int open_record(Stepper self, Record record, int kind, int blood) except -1:
    record.stepper, record.serial, record.kind = self.reference, len(self.records), kind
    record.blood, record.blood_number, record.events = self.bloods[blood], blood, flat_list()
    self.records.append(record)
    return 0


cdef inline list copied(const double* facts, int width):
    cdef list copy = flat_list()
    cdef int column
    for column in range(width):
        copy.append(facts[column])
    return copy


cdef inline DonorRecord new_donor(Stepper self, int blood):
    cdef DonorRecord donor = DonorRecord.__new__(DonorRecord)
    open_record(self, donor, DONORS, blood)
    donor.state = "alive"
    return donor


cdef inline OrganRecord procured(Stepper self, DonorRecord donor):
    cdef OrganRecord liver = OrganRecord.__new__(OrganRecord)
    open_record(self, liver, ORGANS, donor.blood_number)
    liver.donor, liver.state, liver.part = donor, "offered", "whole"
    liver.answers, liver.centre = flat_list(), -1
    if donor.organ is None:
        donor.organ = liver
        self.note(donor, "donated")
    self.note(liver, "offered")
    return liver


cdef inline DonorRecord add_living_donor(Stepper self, PatientRecord patient, dies):
    cdef DonorRecord donor = new_donor(self, patient.blood_number)
    donor.living, donor.patient, donor.counted = True, patient, patient.counted and dies is not None
    self.note(donor, "came_forward")
    if dies is not None:
        self.expect(dies, donor, None)
    return donor


cdef inline int donate(Stepper self, PatientRecord patient) except -1:
    cdef Person* person = &self.simulation.referrals.people[patient.index]
    cdef bint followed = has_donor(self.simulation.referrals, person)
    cdef double dies = 0
    if followed:
        self.simulation.referrals.donor_dies(person, True, &dies)
    cdef DonorRecord donor = add_living_donor(self, patient, dies if followed else None)
    operated(self, patient, procured(self, donor))
    return 0 if followed else leave(self, donor, "alive", None)


cdef inline int record_answer(
    OrganRecord liver, PatientRecord patient, bint centre, double distance, bint agreed
) except -1:
    if not (centre and agreed):
        liver.answers.extend((patient.serial, patient.centre if centre else None, distance, agreed))
    liver.offers += not centre
    liver.taken = agreed and not centre
    return 0


cdef inline int record_placement(
    Stepper self, OrganRecord liver, int recipient, bint refused
) except -1:
    if recipient != NOBODY:
        if not liver.offers:
            patient = self.patients[recipient]
            record_answer(liver, patient, False, distance_to(self, liver, patient), True)
        return operated(self, self.patients[recipient], liver)
    self.discarded += refused
    self.exported += not refused
    disposition = "discarded" if refused else "exported"
    return leave(self, liver, disposition, disposition)


cdef inline int operated(Stepper self, PatientRecord patient, OrganRecord liver) except -1:
    cdef bint first = patient.organ is None
    cdef int fate = self.simulation.waiting.patients[patient.index].fate
    patient.organ, liver.recipient, liver.state = liver, patient, "grafted"
    if patient.waited_until is None:
        patient.waited_until = self.simulation.now
    self.transplants += first
    self.retransplants += not first
    self.note(liver, "transplanted")
    self.note(patient, "transplanted" if first else "retransplanted")
    if patient.by_states:
        self.enter(patient, patient.state, False)
        return self.sync_with_states(patient)
    if fate == DIES_RELISTED:
        self.enter(patient, "relisted", True)
        patient.listed = self.simulation.now
        self.read(patient)
        fail_graft(self, patient)
        self.note(patient, "listed")
    elif fate == GRAFTED or fate == REGRAFTED:
        self.enter(patient, "grafted", False)
    else:
        return die(self, patient)
    return self.expect_death(patient)


cdef inline int fail_graft(Stepper self, PatientRecord patient) except -1:
    if patient.organ is not None and patient.organ.state == "grafted":
        leave(self, patient.organ, "failed", "failed")
        self.note(patient, "graft_failed")
    return 0


cdef inline int die(Stepper self, PatientRecord patient) except -1:
    if patient.waited_until is None and patient.first_listed is not None:
        patient.waited_until = self.simulation.now
        self.waitlist_deaths += 1
    if patient.organ is not None and patient.organ.state == "grafted":
        leave(self, patient.organ, "dead", "died")
    self.enter(patient, patient.state if patient.by_states else "dead", False)
    patient.alive, patient.followed, patient.slot = False, False, CLOSED
    self.counted_alive -= patient.counted
    return leave(self, patient, patient.state, "died")


cdef inline int leave(Stepper self, Record record, str state, str kind) except -1:
    record.state = state
    self.departed.append(record)
    return 0 if kind is None else self.note(record, kind)
