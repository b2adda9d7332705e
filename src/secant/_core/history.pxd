cimport numpy as cnp


cdef class History:
    cdef readonly Py_ssize_t n
    cdef readonly int memory, count, hidden, complete
    cdef readonly long long version
    cdef readonly bint single
    cdef public double gamma
    cdef double hidden_gamma
    cdef public bint use_diagonal
    cdef public object preconditioner
    cdef readonly cnp.ndarray diagonal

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
