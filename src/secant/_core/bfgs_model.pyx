"""The trust-region step of the compact L-BFGS matrix (Burke, Wiegmann and Xu 2008).

B = I − ΨΓ⁻¹Ψᵀ with Ψ = [Y S], so vectors of length 2m hold their Y part first.
"""

from libc.math cimport fabs, isfinite, sqrt

from secant._core.dense cimport add_scaled, cholesky, dot, solve_lower, solve_upper
from secant._core.model cimport Model
from secant._core.workspace cimport Workspace

# A pivot that keeps less of its diagonal element is rounding: the pairs are dependent.
cdef double LEAST_PIVOT = 1e-14
# Newton's method converges quadratically, so a tight radius costs about one more step.
cdef double RADIUS_TOLERANCE = 1e-8
cdef enum:
    MOST_NEWTON_STEPS = 50


cdef class BfgsModel(Model):
    cdef double* m_factor
    cdef double* j_factor
    cdef double* coupling  # L̂M⁻ᵀ
    cdef double* v1
    cdef double* v2
    cdef double* residual

    def __init__(self, Workspace work):
        super().__init__(work)
        cdef Py_ssize_t m = work.history.memory
        self.m_factor = self.allocate(m * m)
        self.j_factor = self.allocate(m * m)
        self.coupling = self.allocate(m * m)
        self.v1 = self.allocate(2 * m)
        self.v2 = self.allocate(2 * m)
        self.residual = self.allocate(2 * m)

    def step(self, double curvature, double radius):
        """Place the trial at the model's minimiser within the radius; return its multiplier μ.

        Should rounding defeat the factorisation, the oldest pairs are left out until it holds.
        """
        cdef double mu = 0
        for first in range(self.work.history.count + 1):
            self.load(curvature, first)
            mu = self.find_multiplier(radius / self.length)
            if mu >= 0:
                break
        for i in range(2 * self.count):
            self.v1[i] /= -(1 + mu)
        self.place(-1 / (1 + mu), self.v1 + self.count, self.v1)
        return mu * curvature

    cdef double find_multiplier(self, double radius) noexcept nogil:
        """Algorithm 2, which leaves the step's coefficients in v1. Negative on failure."""
        cdef int k = self.count
        cdef double mu = 0, tau, sigma, delta, after
        if k == 0:
            return max(1 / radius - 1, 0)
        for _ in range(MOST_NEWTON_STEPS):
            tau = 1 + mu
            if not self.factorise(mu):
                return -1
            self.copy_psi_g(self.v1)
            self.solve(self.v1)
            self.find_residual()
            sigma = 1 + dot(self.v1, self.residual, 2 * k)
            sigma += dot(self.v1, self.yg, k) + dot(self.v1 + k, self.sg, k)
            if not (sigma > 0 and isfinite(sigma)):
                return -1
            # From μ = 0 the iterates rise to the root, so one beyond it shows rounding alone.
            if sqrt(sigma) <= tau * radius * (1 + RADIUS_TOLERANCE):
                return mu
            self.multiply_by_gamma(self.v1, self.v2)
            self.solve(self.v2)
            delta = sigma + tau * dot(self.v2, self.residual, 2 * k)
            after = mu + sigma / delta * (sqrt(sigma) / radius - tau)
            if not after > mu or not isfinite(after):
                return mu if fabs(sqrt(sigma) / (tau * radius) - 1) < 0.1 else -1
            mu = after
        return -1

    cdef bint factorise(self, double mu) noexcept nogil:
        """τΓ − ΨᵀΨ (eq. 2.7) by two Cholesky factors: MMᵀ = D̂ and JJᵀ = Ŵ + L̂D̂⁻¹L̂ᵀ."""
        cdef int i, j, k = self.count
        cdef double* row
        for i in range(k):
            for j in range(i + 1):
                self.m_factor[i * k + j] = self.yy[i * k + j]
            self.m_factor[i * k + i] += (1 + mu) * self.sy[i * k + i]
        if not cholesky(self.m_factor, k, LEAST_PIVOT):
            return False
        for i in range(k):
            row = self.coupling + i * k
            for j in range(k):
                row[j] = self.sy[i * k + j] * (mu if j < i else -1)
            solve_lower(self.m_factor, k, k, row)
            for j in range(i + 1):
                self.j_factor[i * k + j] = (
                    mu * self.ss[i * k + j] + dot(row, self.coupling + j * k, k)
                )
        return cholesky(self.j_factor, k, LEAST_PIVOT)

    cdef void solve(self, double* v) noexcept nogil:
        """v ← (τΓ − ΨᵀΨ)⁻¹v."""
        cdef int i, k = self.count
        solve_lower(self.m_factor, k, k, v)
        for i in range(k):
            v[k + i] += dot(self.coupling + i * k, v, k)
        solve_lower(self.j_factor, k, k, v + k)
        solve_upper(self.j_factor, k, k, v + k)
        for i in range(k):
            v[i] = -v[i]
        for i in range(k):
            add_scaled(v, v[k + i], self.coupling + i * k, k)
        solve_upper(self.m_factor, k, k, v)

    cdef void copy_psi_g(self, double* v) noexcept nogil:
        for i in range(self.count):
            v[i], v[self.count + i] = self.yg[i], self.sg[i]

    cdef void find_residual(self) noexcept nogil:
        """Ψᵀ(g + Ψv1)."""
        cdef int i, k = self.count
        cdef double* v = self.v1
        self.copy_psi_g(self.residual)
        for i in range(k):
            self.residual[i] += dot(self.yy + i * k, v, k)
            add_scaled(self.residual, v[k + i], self.sy + i * k, k)
            self.residual[k + i] += dot(self.sy + i * k, v, k) + dot(self.ss + i * k, v + k, k)

    cdef void multiply_by_gamma(self, const double* v, double* product) noexcept nogil:
        cdef int i, k = self.count
        for i in range(k):
            product[i] = -self.sy[i * k + i] * v[i]
            add_scaled(product, v[k + i], self.sy + i * k, i)
            product[k + i] = dot(self.sy + i * k, v, i) + dot(self.ss + i * k, v + k, k)
