cimport numpy as cnp

from secant._core.records cimport Pair, Step
from secant._core.sweeps cimport secant_pending, secant_space


cdef class H0:
    cdef readonly double gamma
    cdef readonly cnp.ndarray diagonal
    cdef readonly bint uses_diagonal
    cdef readonly object operator
    cdef readonly bint given  # by the caller
    cdef bint weighs_pairs    # `measure` is to fill the pair's weighted products
    cdef double hidden_gamma
    cdef bint hidden_uses_diagonal

    cdef void attach(self, secant_space* space) noexcept
    cdef int fit(
        self, work, Step step, Pair pair, double y_scale, double stored_sy, secant_pending* pending
    ) except -1
    cdef void pair_written(self, const double* record) noexcept
    cdef void forget(self, bint had_pairs) noexcept
    cdef void recall(self) noexcept
