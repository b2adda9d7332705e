"""The two-loop recursion (Nocedal 1980), as two triangular solves around one sweep.

With R the upper triangle of SᵀY and D its diagonal, α = R⁻¹Sᵀg, r = H₀(g − Yα),
c = R⁻ᵀ(Dα − Yᵀr), and Hg = r + Sc. A pair without positive curvature is left out.
"""

from secant._core.dense cimport add_scaled, dot, power_of_two_near
from secant._core.h0 cimport H0
from secant._core.history cimport History
from secant._core.storage cimport address
from secant._core.sweeps cimport SECANT_RESIDUAL, SECANT_ROWS, SECANT_STEP

from secant._core.storage import long_rows


cdef void first_loop(const double* r, int stride, int count, double* alpha) noexcept nogil:
    """Turn Sᵀg into α."""
    cdef const double* row
    for i in range(count - 1, -1, -1):
        row = r + <Py_ssize_t> i * stride + i
        if row[0] > 0:
            alpha[i] = (alpha[i] - dot(row + 1, alpha + i + 1, count - i - 1)) * (1 / row[0])
        else:
            alpha[i] = 0


cdef void second_loop(
    const double* r, int stride, int count, const double* alpha, double* c
) noexcept nogil:
    """Turn Yᵀr into c."""
    cdef const double* row
    for i in range(count):
        row = r + <Py_ssize_t> i * stride + i
        c[i] = alpha[i] - c[i] * (1 / row[0]) if row[0] > 0 else 0
        add_scaled(c + i + 1, c[i], row + 1, count - i - 1)


cdef int aim_at_newton_step(Sweeper sweeper, const double* sg, object d) except -1:
    """Leave r in d, and set up the STEP sweep that turns it into −Hg."""
    cdef History history = sweeper.history
    cdef H0 h0 = history.h0
    cdef int count = history.count
    cdef double* alpha = sweeper.alpha
    for i in range(count):
        alpha[i] = sg[i]
    first_loop(history.sy, history.memory, count, alpha)

    # The sweep may itself settle γ, so it runs with a power of two, whose choice changes no bit.
    cdef double rough_gamma = power_of_two_near(h0.gamma)
    sweeper.task.use_diagonal = h0.uses_diagonal
    cdef double scale = rough_gamma if h0.operator is None else 1.0
    for i in range(count):
        sweeper.b[i] = -scale * alpha[i]
    sweeper.aim(scale, True, False, True)
    if h0.operator is not None:
        sweeper.run(SECANT_RESIDUAL)
        d[:] = history.precondition(d)
        sweeper.aim(rough_gamma, False, False, False)
    cdef const double* yr = sweeper.run(SECANT_RESIDUAL) + SECANT_ROWS

    cdef double correction = h0.gamma / rough_gamma
    for i in range(count):
        sweeper.a[i] = correction * yr[i] * history.y_scale[i]
    second_loop(history.sy, history.memory, count, alpha, sweeper.a)
    for i in range(count):
        sweeper.a[i] = -sweeper.a[i]
    sweeper.aim(-correction, False, True, False)
    return 0


def apply_inverse(Sweeper sweeper not None, v):
    """Hv in the caller's units, for a sweeper that has no vectors of its own."""
    g, d = long_rows(2, sweeper.space.n)
    g[:] = v
    sweeper.space.g = address(g)
    sweeper.space.d = address(d)
    sweeper.multiply(sweeper.space.g, True, sweeper.a, sweeper.b)
    aim_at_newton_step(sweeper, sweeper.a, d)
    sweeper.run(SECANT_STEP)
    units = sweeper.history.units
    return -d if units is None else -d * units
