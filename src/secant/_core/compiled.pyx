"""Calls an objective that is machine code, on the workspace's own vectors."""

cimport numpy as cnp
from cpython.pycapsule cimport (
    PyCapsule_CheckExact, PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer,
)
from libc.stdint cimport int64_t, uintptr_t

from secant._core.storage cimport address

cnp.import_array()

ctypedef double (*objective)(int64_t n, const double* x, double* g, void* data) noexcept nogil


def open_capsule(capsule):
    """A capsule's name, pointer and context; None for any other object."""
    if not PyCapsule_CheckExact(capsule):
        return None
    cdef const char* name = PyCapsule_GetName(capsule)
    return (
        name.decode(errors="replace") if name != NULL else "",
        <uintptr_t> PyCapsule_GetPointer(capsule, name),
        <uintptr_t> PyCapsule_GetContext(capsule),
    )


def evaluate(uintptr_t function, uintptr_t data, cnp.ndarray x not None, cnp.ndarray g not None):
    """Return f at x, and leave the gradient in g. Both are contiguous doubles."""
    cdef int64_t n = cnp.PyArray_SIZE(x)
    cdef const double* point = address(x)
    cdef double* gradient = address(g)
    cdef double f
    with nogil:
        f = (<objective> function)(n, point, gradient, <void*> data)
    return f
