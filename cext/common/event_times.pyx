"""Turn uniform numbers into event times.

An event comes when the cumulative hazard reaches -log(uniform). `survival.event_times` cuts each
distribution into pieces on which that can be solved for the time. Times are ordered one by one
and delivered in batches, so that the logarithms and exponentials are taken of whole arrays.
"""

cimport cython
from libc.stdlib cimport free

from .buffers cimport resized
from .hazards cimport time_along

import numpy as np


@cython.final
cdef class EventTimes:
    """Draws from a list of distributions, each a list of pieces. One thread may use it at once."""

    def __cinit__(self, list distributions not None):
        pieces = [piece for distribution in distributions for piece in distribution]
        self.distributions = len(distributions)
        self.pieces = <Piece*>resized(NULL, len(pieces), sizeof(Piece))
        for i, piece in enumerate(pieces):
            self.pieces[i] = piece._asdict()
        self.first_piece = <int*>resized(NULL, len(distributions) + 1, sizeof(int))
        self.first_piece[0] = 0
        for i, distribution in enumerate(distributions):
            self.first_piece[i + 1] = self.first_piece[i] + len(distribution)

        self.log, self.exp = Vectorised(np.log), Vectorised(np.exp)
        self.log1p, self.expm1 = Vectorised(np.log1p), Vectorised(np.expm1)
        if any([piece.curve == PROBIT for piece in pieces]):
            from scipy.special import ndtri_exp

            self.probit = Vectorised(ndtri_exp)
        self.starts = <double*>resized(NULL, len(pieces), sizeof(double))
        for i in range(len(pieces)):
            self.starts[i] = time_along(self, &self.pieces[i], self.pieces[i].begin)

    def __dealloc__(self):
        free(self.pieces)
        free(self.starts)
        free(self.first_piece)

    def at_survival(self, int distribution, shares):
        """The times by which only these shares are still free of the event."""
        if not 0 <= distribution < self.distributions:
            raise IndexError(distribution)
        cdef double* times = <double*>resized(NULL, len(shares), sizeof(double))
        try:
            for i, share in enumerate(shares):
                order(self, distribution, share, 1, 0, &times[i])
            self.deliver()
            return np.array([times[i] for i in range(len(shares))])
        finally:
            self.pending = 0
            free(times)

    cdef int deliver(self) except -1 nogil:
        # The orders are sorted by curve, and each curve then does all of its own at once.
        cdef double x[CURVES][BATCH]
        cdef Piece* pieces[CURVES][BATCH]
        cdef Order* orders[CURVES][BATCH]
        cdef int counts[CURVES]
        cdef int i, j, curve, pending = self.pending
        cdef double hazard, time
        cdef Piece* piece
        cdef Order* wanted

        self.pending = 0
        for curve in range(CURVES):
            counts[curve] = 0
        self.log.apply(self.draws, pending)
        for i in range(pending):
            wanted = &self.orders[i]
            hazard = -self.draws[i] / wanted.hazard_ratio
            piece = piece_at(self, wanted.distribution, hazard)
            curve = piece.curve
            j = counts[curve]
            counts[curve] = j + 1
            x[curve][j] = piece.offset + piece.slope * (hazard - piece.begin)
            pieces[curve][j] = piece
            orders[curve][j] = wanted

        for curve in range(CURVES):
            if counts[curve]:
                self.bend(<Curve>curve, x[curve], pieces[curve], counts[curve])
            for j in range(counts[curve]):
                piece, wanted = pieces[curve][j], orders[curve][j]
                time = piece.shift + piece.scale * x[curve][j]
                time = time if time < piece.cap else piece.cap  # NaN, too, means "not before"
                wanted.target[0] = wanted.origin + (time if time > 0 else 0)
        return 0

    cdef int bend(self, Curve curve, double* x, Piece** pieces, int count) except -1 nogil:
        cdef int i
        if curve == LOGARITHM:
            self.log1p.apply(x, count)
        if curve == ODDS or curve == DECAY:
            self.expm1.apply(x, count)
        if curve == ODDS or curve == POWER:
            self.log.apply(x, count)
        if curve == PROBIT:
            self.probit.apply(x, count)
        if curve == ODDS or curve == POWER or curve == PROBIT:
            for i in range(count):
                x[i] *= pieces[i].power
            self.exp.apply(x, count)
        return 0
