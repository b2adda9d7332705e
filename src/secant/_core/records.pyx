"""The workspace's scalars. records.pxd says what each one means."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN


cdef class Point:
    def __init__(self):
        self.f = self.g_max = NAN
        self.g_unit, self.epsilon = 1.0, DBL_EPSILON


cdef class Step:
    @property
    def descends(self):
        """Whether the trial is downhill and at a finite distance."""
        return -INFINITY < self.slope < 0 and self.length < INFINITY


cdef class Trial:
    pass


cdef class Pair:
    pass


cdef class Ahead:
    def __init__(self):
        self.reset(INFINITY)

    def reset(self, double distance):
        self.last = self.second = self.third = distance


cdef class Best:
    def __init__(self):
        self.lowest_f = self.first_f = INFINITY


cdef class Kept:
    pass
