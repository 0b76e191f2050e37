"""Simulate people through a state-transition model, from event to event.

On entering a state, a person draws a time for each move out of it. The earliest comes to pass,
unless a test finds something first. People do not interact, so a block of them takes one stay at a
time together, and their event times are delivered in batches.
"""

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

from .constants cimport SAME_TIME
from .event_times cimport EventTimes, order
from .streams cimport Key, bits, branch, uniform

import numpy as np

MAX_STAYS = 10_000  # for one person
STAY = np.dtype(
    [
        ("start", "f8"), ("end", "f8"), ("person", "i4"), ("state", "i4"),
        ("entries", "i4"),  # how often the person has moved into this state, with this time
        ("move", "i4"),  # its place among the state's moves; -1 for a test or the end
    ]
)

# Of two moves this close, the first listed is made. SAME_TIME would favour it among very fast ones.
cdef double TIED = 1e-12

cdef enum:
    BLOCK = 256
    ENOUGH_STAYS = 500_000  # for one call

# What is summed for each person and test. The weights are a round's discount factors.
cpdef enum Tally:
    TAKEN
    TAKEN_BY_COST
    POSITIVE
    POSITIVE_BY_COST
    POSITIVE_BY_HEALTH
    FALSE_POSITIVE


cdef packed struct Stay:
    double start, end
    int person, state, entries, move


cdef struct Move:
    int to, distribution  # with no distribution, -1, the hazard is in the table
    int place  # among its state's moves, which may have two clocks each
    Key purpose
    double hazard_ratio
    # A table has a band for each span of time in state, and a row of it for each step of time.
    Py_ssize_t bands, steps, by_age
    bint from_entry  # then its steps are of time in state, and one band is enough
    const double* edges  # where each band ends
    const double* reached  # the cumulative hazard, by age, band and point of time
    # The clock of a fixed or capped stay stops at its ending, or as soon after as the table rises.
    const double* ending  # by age; NULL for any other clock
    bint by_stay  # whether the ending is counted from entry


cdef struct Test:
    Key attendance, result
    Py_ssize_t rounds
    double first, every, adherence
    const double* weights  # by round, for cost and health
    const double* positive  # its chance, by state; negative where people are not tested
    const int* leads_to  # by state; -1 if the positive is false


cdef struct Life:
    int person, state, last_test  # at `now`, the tests up to `last_test` have been offered
    double now


