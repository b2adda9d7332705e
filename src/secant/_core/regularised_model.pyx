"""The step of regularised L-BFGS (Tankaria, Sugimoto and Yamashita 2021, Algorithm 2.2)."""

from secant._core.dense cimport add_scaled, dot
from secant._core.model cimport Model
from secant._core.two_loop cimport first_loop, second_loop
from secant._core.workspace cimport Workspace


cdef class RegularisedModel(Model):
    """The two-loop recursion on the pairs (sᵢ, yᵢ + μᵢsᵢ), run on the Gram matrices alone."""

    cdef double* r
    cdef double* shift
    cdef double* alpha
    cdef double* a
    cdef double* c

    def __init__(self, Workspace work):
        super().__init__(work)
        cdef Py_ssize_t m = work.history.memory
        self.r = self.allocate(m * m)
        self.shift = self.allocate(m)
        self.alpha = self.allocate(m)
        self.a = self.allocate(m)
        self.c = self.allocate(m)

    def step(self, double curvature, double mu):
        """Place the trial at −Ĥ(μ)g, where Ĥ starts from I/(curvature + μ) (eq. 2.2)."""
        self.load(curvature + mu, 0)
        self.find_coefficients(mu / self.curvature)
        self.place(-1.0, self.a, self.alpha)

    cdef void find_coefficients(self, double mu) noexcept nogil:
        cdef int i, j, k = self.count
        cdef double sy, sq
        for j in range(k):
            sy = self.sy[j * k + j]
            self.shift[j] = mu if sy + mu > 0 else mu - sy  # ỹ of section 2
            for i in range(j):
                self.r[i * k + j] = self.sy[i * k + j] + self.shift[j] * self.ss[i * k + j]
            self.r[j * k + j] = sy + mu if sy + mu > 0 else mu
            self.alpha[j] = self.sg[j]
        first_loop(self.r, k, k, self.alpha)

        # The first loop leaves q = g − Y·α − S·a.
        for i in range(k):
            self.a[i] = self.shift[i] * self.alpha[i]
        for i in range(k):
            sq = self.sg[i] - dot(self.sy + i * k, self.alpha, k) - dot(self.ss + i * k, self.a, k)
            self.c[i] = self.yg[i] - dot(self.yy + i * k, self.alpha, k) + self.shift[i] * sq
        for i in range(k):
            add_scaled(self.c, -self.a[i], self.sy + i * k, k)
        second_loop(self.r, k, k, self.alpha, self.c)
        add_scaled(self.a, -1.0, self.c, k)
