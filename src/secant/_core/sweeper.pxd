cimport numpy as cnp

from secant._core.history cimport History
from secant._core.sweeps cimport secant_space, secant_sweep_kind, secant_task


cdef class Sweeper:
    cdef secant_space space
    cdef secant_task task
    cdef readonly History history
    cdef readonly object reduction
    cdef object error
    cdef cnp.ndarray records, coefficients
    # The weights of S and of Y in the next sweep.
    cdef double* a
    cdef double* b
    cdef double* alpha

    cdef const double* run(self, secant_sweep_kind kind) except NULL
    cdef void aim(self, double scale, bint from_gradient, bint use_a, bint use_b) noexcept
    cdef int products_batch(self) noexcept
    cdef int multiply(self, const double* v, bint is_gradient, double* sv, double* yv) except -1