def people(Key seed, Key group, uint64_t replication, Py_ssize_t first, Py_ssize_t count, int size):
    """The streams of `count` people, from the `first` of a replication on into the next ones."""
    cdef Key[::1] keys = np.empty(count, dtype=np.uint64)
    cdef Py_ssize_t i
    cdef Key stream = 0
    if size < 1:
        raise ValueError("a replication needs people")
    for i in range(first, first + count):
        if i == first or i % size == 0:
            stream = branch(branch(seed, replication + i // size), group)
        keys[i - first] = bits(stream, i % size)
    return np.asarray(keys)


def draws(const Key[::1] keys, Key purpose):
    """A uniform number for each person."""
    cdef double[::1] drawn = np.empty(len(keys))
    cdef Py_ssize_t i
    for i in range(keys.shape[0]):
        drawn[i] = uniform(keys[i] ^ purpose, 0)
    return np.asarray(drawn)


@cython.final
cdef class Lives:
    """One group's moves and tests. It never changes once made, so threads may share it."""

    cdef Py_ssize_t states, ages, test_count, most_moves
    cdef double step
    cdef const int[::1] first_move  # of each state, and one past the last
    cdef Move* moves
    cdef Test* tests
    cdef list kept, distributions

    def __init__(self, moves, tests, distributions, Py_ssize_t ages, double step):
        """`moves` has a list for each state. `states.solvers.individuals` names their fields."""
        self.states, self.ages, self.step = len(moves), ages, step
        self.distributions, self.kept = distributions, []
        self.first_move = np.cumsum([0, *map(len, moves)], dtype=np.intc)
        self.most_moves, self.test_count = max(map(len, moves)), len(tests)
        self.moves = <Move*>self.keep(np.zeros(sizeof(Move) * sum(map(len, moves)), "u1"), "u1")
        self.tests = <Test*>self.keep(np.zeros(sizeof(Test) * len(tests), "u1"), "u1")
        for i, given in enumerate([move for own in moves for move in own]):
            self.set_move(&self.moves[i], given)
        for i, given in enumerate(tests):
            self.set_test(&self.tests[i], given)

    cdef const void* keep(self, values, dtype) except NULL:
        array = np.ascontiguousarray(values, dtype=dtype)
        self.kept.append(array)
        return <const void*><size_t>array.ctypes.data

    cdef set_move(self, Move* move, given):
        if not (0 <= given.to < self.states and given.distribution < len(self.distributions)):
            raise IndexError("a move names no known state or distribution")
        move.to, move.place, move.purpose = given.to, given.place, given.purpose
        move.distribution, move.hazard_ratio = given.distribution, given.hazard_ratio
        if move.distribution < 0:
            ages, move.bands, points = given.reached.shape
            if ages not in (1, self.ages) or len(given.edges) != move.bands or points < 2:
                raise IndexError("a move's table does not fit the model")
            move.steps, move.by_age = points - 1, move.bands * points * (ages > 1)
            move.from_entry = given.from_entry
            move.edges = <const double*>self.keep(given.edges, float)
            move.reached = <const double*>self.keep(given.reached, float)
        if given.ending is not None:
            move.ending = <const double*>self.keep(np.broadcast_to(given.ending, self.ages), float)
            move.by_stay = given.by_stay

    cdef set_test(self, Test* test, given):
        fits = len(given.positive) == len(given.leads_to) == self.states > max(given.leads_to)
        if not fits or given.weights.shape[1:] != (2,):
            raise IndexError("a test does not fit the model")
        test.attendance, test.result = given.attendance, given.result
        test.first, test.every, test.adherence = given.first, given.every, given.adherence
        test.rounds = len(given.weights)
        test.weights = <const double*>self.keep(given.weights, float)
        test.positive = <const double*>self.keep(given.positive, float)
        test.leads_to = <const int*>self.keep(given.leads_to, np.intc)

    def live(
        self, const Key[::1] keys, const int[::1] ages, const int[::1] states,
        const double[::1] since, const double[::1] until, const int[::1] rows=None,
        double[:, :, :, ::1] rounds=None,
    ):
        """Follow the first people, as many as fit in memory. Return their stays and tallies.

        `ages` and `states` are places in the model's lists. One person's stays are in order.
        Tests taken and positives are also added to `rounds`, by the person's row, test and round.
        """
        cdef Py_ssize_t i, living, waves, count = 0, done = 0, total = keys.shape[0]
        for given, limit in zip([ages, states, since, until], [self.ages, self.states, 1e9, 1e9]):
            if len(given) != total or not 0 <= np.min(given) <= np.max(given) < limit:
                raise IndexError("these people do not fit the model")
        if rounds is not None and (
            len(rows) != total or not 0 <= np.min(rows) <= np.max(rows) < len(rounds)
            or (rounds.shape[1], rounds.shape[3]) != (self.test_count, 2)
            or any([self.tests[i].rounds > rounds.shape[2] for i in range(self.test_count)])
        ):
            raise IndexError("the rounds do not fit the tests")
        cdef Py_ssize_t most_rounds = 0 if rounds is None else rounds.shape[2]
        cdef double* own_rounds = NULL
        cdef EventTimes times = EventTimes(self.distributions)
        cdef Stay[::1] stays = np.empty(4 * total + BLOCK, dtype=STAY)
        cdef double[:, :, ::1] tallies = np.zeros((total, self.test_count, len(Tally)))
        cdef double[:, ::1] clocks = np.empty((BLOCK, self.most_moves + 1))
        cdef int[:, ::1] entries = np.empty((BLOCK, self.states), dtype=np.intc)
        cdef Life lives[BLOCK]
        cdef Life* life
        cdef Stay* stay
        cdef int p, to, kept, most_stays = MAX_STAYS
        with nogil:
            while done < total and count < ENOUGH_STAYS:
                entries[:, :] = 0
                living = min(BLOCK, total - done)
                for i in range(living):
                    p = done + i
                    lives[i] = Life(p, states[p], self.test_count if since[p] else -1, since[p])
                done += living
                waves = 0
                while living:
                    waves += 1
                    if waves > most_stays:
                        with gil:
                            raise OverflowError(lives[0].state)
                    if count + living > stays.shape[0]:
                        with gil:
                            stays = np.concatenate([stays, stays])
                    for i in range(living):
                        life, p = &lives[i], lives[i].person
                        self.wind(
                            times, life, keys[p], entries[p % BLOCK, life.state], ages[p], until[p],
                            &clocks[i, 0],
                        )
                    times.deliver()
                    kept = 0
                    for i in range(living):
                        life, p, stay = &lives[i], lives[i].person, &stays[count + i]
                        stay[0] = Stay(
                            life.now, until[p], p, life.state, entries[p % BLOCK, life.state], -1
                        )
                        if most_rounds:
                            own_rounds = &rounds[rows[p], 0, 0, 0]
                        to = self.end(
                            life, stay, keys[p], &clocks[i, 0], tallies, own_rounds, most_rounds
                        )
                        if to >= 0:
                            entries[p % BLOCK, to] += 1
                            lives[kept] = Life(p, to, life.last_test, stay.end)
                            kept += 1
                    count += living
                    living = kept
        return np.asarray(stays)[:count], np.asarray(tallies)[:done]

    cdef inline int wind(
        self, EventTimes times, const Life* life, Key key, int entries, int age, double until,
        double* clocks,
    ) except -1 nogil:
        # Set a clock for each move. A person's n-th stay in a state always reads the same numbers.
        cdef int m, first = self.first_move[life.state]
        cdef const Move* move
        cdef double drawn, origin, since, hazard
        for m in range(self.first_move[life.state + 1] - first):
            move = &self.moves[first + m]
            drawn = uniform(key ^ move.purpose, entries)
            if move.distribution >= 0:
                order(times, move.distribution, drawn, move.hazard_ratio, life.now, &clocks[m])
            else:
                origin = life.now if move.from_entry else 0
                since, hazard = life.now, -log(drawn)
                if move.ending:
                    since, hazard = max(since, move.ending[age] + since * move.by_stay), 0
                clocks[m] = origin + from_table(
                    move, self.step, age, life.now - origin, since - origin, until - origin, hazard
                )
        return 0

    cdef inline int end(
        self, Life* life, Stay* stay, Key key, const double* clocks, double[:, :, ::1] tallies,
        double* rounds, Py_ssize_t most_rounds,
    ) noexcept nogil:
        # Say how and when a stay ends, and return the next state, or -1 if there is none.
        cdef int m, to = -1, first = self.first_move[life.state]
        cdef const Move* move
        for m in range(self.first_move[life.state + 1] - first):
            if clocks[m] < stay.end - (SAME_TIME if to < 0 else TIED):
                move = &self.moves[first + m]
                stay.end, stay.move, to = clocks[m], move.place, move.to

        cdef Py_ssize_t t, soonest, turn, due = 0
        cdef double time, now = life.now
        cdef const Test* test
        cdef double* counts
        while True:
            soonest, time = -1, stay.end
            for t in range(self.test_count):
                test = &self.tests[t]
                if test.positive[life.state] >= 0:
                    turn = next_round(test, now, t <= life.last_test)
                    if turn < test.rounds and test.first + turn * test.every < time - SAME_TIME:
                        soonest, due, time = t, turn, test.first + turn * test.every
            if soonest < 0:
                if stay.end > now + SAME_TIME:
                    life.last_test = -1
                return to
            now, life.last_test, test = time, soonest, &self.tests[soonest]
            counts = rounds + 2 * (soonest * most_rounds + due) if rounds else NULL
            if finds(test, life.state, key, due, &tallies[life.person, soonest, 0], counts):
                stay.end, stay.move = max(time, stay.start), -1
                return test.leads_to[life.state]


cdef inline Py_ssize_t next_round(const Test* test, double now, bint offered) noexcept nogil:
    cdef double past = (now - test.first + (SAME_TIME if offered else -SAME_TIME)) / test.every
    return 0 if past < 0 else <Py_ssize_t>min(past, test.rounds) + 1


cdef inline bint finds(
    const Test* test, int state, Key key, Py_ssize_t turn, double* tally, double* counts
) noexcept nogil:
    if uniform(key ^ test.attendance, turn) >= test.adherence:
        return False
    if counts:
        counts[0] += 1
    tally[<int>TAKEN] += 1
    tally[<int>TAKEN_BY_COST] += test.weights[2 * turn]
    if uniform(key ^ test.result, turn) >= test.positive[state]:
        return False
    if counts:
        counts[1] += 1
    tally[<int>POSITIVE] += 1
    tally[<int>POSITIVE_BY_COST] += test.weights[2 * turn]
    tally[<int>POSITIVE_BY_HEALTH] += test.weights[2 * turn + 1]
    tally[<int>FALSE_POSITIVE] += test.leads_to[state] < 0
    return test.leads_to[state] >= 0


cdef inline double from_table(
    const Move* move, double step, int age, double start, double since, double until, double hazard
) noexcept nogil:
    # When the hazard met after `since`, in a stay from `start`, passes `hazard`. The last step's
    # rate goes on for ever.
    cdef Py_ssize_t band, low, half, count
    cdef const double* reached
    cdef double target, passed, ends
    for band in range(move.bands):
        reached = move.reached + age * move.by_age + band * (move.steps + 1)
        ends = min(start + move.edges[band], until)
        if ends <= since:
            continue
        target = hazard + reached_at(reached, move.steps, since / step)
        passed = reached_at(reached, move.steps, ends / step)
        if passed > target:
            low, count = 0, move.steps
            while count > 1:
                half = count >> 1
                low += half * (reached[low + half] <= target)
                count -= half
            ends = step * (low + (target - reached[low]) / (reached[low + 1] - reached[low]))
            return max(ends, since)
        if ends >= until:
            break
        hazard, since = target - passed, ends
    return INFINITY


cdef inline double reached_at(const double* reached, Py_ssize_t steps, double x) noexcept nogil:
    cdef Py_ssize_t i = <Py_ssize_t>min(x, steps - 1)
    return reached[i] + (x - i) * (reached[i + 1] - reached[i])
