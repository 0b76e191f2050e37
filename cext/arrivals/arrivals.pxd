# When referrals or livers come: a Poisson process, or recorded times.
#
# A rate that steps must leave the other arrivals as they were. So the first rate's process runs
# throughout, and is thinned where the rate is lower. Where it is higher, layers are added above it,
# each twice as thick as the last, and thinned likewise. A layer starts afresh each year, so years
# in which it is not needed cost nothing.

from libc.math cimport INFINITY, floor, log
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from .buffers cimport doubles, passed
from .streams cimport Key, branch, uniform
from .vector cimport Vectorised

cdef enum:
    GAPS = 128  # drawn at once
    LAYERS = 32
    YEAR_BIT = 26
    LAYER_BIT = 47  # a number stays below 2 ** 53, where a float can hold it


cdef struct Layer:
    # The arrivals that a rate from `low` to `high` adds.
    double low, high, time
    int64_t number


cdef struct Arrivals:
    double per_year, horizon  # nobody comes from the horizon on
    double* recorded  # NULL for a Poisson process
    unsigned int records
    double* starts
    double* rates
    int steps, layer_count  # 0 for a steady rate

    Key stream
    int64_t number  # of the next to arrive; it keys their random numbers
    double time  # when they do
    int layer  # and from which
    double gaps[GAPS]
    Layer layers[LAYERS]  # the first is the steady process


cdef inline int read_rate(Arrivals* arrivals, starts, rates, double horizon) except -1:
    arrivals.per_year, arrivals.horizon = rates[0], horizon
    if len(rates) > 1:
        arrivals.starts, arrivals.rates = doubles(starts), doubles(rates)
        arrivals.steps, arrivals.layer_count = len(rates), 1
        low = arrivals.layers[0].high = rates[0]
        while low < max(rates) and arrivals.layer_count < LAYERS:
            arrivals.layers[arrivals.layer_count] = Layer(low, max(2 * low, 1), 0, 0)
            low = max(2 * low, 1)
            arrivals.layer_count += 1
    return 0


cdef inline void release_arrivals(Arrivals* arrivals) noexcept nogil:
    free(arrivals.recorded)
    free(arrivals.starts)
    free(arrivals.rates)


cdef inline int start(Arrivals* arrivals, Key stream, Vectorised logs) except -1 nogil:
    cdef int k
    arrivals.stream, arrivals.layer = stream, 0
    arrivals.layers[0].number, arrivals.layers[0].time = -1, 0
    for k in range(1, arrivals.layer_count):
        begin_year(arrivals, k, 0)
        next_in_layer(arrivals, k)
    return move_on(arrivals, logs)


cdef inline int move_on(Arrivals* arrivals, Vectorised logs) except -1 nogil:
    cdef int k
    if arrivals.steps == 0:
        next_steady(arrivals, logs)
        arrivals.number, arrivals.time = arrivals.layers[0].number, arrivals.layers[0].time
        return 0
    if arrivals.layer:
        next_in_layer(arrivals, arrivals.layer)
    else:
        next_steady(arrivals, logs)
        while not kept(arrivals, 0):
            next_steady(arrivals, logs)
    arrivals.layer = 0
    for k in range(1, arrivals.layer_count):
        if arrivals.layers[k].time < arrivals.layers[arrivals.layer].time:
            arrivals.layer = k
    arrivals.number = arrivals.layers[arrivals.layer].number
    arrivals.time = arrivals.layers[arrivals.layer].time
    return 0


cdef inline int next_steady(Arrivals* arrivals, Vectorised logs) except -1 nogil:
    cdef int i
    cdef unsigned int number = arrivals.layers[0].number + 1
    cdef double time = INFINITY
    if arrivals.recorded != NULL:
        if number < arrivals.records:
            time = arrivals.recorded[number]
    elif arrivals.per_year > 0:
        if number % GAPS == 0:
            for i in range(GAPS):
                arrivals.gaps[i] = uniform(arrivals.stream, number + i)
            logs.apply(arrivals.gaps, GAPS)
            for i in range(GAPS):
                arrivals.gaps[i] /= -arrivals.per_year
        time = arrivals.layers[0].time + arrivals.gaps[number % GAPS]
    arrivals.layers[0].number = number
    arrivals.layers[0].time = time if time < arrivals.horizon else INFINITY
    return 0


cdef inline bint kept(Arrivals* arrivals, int k) noexcept nogil:
    cdef Layer* layer = &arrivals.layers[k]
    cdef int step = passed(arrivals.starts, arrivals.steps, layer.time) - 1
    cdef double height = uniform(branch(arrivals.stream, 1), layer.number)
    if step == arrivals.steps - 1 and arrivals.rates[step] <= layer.low:
        layer.time = INFINITY
    return layer.time == INFINITY or (
        layer.low + height * (layer.high - layer.low) < arrivals.rates[step]
    )


cdef inline void next_in_layer(Arrivals* arrivals, int k) noexcept nogil:
    cdef Layer* layer = &arrivals.layers[k]
    cdef double ends
    while layer.time < arrivals.horizon:
        ends = floor(layer.time) + 1
        layer.number += 1
        layer.time -= log(uniform(arrivals.stream, layer.number)) / (layer.high - layer.low)
        if layer.time >= ends:
            begin_year(arrivals, k, ends)
        elif layer.time < arrivals.horizon and kept(arrivals, k):
            return
    layer.time = INFINITY


cdef inline void begin_year(Arrivals* arrivals, int k, double year) noexcept nogil:
    # Go to the first year, from this one on, in which the rate reaches the layer.
    cdef Layer* layer = &arrivals.layers[k]
    cdef int step
    layer.time = INFINITY
    for step in range(passed(arrivals.starts, arrivals.steps, year) - 1, arrivals.steps):
        if arrivals.rates[step] > layer.low and arrivals.starts[step] < arrivals.horizon:
            layer.time = max(year, floor(arrivals.starts[step]))
            layer.number = (<int64_t>k << LAYER_BIT) + (<int64_t>layer.time << YEAR_BIT)
            return
