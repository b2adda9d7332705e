cimport numpy as cnp


cdef inline double* address(cnp.ndarray array) noexcept:
    return <double*> cnp.PyArray_DATA(array)


cdef void zero_padding(cnp.ndarray row) noexcept


cdef class Handout:
    cdef list rows
    cdef Py_ssize_t n
    cdef int ndim
    cdef cnp.npy_intp dimensions[64]

    cdef cnp.ndarray free_row(self)
    cdef cnp.ndarray shaped(self, cnp.ndarray row)
