cimport numpy as cnp

from secant._core.storage cimport Handout
from secant._core.sweeper cimport Sweeper


cdef class Points(Sweeper):
    cdef readonly tuple shape
    cdef readonly cnp.ndarray x, g, x_trial, g_trial, d, lower, upper, l1
    cdef readonly cnp.ndarray x_best, g_best, x_kept, g_kept
    cdef Handout handout
    cdef cnp.ndarray copy
    cdef public bint makes_copies

    cdef void point_space(self) noexcept
    cdef void swap_in_trial(self) noexcept
    cdef void swap_kept(self) noexcept
    cdef int reserve_copy(self) except -1
    cdef const double* gradient_data(self, object g) noexcept
    cpdef settle(self)
