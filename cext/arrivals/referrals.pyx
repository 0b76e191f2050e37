"""Draw the people who are referred, of all groups together, in order of arrival.

Strategies that differ only in what they do with people share one `Referrals`.
"""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdlib cimport free
from libc.string cimport memmove, memset

from .arrivals cimport move_on, read_rate, release_arrivals, start
from .buffers cimport doubles, resized
from .event_times cimport order
from .populations cimport read_population, release_population, row_of
from .severity cimport death_along, pick, review, schedule_review
from .streams cimport branch, choose, uniform

cdef enum:
    BLOCK = 128


@cython.final
cdef class Referrals:
    def __cinit__(self, plan):
        cdef int i
        self.times = EventTimes(plan.distributions)
        self.diagnosis_edges = doubles([diagnosis["edge"] for diagnosis in plan.diagnoses])
        self.diagnoses = <Diagnosis*>resized(NULL, len(plan.diagnoses), sizeof(Diagnosis))
        for i, diagnosis in enumerate(plan.diagnoses):
            self.diagnoses[i] = diagnosis
        self.groups = <Group*>resized(NULL, len(plan.groups), sizeof(Group))
        memset(self.groups, 0, len(plan.groups) * sizeof(Group))
        self.group_count = len(plan.groups)
        for i, group in enumerate(plan.groups):
            read_group(&self.groups[i], group, plan.horizon)

    def __dealloc__(self):
        cdef int i
        for i in range(self.group_count):
            free(self.groups[i].records)
            free(self.groups[i].updates)
            release_arrivals(&self.groups[i].arrivals)
            release_population(&self.groups[i].population)
        free(self.groups)
        free(self.diagnoses)
        free(self.diagnosis_edges)
        free(self.people)

    def person(self, int i):
        if not 0 <= i < self.count:
            raise IndexError(i)
        return self.people[i]

    def drawn(self):
        """The people so far, with their scores' paths, for checking the core against an oracle."""
        cdef Path path
        people = [self.person(i) for i in range(self.count)]
        for i, person in enumerate(people):
            person["scores"] = []
            if self.people[i].scored:
                path = self.path_of(&self.people[i])
                person["scores"].append((self.people[i].referred, path.score))
                while path.due < self.people[i].dies_untreated:
                    due = path.due
                    review(&path)
                    person["scores"].append((due, path.score))
        return people

    cdef int restart(self, Key replication) except -1 nogil:
        cdef int g, purpose
        cdef Group* group
        cdef Key key
        if self.count and replication == self.replication:
            return 0  # another strategy has drawn them
        self.replication = replication
        for g in range(self.group_count):
            group = &self.groups[g]
            key = branch(replication, group.label)
            for purpose in range(<int>PURPOSES):
                group.streams[purpose] = branch(key, purpose)
            start(&group.arrivals, group.streams[<int>ARRIVAL], self.times.log)
        self.count = self.times.pending = 0
        return self.draw_more()

    cdef int draw_more(self) except -1 nogil:
        # The last of all is referred at infinity, so there is always a next one to look at.
        cdef int i, g, soonest, first = self.count
        cdef double referred
        cdef Person* person
        cdef Group* group
        self.times.deliver()
        if first + BLOCK > self.capacity:
            self.people = <Person*>resized(self.people, 2 * (first + BLOCK), sizeof(Person))
            self.capacity = 2 * (first + BLOCK)

        for i in range(first, first + BLOCK):
            person = &self.people[i]
            referred, soonest = INFINITY, 0
            for g in range(self.group_count):
                if self.groups[g].arrivals.time < referred:
                    referred, soonest = self.groups[g].arrivals.time, g
            group = &self.groups[soonest]
            memset(person, 0, sizeof(Person))
            person.referred, person.group, self.count = referred, soonest, i + 1
            if referred == INFINITY:
                break
            person.number = group.arrivals.number
            move_on(&group.arrivals, self.times.log)
            draw_person(self, group, person)
        self.times.deliver()

        for i in range(first, self.count):
            if self.people[i].scored:
                add_score_hazard(self, &self.people[i])
        return 0

    cdef int draw_up_to(self, int i) except -1 nogil:
        # Draws are keyed, so a snapshot need not hold them.
        while self.count <= i:
            self.draw_more()
        return 0

    cdef int insert(self, int i, int group, int64_t number, int blood, double now) except -1:
        # Someone extra, whom Python refers. Their blood group is drawn if it is given as -1.
        self.draw_up_to(i)
        self.times.deliver()
        if self.count == self.capacity:
            self.people = <Person*>resized(self.people, 2 * self.count, sizeof(Person))
            self.capacity = 2 * self.count
        cdef Person* person = &self.people[i]
        memmove(person + 1, person, (self.count - i) * sizeof(Person))
        memset(person, 0, sizeof(Person))
        self.count += 1
        person.referred, person.group, person.number = now, group, number
        draw_person(self, &self.groups[group], person)
        self.times.deliver()
        if blood >= 0:
            person.blood = blood
        if person.scored:
            add_score_hazard(self, person)
        return 0

    cdef double redraw_death(self, Person* person, Path path, Key occasion, double now) except -1:
        # For a score that Python has changed. The death that their clock sets still stands.
        cdef Person unscored = person[0]
        draw_person(self, &self.groups[person.group], &unscored)
        self.times.deliver()
        cdef double u = uniform(path.stream, occasion)
        return death_along(path, u, now, unscored.dies_untreated)

    cdef double given_score(self, Person* person) noexcept nogil:
        # The first score, if it comes from a record or a table; otherwise NaN.
        cdef Group* group = &self.groups[person.group]
        if group.population.score != NULL:
            return group.population.score[row(group, person)]
        return NAN if group.records == NULL else group.records[person.number].score

    cdef Path path_of(self, Person* person) noexcept nogil:
        cdef Group* group = &self.groups[person.group]
        cdef Record* record
        cdef Path path
        path.severity, path.reviews = &group.severity, 0
        path.stream = branch(group.streams[<int>SCORE_PATH], person.number)
        if group.records == NULL:
            path.updates, path.recorded, path.modelled_from = NULL, 0, person.referred
            path.score = pick(&group.severity.scores, draw(group, person, FIRST_SCORE))
            if group.population.score != NULL:
                path.score = self.given_score(person)
        else:
            record = &group.records[person.number]
            path.updates, path.recorded = &group.updates[record.first_update], record.updates
            path.modelled_from, path.score = record.stops, record.score
        schedule_review(&path)
        return path

    cdef int donor_dies(self, Person* person, bint donates, double* dies) except -1 nogil:
        # Writes the date of death of this person's living donor, and returns how surgery went.
        cdef Group* group = &self.groups[person.group]
        if donates and draw(group, person, DONOR_SURGERY) < group.donor_death:
            dies[0] = person.worked_up
            return DEATH
        order(self.times, group.donor_survival, draw(group, person, DONOR_SURVIVAL), 1,
              person.worked_up, dies)
        self.times.deliver()
        return SUCCESS


