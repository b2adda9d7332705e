cimport numpy as cnp


cdef class History:
    cdef readonly Py_ssize_t n
    cdef readonly int memory, count, hidden, complete
    cdef readonly long long version
    cdef readonly bint single
    cdef public double gamma
    cdef double hidden_gamma
    cdef bint hidden_use_diagonal
    cdef public bint use_diagonal
    cdef public object preconditioner
    cdef readonly cnp.ndarray diagonal
    # For a diagonal that adapts: fading sums of s²/sᵀy and y²/sᵀy, each as a mass times a vector
    # of floats whose mean is 1.
    cdef cnp.ndarray s_moment, y_moment
    cdef double s_mass, y_mass

    cdef cnp.ndarray rows, pointers, matrices, vectors
    # By age, oldest first. A pair is its rows times their scales.
    cdef void** s
    cdef void** y
    cdef double* s_scale
    cdef double* y_scale
    # memory × memory, row-major: sy[i, j] is sᵢᵀyⱼ.
    cdef double* sy
    cdef double* ss
    cdef double* yy
    cdef double* sg
    cdef double* yg

    cdef int push(self) noexcept
    cdef void drop_oldest(self) noexcept
    cdef void set_column(self, int j, const double* products, int stride) noexcept
    cdef object row(self, void* start)
