"""What the quadratic models share: the Gram matrices in units that make every entry about 1."""

import numpy as np

from libc.math cimport sqrt

from secant._core.history cimport History
from secant._core.storage cimport address


cdef class Model:
    """A model whose step is c·g + S·a + Y·b.

    In its units each ‖sᵢ‖ is 1, ‖g‖ is 1, and B₀ is I. A step of 1 is then `length` long, and a
    shift of 1 in the Hessian is `curvature`.
    """

    def __init__(self, Workspace work not None):
        cdef Py_ssize_t m = work.history.memory
        self.work = work
        self.blocks = []
        self.ss = self.allocate(m * m)
        self.sy = self.allocate(m * m)
        self.yy = self.allocate(m * m)
        self.sg = self.allocate(m)
        self.yg = self.allocate(m)
        self.s_weight = self.allocate(m)

    cdef double* allocate(self, Py_ssize_t size) except NULL:
        block = np.zeros(size)
        self.blocks.append(block)
        return address(block)

    cdef int load(self, double curvature, int first) except -1:
        """Read the pairs from `first` on, for B₀ = curvature·I."""
        self.work.complete_gram()
        cdef History history = self.work.history
        cdef Py_ssize_t i, j, at, m = history.memory, k = history.count - first
        cdef double both, per_curvature = 1 / curvature, per_g = 1 / self.work.point.g_norm
        self.count, self.first = k, first
        self.curvature, self.length = curvature, self.work.point.g_norm / curvature
        for i in range(k):
            self.s_weight[i] = 1 / sqrt(history.ss[(first + i) * (m + 1)])
            self.sg[i] = history.sg[first + i] * self.s_weight[i] * per_g
            self.yg[i] = history.yg[first + i] * self.s_weight[i] * per_g * per_curvature
        for i in range(k):
            for j in range(k):
                at = (first + i) * m + first + j
                both = self.s_weight[i] * self.s_weight[j]
                self.ss[i * k + j] = history.ss[at] * both
                self.sy[i * k + j] = history.sy[at] * per_curvature * both
                self.yy[i * k + j] = history.yy[at] * per_curvature * per_curvature * both
        return 0

    cdef int place(self, double c, const double* a, const double* b) except -1:
        """Place the trial at the step c·g + S·a + Y·b, given in the model's units."""
        cdef Workspace work = self.work
        cdef double weight
        for i in range(self.first):
            work.a[i] = work.b[i] = 0
        for i in range(self.count):
            weight = self.length * self.s_weight[i]
            work.a[self.first + i] = a[i] * weight
            work.b[self.first + i] = b[i] * weight / self.curvature
        work.aim(c / self.curvature, True, True, True)
        return work.sweep_to_trial(1.0)