cdef inline double draw(Group* group, Person* person, Purpose purpose) noexcept nogil:
    return uniform(group.streams[<int>purpose], person.number)


cdef inline int row(Group* group, Person* person) noexcept nogil:
    return row_of(&group.population, group.streams[<int>ROW], person.number)


cdef inline int draw_person(Referrals self, Group* group, Person* person) except -1 nogil:
    cdef double* edges = &self.diagnosis_edges[group.first_diagnosis]
    person.diagnosis = group.first_diagnosis
    person.diagnosis += choose(draw(group, person, DIAGNOSIS), edges, group.diagnoses)
    cdef Diagnosis* diagnosis = &self.diagnoses[person.diagnosis]

    cdef Record* record = NULL
    cdef double clock_starts = person.referred
    if group.records == NULL:
        person.blood = choose(draw(group, person, BLOOD), group.blood, BLOOD_GROUPS)
        if group.population.blood != NULL:
            person.blood = <int>group.population.blood[row(group, person)]
        person.urgent = draw(group, person, URGENCY) < diagnosis.urgent
        person.drops_out = draw(group, person, DROPOUT) < diagnosis.dropout
    else:
        record = &group.records[person.number]
        person.blood, person.urgent, clock_starts = record.blood, record.urgent, record.stops

    if group.by_states:
        person.dies_untreated = person.worked_up = INFINITY
        return 0

    if record != NULL and record.died:
        person.dies_untreated = record.stops
    else:
        order(self.times, diagnosis.dropout_clock if person.drops_out else diagnosis.death_clock,
              draw(group, person, DEATH_CLOCK), 1, clock_starts, &person.dies_untreated)

    cdef double u = draw(group, person, FIRST_SURGERY)
    person.first_surgery = (u >= diagnosis.surgical_death)
    person.first_surgery += (u >= diagnosis.surgical_death + diagnosis.graft_failure)
    if person.first_surgery == GRAFT_FAILURE:
        u = draw(group, person, SECOND_SURGERY)
        person.second_surgery = DEATH if u < diagnosis.surgical_death else SUCCESS
        order(self.times, diagnosis.relisted_clock, draw(group, person, RELISTED_CLOCK), 1,
              0, &person.relisted_lifetime)

    # Unless a score bears on it, survival with a graft is the same under every strategy.
    if self.grafts_from <= person.referred < self.grafts_until and not group.scored:
        order(self.times, diagnosis.graft_survival, draw(group, person, GRAFT_SURVIVAL), 1,
              0, &person.graft_lifetime)

    person.scored, person.worked_up = group.scored, INFINITY
    if group.work_up >= 0:
        order(self.times, group.work_up, draw(group, person, WORK_UP), 1,
              person.referred, &person.worked_up)
    return 0


cdef void add_score_hazard(Referrals self, Person* person) noexcept nogil:
    cdef double u = draw(&self.groups[person.group], person, SCORE_DEATH)
    person.dies_untreated = death_along(self.path_of(person), u, 0, person.dies_untreated)


cdef int read_group(Group* group, plan, double horizon) except -1:
    cdef int i
    group.label, group.blood = plan.label, plan.blood
    group.first_diagnosis, group.diagnoses = plan.first_diagnosis, plan.diagnoses
    group.work_up, group.donor_survival = plan.work_up, plan.donor_survival
    group.donor_death, group.by_states = plan.donor_death, plan.by_states
    read_rate(&group.arrivals, plan.per_year.starts, plan.per_year.values, horizon)
    read_population(&group.population, plan.population)
    if plan.severity is not None:
        group.scored, group.severity = True, plan.severity
    if (records := plan.records) is not None:
        group.arrivals.records = len(records.listed)
        group.arrivals.recorded = doubles(records.listed)
        group.records = <Record*>resized(NULL, len(records.listed), sizeof(Record))
        for i, (stops, score, blood, first, updates, urgent, died) in enumerate(zip(*records[1:])):
            group.records[i] = Record(stops, score, blood, first, updates, urgent, died)
        group.updates = <Update*>resized(NULL, len(plan.updates) // 2, sizeof(Update))
        for i, (time, score) in enumerate(zip(plan.updates[::2], plan.updates[1::2])):
            group.updates[i] = Update(time, score)
    return 0
