cimport numpy as cnp

from secant._core.points cimport Points


cdef class Workspace(Points):
    cdef cnp.ndarray product_table
    cdef double* products
    cdef int stride
    cdef public bint whole_gram, weighs_pairs, mixes_pairs
    cdef public double max_step

    # The current point. g_max is the max-norm of the projected gradient.
    cdef public double f, g_max, g_norm, unit
    cdef public bint has_yg
    # The best point. Values of f closer than `noise` tie, and the later point wins.
    cdef public double lowest_f, noise, best_f, best_g_max
    cdef public bint left_best
    # The trial x + s, once placed. `slope` is gᵀs; `stuck` says that s is within x's rounding.
    cdef public double t, slope, step_norm, x_norm, breakpoint, penalty, penalty_change
    cdef public bint stuck
    # The trial, once evaluated. trial_f is infinite if f or g is not finite.
    cdef readonly bint measured
    cdef readonly double trial_f, trial_slope, sy, y_norm
    # sᵀy/yᵀy, or zero unless sᵀy is positive beyond rounding and the quotient is in range.
    cdef readonly double pair_gamma
    # With weighs_pairs: sᵀy/yᵀEy, and how much better than I the diagonal E maps y to s:
    # log[(sᵀs·yᵀy)/(sᵀE⁻¹s·yᵀEy)].
    cdef readonly double weighted_gamma, diagonal_gain
    # With mixes_pairs, for the newest stored pair (s′, y′): s′ᵀy′, and sᵀy′ and yᵀs′ over it.
    cdef readonly double previous_sy, s_overlap, y_overlap
    cdef bint accepted
    cdef double trial_g_max, trial_g_norm, trial_unit
    cdef public double kept_f, kept_slope, kept_step_norm

    cdef int sweep_to_trial(self, double t) except -1
    cdef int take_gradient(self, double f, const double* gradient) except -1
    cdef void take_products(self, const double* record) noexcept
    cdef void plan_store(self, double y_scale, double s_mix, double y_mix) noexcept
    cdef int complete_gram(self) except -1
    cpdef place(self, double t)
    cpdef note(self, double f)
