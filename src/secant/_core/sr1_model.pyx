"""The limited-memory SR1 matrix and its trust-region step (Lu 1996, chapters 3 and 4).

B = I + QM⁻¹Qᵀ, with Q = Y − S and M = W − SᵀS (eq. 2.20).
"""

from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from secant._core.dense cimport (
    add_scaled, cholesky, dot, eigen, pivoted_cholesky, solve_lower, solve_upper,
)
from secant._core.model cimport Model
from secant._core.workspace cimport Workspace

# QᵀQ is a difference of products of size ‖y‖² + ‖s‖². Less than this share of that is rounding.
cdef double GRAM_ROUNDING = 1e-14
# The share of g, far below its rounding, that makes a hard case an ordinary one.
cdef double LEAST_COMPONENT = 1e-20
cdef double RADIUS_TOLERANCE = 1e-10
cdef enum:
    # Near the hard case Newton's method gains only a constant factor in each step.
    MOST_NEWTON_STEPS = 200


cdef class Sr1Model(Model):
    cdef Py_ssize_t dimension
    # The pairs in use, by age, in the order of their updates; and the independent ones of those.
    cdef readonly int used
    cdef int rank
    cdef int* order
    cdef int* basis
    cdef double* qq
    cdef double* noise
    cdef double* inverse_l
    cdef double* eta
    cdef double* factor
    cdef double* square
    cdef double* vectors
    # B's eigenvalues and g's components; the last stands for the rest of the space.
    cdef double* values
    cdef double* components
    cdef double* u
    cdef double* v
    cdef readonly bint on_boundary

    def __init__(self, Workspace work, Py_ssize_t dimension):
        super().__init__(work)
        cdef Py_ssize_t m = work.history.memory
        self.dimension = dimension
        self.order, self.basis = <int*> self.allocate(m), <int*> self.allocate(m)
        self.qq, self.inverse_l = self.allocate(m * m), self.allocate(m * m)
        self.factor, self.square = self.allocate(m * m), self.allocate(m * m)
        self.vectors = self.allocate(m * m)
        self.noise, self.eta = self.allocate(m), self.allocate(m)
        self.values, self.components = self.allocate(m + 1), self.allocate(m + 1)
        self.u, self.v = self.allocate(m + 1), self.allocate(m + 1)

    def definite_limit(self, double curvature, bint above):
        """The γ above, or below, which B is positive definite (eqs. 4.5, 4.6); 0 if there is none.

        `curvature` only sets the units.
        """
        self.load(curvature, 0)
        cdef int i, j, k = self.count
        cdef const double* gram = self.yy if above else self.ss
        for i in range(k):
            for j in range(i + 1):
                self.factor[i * k + j] = self.sy[j * k + i] if above else self.sy[i * k + j]
        if k == 0 or not cholesky(self.factor, k, GRAM_ROUNDING):
            return 0.0
        # With W = LLᵀ, the generalised eigenvalues of (G, W) are those of L⁻¹GL⁻ᵀ.
        for i in range(k):
            for j in range(k):
                self.u[j] = gram[i * k + j]
            solve_lower(self.factor, k, k, self.u)
            for j in range(k):
                self.square[j * k + i] = self.u[j]
        for i in range(k):
            solve_lower(self.factor, k, i + 1, self.square + i * k)
            for j in range(i):
                self.square[j * k + i] = self.square[i * k + j]
        eigen(self.square, k, self.values, NULL, self.u)
        cdef double largest = 0
        for i in range(k):
            largest = max(largest, self.values[i])
        if not 0 < largest < INFINITY:
            return 0.0
        return curvature * largest if above else curvature / largest

    def prepare(self, double curvature, double rho):
        """Decompose B for B₀ = curvature·I. `step` can then be asked for any radius."""
        self.load(curvature, 0)
        self.select_pairs(rho)
        self.decompose()

    def updates(self):
        """The ages of the pairs in B, in the order in which they update it."""
        return [self.order[i] for i in range(self.used)]

    def step(self, double radius):
        """Place the trial at the model's global minimiser within the radius; return ν."""
        cdef int i, k = self.count, rank = self.rank
        cdef double nu = self.solve_secular(radius / self.length)
        # Eq. 3.21, with the eigenvectors as combinations of Q's independent columns.
        cdef double c = -1 / (1 + nu)
        for i in range(rank):
            self.v[i] = 0
        for i in range(rank):
            add_scaled(self.v, self.u[i] - c * self.components[i], self.vectors + i * rank, rank)
        solve_upper(self.factor, self.used, rank, self.v)
        for i in range(k):
            self.u[i] = 0
        for i in range(rank):
            self.u[self.order[self.basis[i]]] = self.v[i]
        for i in range(k):
            self.v[i] = -self.u[i]
        self.place(c, self.v, self.u)
        return nu * self.curvature

    cdef void select_pairs(self, double rho) noexcept nogil:
        """Algorithm 3.5: a pair that fails the finiteness test changes places with a later one."""
        cdef int candidate = 0, k = self.count
        cdef int* order = self.order
        for i in range(k):
            order[i] = i
        self.used = 0
        while candidate < k:
            order[self.used], order[candidate] = order[candidate], order[self.used]
            if self.extend_factor(rho):
                self.used += 1
                candidate = self.used
            else:
                candidate += 1

    cdef bint extend_factor(self, double rho) noexcept nogil:
        """One row of M⁻¹ = LᵀA⁻¹L (Algorithm 3.3), and the test of eq. 3.15 on it."""
        cdef int i, old, j = self.used, k = self.count, new = self.order[j]
        cdef double* column = self.u
        cdef double* row = self.inverse_l + j * k
        cdef double rr = 0, rounding = 0
        for i in range(j + 1):
            old = self.order[i]
            column[i] = self.sy[new * k + old] - self.ss[new * k + old]
            self.qq[i * k + j] = self.qq[j * k + i] = (
                (self.yy[new * k + old] - self.sy[old * k + new]) - column[i]
            )
            row[i] = 0
        self.noise[j] = GRAM_ROUNDING * (self.yy[new * k + new] + 1)
        row[j] = 1
        for i in range(j):
            add_scaled(
                row, -dot(self.inverse_l + i * k, column, i + 1) / self.eta[i],
                self.inverse_l + i * k, i + 1,
            )
        self.eta[j] = dot(row, column, j + 1)
        for i in range(j + 1):
            rr += row[i] * dot(self.qq + i * k, row, j + 1)
            rounding += row[i] * row[i] * self.noise[i]
        return rr > rounding and isfinite(rr) and fabs(self.eta[j]) > rho * sqrt(rr)

    cdef void decompose(self) noexcept nogil:
        """With Q = PCᵀ and P orthonormal, B − I has the eigenvalues of CᵀM⁻¹C (section 3.3)."""
        cdef int i, j, k = self.count, used = self.used
        cdef double* lc = self.vectors  # free until the eigenvectors come
        for i in range(used):
            for j in range(used):
                self.square[i * used + j] = self.qq[i * k + j]
        cdef int rank = pivoted_cholesky(
            self.square, used, self.noise, min(used, self.dimension), self.factor, self.basis,
            self.u,
        )
        self.rank = rank
        for i in range(rank * rank):
            self.square[i] = 0
        for j in range(used):
            for i in range(rank):
                lc[i] = 0
            for i in range(used):
                if self.basis[i] <= j:
                    add_scaled(
                        lc, self.inverse_l[j * k + self.basis[i]], self.factor + i * used, rank
                    )
            for i in range(rank):
                add_scaled(self.square + i * rank, lc[i] / self.eta[j], lc, rank)
        eigen(self.square, rank, self.values, self.vectors, self.u)

        for i in range(rank):
            j = self.order[self.basis[i]]
            self.u[i] = self.yg[j] - self.sg[j]
        solve_lower(self.factor, used, rank, self.u)
        for i in range(rank):
            self.values[i] += 1
            self.components[i] = dot(self.vectors + i * rank, self.u, rank)
        cdef double rest = 1 - dot(self.components, self.components, rank)
        self.values[rank] = 1
        self.components[rank] = sqrt(rest) if rest > 0 and rank < self.dimension else 0

    cdef double solve_secular(self, double radius) noexcept nogil:
        """Algorithm 3.7: ν, and the step's components in u.

        The unknown is σ = ν + min(λ, 0), which keeps its digits however close to the pole it is.
        So a tiny share of g along the lowest eigenvector gives the hard case's step (Moré and
        Sorensen 1983) with no branch of its own.
        """
        cdef int i, lowest = 0, size = self.rank + 1
        cdef double* b = self.v
        cdef double sigma = 0, norm = 0, weighted, pole
        for i in range(size):
            b[i] = self.components[i] / radius
            lowest = i if self.values[i] < self.values[lowest] else lowest
        cdef double floor = min(self.values[lowest], 0)
        if self.values[lowest] <= 0:
            b[lowest] = copysign(max(fabs(b[lowest]), LEAST_COMPONENT / radius), b[lowest])
        # From this lower bound, Newton's method on 1/‖s‖ rises monotonically to the root.
        for i in range(size):
            sigma = max(sigma, fabs(b[i]) - (self.values[i] - floor))
        for _ in range(MOST_NEWTON_STEPS):
            weighted = 0
            for i in range(size):
                pole = (self.values[i] - floor) + sigma
                self.u[i] = -b[i] / pole if b[i] else 0
                weighted += self.u[i] * self.u[i] / pole if b[i] else 0
            norm = sqrt(dot(self.u, self.u, size))
            if not norm > 1 + RADIUS_TOLERANCE:
                break
            sigma += norm * norm / weighted * (norm - 1)
        for i in range(size):
            self.u[i] *= radius
        self.on_boundary = sigma > 0
        return sigma - floor
