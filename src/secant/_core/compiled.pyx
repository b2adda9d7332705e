"""Calls an objective that is machine code, on the workspace's own vectors."""

from cpython.pycapsule cimport (
    PyCapsule_CheckExact, PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer,
)
from libc.stdint cimport int64_t, uintptr_t

from secant._core.points cimport Points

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


def evaluate_trial(uintptr_t function, uintptr_t data, Points points not None):
    """Return f at the trial point, and leave g in points.g_trial."""
    cdef double f
    with nogil:
        f = (<objective> function)(
            points.space.n, points.space.x_trial, points.space.g_trial, <void*> data
        )
    return f
