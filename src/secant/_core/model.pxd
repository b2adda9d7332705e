from secant._core.workspace cimport Workspace


cdef class Model:
    cdef Workspace work
    cdef list blocks
    cdef readonly int count
    cdef int first
    cdef double curvature, length
    # count × count, packed.
    cdef double* ss
    cdef double* sy
    cdef double* yy
    cdef double* sg
    cdef double* yg
    cdef double* s_weight

    cdef double* allocate(self, Py_ssize_t size) except NULL
    cdef int load(self, double curvature, int first) except -1
    cdef int place(self, double c, const double* a, const double* b) except -1
