# A score that changes while a patient waits. Its path is keyed to the patient alone, so walking
# it once to find their death, and again under each strategy, gives the same scores.

from libc.math cimport INFINITY, exp, log

from .streams cimport Key, choose, uniform

cdef enum:
    LOWEST = 6
    HIGHEST = 40
    LOWEST_RECORDED = -99  # a child's PELD may be negative
    OPTIONS = 69  # every change from -34 to 34
    MAX_REVIEWS = 1200  # after so many, a score stays as it is


cdef struct Chances:
    int options
    double values[OPTIONS]
    double edges[OPTIONS]


cdef struct Severity:
    Chances scores, changes
    double review_every
    double death_rate[HIGHEST - LOWEST_RECORDED + 1]  # by score
    double graft_per_point, graft_at_score


cdef struct Update:
    double time, score


cdef struct Path:
    # A recorded patient's updates come first; the model takes over at `modelled_from`.
    Severity* severity
    Update* updates
    int recorded, reviews
    Key stream
    double modelled_from, score, due


cdef inline double pick(Chances* chances, double u) noexcept nogil:
    return chances.values[choose(u, chances.edges, chances.options)]


cdef inline void schedule_review(Path* path) noexcept nogil:
    cdef int modelled = path.reviews - path.recorded
    if modelled < 0:
        path.due = path.updates[path.reviews].time
    elif modelled < MAX_REVIEWS:
        path.due = path.modelled_from + (modelled + 1) * path.severity.review_every
    else:
        path.due = INFINITY


cdef inline void review(Path* path) noexcept nogil:
    cdef double score
    if path.reviews < path.recorded:
        path.score = path.updates[path.reviews].score
    else:
        score = path.score + pick(&path.severity.changes, uniform(path.stream, path.reviews))
        path.score = min(max(score, <double>LOWEST), <double>HIGHEST)
    path.reviews += 1
    schedule_review(path)


cdef inline double death_along(
    Path path, double u, double since, double sooner_than
) noexcept nogil:
    # When the hazard along the path adds up to -log(u), unless `sooner_than` comes first.
    cdef double death, score, rate, left = -log(u), now = max(since, path.modelled_from)
    while path.reviews < path.recorded:
        review(&path)
    while True:
        score = min(path.score + 0.5, <double>HIGHEST)
        rate = path.severity.death_rate[<int>(score - <int>LOWEST_RECORDED)]
        if path.due >= sooner_than or left <= rate * (path.due - now):
            death = now + left / rate if rate > 0 else INFINITY
            return min(death, sooner_than)
        left -= rate * (path.due - now)
        now = path.due
        review(&path)


cdef inline double graft_hazard_ratio(Path* path) noexcept nogil:
    return exp(path.severity.graft_per_point * (path.score - path.severity.graft_at_score))
