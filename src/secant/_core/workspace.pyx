"""What a method works with: it places a trial, reads scalars about it, and accepts it or not."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from libc.string cimport memcpy

from secant._core.dense cimport power_of_two_near
from secant._core.history cimport History
from secant._core.storage cimport address
from secant._core.sweeps cimport (
    SECANT_COUNT, SECANT_DIP, SECANT_FIT, SECANT_GG, SECANT_MAXIMA, SECANT_MEASURE, SECANT_NUDGE,
    SECANT_PEAK, SECANT_PENALTY, SECANT_PENALTY_CHANGE, SECANT_PRODUCTS,
    SECANT_ROWS, SECANT_SES, SECANT_SG, SECANT_SIFT, SECANT_SLOPE, SECANT_SS, SECANT_STEP,
    SECANT_SY, SECANT_SY_PREVIOUS, SECANT_XX, SECANT_YEY, SECANT_YG, SECANT_YY,
    secant_moment_update, secant_pending,
)
from secant._core.two_loop cimport aim_at_newton_step

cnp.import_array()

# The rows of the table of the trial's products. Entry i is with pair i; the last is with itself.
cdef enum:
    S_Y, S_S, Y_Y, Y_S, S_G, Y_G, PRODUCT_ROWS

# Squares of numbers within this factor of 1 neither overflow nor vanish, even summed.
cdef double SAFE_RANGE = 1e100
# A variable at zero has no rounding of its own. Below this share of ‖x‖, its move is lost too.
cdef double LEAST_MOVE = 1e-30


cdef secant_moment_update plan_moment(
    double* mass, double norm, double sy, double fade, double floor, double dimension
) noexcept:
    """Add v²/sᵀy to a fading sum, for a vector v of this norm."""
    cdef double old = fade * mass[0], new = norm / sy * norm
    cdef double share = 1 / (1 + old / new) if 0 < new < INFINITY else 0
    mass[0] = old + new if share else old
    return secant_moment_update(1 - share, share * dimension, 1 / norm, share * floor)


cdef class Workspace(Points):
    """The current point, one trial, and the history. workspace.pxd lists what can be read."""

    def __init__(self, tuple shape, History history, int isa, int threads, reduction):
        super().__init__(shape, history, isa, threads, reduction)
        self.stride = history.memory + 1
        self.product_table = np.zeros((PRODUCT_ROWS, self.stride))
        self.products = address(self.product_table)
        self.max_step = self.lowest_f = INFINITY
        self.unit = 1.0

    # ---- Placing a trial ----

    def newton_step(self, double t):
        """Set d = −Hg, and place the trial at x + t·d."""
        aim_at_newton_step(self, self.history.sg, self.d)
        self.sweep_to_trial(t)

    cpdef place(self, double t):
        """Place the trial at x + t·d, along the last direction."""
        self.aim(1.0, False, False, False)
        self.sweep_to_trial(t)

    def stay(self):
        """Place the trial at x itself."""
        self.aim(0.0, True, False, False)
        self.sweep_to_trial(0.0)

    cdef int sweep_to_trial(self, double t) except -1:
        """The trial is projected onto the box, and t is cut if it would pass max_step."""
        cdef double margin = 1e-9
        self.reserve_copy()
        self.task.t = t
        cdef const double* record = self.run(SECANT_STEP)
        while sqrt(record[SECANT_SS]) > self.max_step:
            # Rounding and projection make ‖s‖ only roughly proportional to t.
            self.task.t *= (1 - margin) * self.max_step / sqrt(record[SECANT_SS])
            margin = min(1e7 * margin, 0.5)
            self.aim(1.0, False, False, False)
            record = self.run(SECANT_STEP)
        self.t = self.task.t
        self.penalty = record[SECANT_PENALTY]
        self.penalty_change = record[SECANT_PENALTY_CHANGE]
        self.slope = record[SECANT_SLOPE] + self.penalty_change
        self.step_norm = sqrt(record[SECANT_SS])
        self.x_norm = sqrt(record[SECANT_XX])
        self.breakpoint = 1 / record[SECANT_DIP] if record[SECANT_DIP] > 0 else INFINITY
        self.stuck = record[SECANT_PEAK] <= LEAST_MOVE * self.x_norm
        return 0

    # ---- Taking in the objective's answer ----

    cpdef note(self, double f):
        """Take the trial's f alone."""
        self.trial_f = f if isfinite(f) else INFINITY
        self.measured = False

    def measure(self, double f, g):
        """Take the trial's f and g. False, with nothing done, if g must be converted first."""
        cdef const double* gradient = self.gradient_data(g)
        if gradient == NULL:
            return False
        self.take_gradient(f, gradient)
        return True

    cdef int take_gradient(self, double f, const double* gradient) except -1:
        self.task.v = gradient
        self.task.unit = self.unit
        self.task.whole_gram = self.whole_gram
        self.task.use_diagonal = self.weighs_pairs
        self.task.with_previous = self.mixes_pairs and self.history.count > 0
        cdef const double* record = self.run(SECANT_MEASURE)
        if not isfinite(record[SECANT_SLOPE]):
            self.note(INFINITY)
            return 0
        cdef double steepest = record[SECANT_DIP]
        if steepest > 0 and not 1 / SAFE_RANGE < steepest * self.unit < SAFE_RANGE:
            self.task.unit = 1 / power_of_two_near(steepest)
            record = self.run(SECANT_MEASURE)

        self.trial_f = f if isfinite(f) else INFINITY
        self.measured, self.accepted = True, False
        self.trial_unit = self.task.unit
        self.trial_g_max = record[SECANT_PEAK]
        self.trial_g_norm = sqrt(record[SECANT_GG]) / self.trial_unit
        self.trial_slope = record[SECANT_SLOPE] + self.penalty_change
        self.sy = record[SECANT_SY]
        self.y_norm = sqrt(record[SECANT_YY]) / self.trial_unit
        self.pair_gamma = self.sy / self.y_norm / self.y_norm
        if not (self.sy > -DBL_EPSILON * self.slope and 0 < self.pair_gamma < INFINITY):
            self.pair_gamma = 0
        if self.weighs_pairs:
            y_ratio = record[SECANT_YY] / record[SECANT_YEY]
            self.weighted_gamma = self.pair_gamma * y_ratio
            self.diagonal_gain = log(y_ratio * (self.step_norm**2 / record[SECANT_SES]))
            self.diagonal_gain = self.diagonal_gain if isfinite(self.diagonal_gain) else 0
        self.take_products(record)
        return 0

    cdef void take_products(self, const double* record) noexcept:
        cdef History history = self.history
        cdef int i, count = history.count, stride = self.stride
        cdef const double* sums = record + SECANT_ROWS
        cdef double* table = self.products
        for i in range(count):
            table[S_G * stride + i] = sums[i] * history.s_scale[i]
            table[S_Y * stride + i] = sums[count + i] * history.s_scale[i]
        table[S_G * stride + count] = record[SECANT_SG]
        table[S_Y * stride + count] = self.sy
        if self.whole_gram:
            for i in range(count):
                table[S_S * stride + i] = sums[2 * count + i] * history.s_scale[i]
                table[Y_G * stride + i] = sums[3 * count + i] * history.y_scale[i]
                table[Y_Y * stride + i] = sums[4 * count + i] * history.y_scale[i]
                table[Y_S * stride + i] = sums[5 * count + i] * history.y_scale[i]
            table[S_S * stride + count] = self.step_norm * self.step_norm
            table[Y_G * stride + count] = record[SECANT_YG]
            table[Y_Y * stride + count] = self.y_norm * self.y_norm
            table[Y_S * stride + count] = self.sy
        self.s_overlap = self.y_overlap = self.previous_sy = 0
        if self.task.with_previous:
            self.previous_sy = history.sy[(count - 1) * <Py_ssize_t> (history.memory + 1)]
            self.s_overlap = record[SECANT_SY_PREVIOUS] * history.y_scale[count - 1]
            self.s_overlap /= self.previous_sy
            self.y_overlap = table[S_Y * stride + count - 1] / self.previous_sy

    def keep_trial(self):
        """Set the measured trial aside, so that `restore_trial` can return to it."""
        self.add_kept()
        self.swap_kept()
        self.kept_f, self.kept_slope, self.kept_step_norm = self.trial_f, self.slope, self.step_norm

    def restore_trial(self):
        self.swap_kept()
        self.slope, self.step_norm = self.kept_slope, self.kept_step_norm
        self.take_gradient(self.kept_f, self.space.g_trial)

    # ---- Moving on ----

    def accept(self):
        """Make the measured trial the current point. An interrupt cannot split this."""
        cdef History history = self.history
        if self.trial_f <= self.lowest_f + self.noise:
            self.lowest_f = min(self.lowest_f, self.trial_f)
            self.left_best = False
        elif not self.left_best:
            self.add_best()
            self.x_best[:], self.g_best[:] = self.x, self.g
            self.best_f, self.best_g_max, self.left_best = self.f, self.g_max, True
        self.swap_in_trial()
        self.accepted = True
        self.f, self.unit = self.trial_f, self.trial_unit
        self.g_max, self.g_norm = self.trial_g_max, self.trial_g_norm
        memcpy(history.sg, self.products + S_G * self.stride, history.count * sizeof(double))
        self.has_yg = self.whole_gram
        if self.whole_gram:
            memcpy(history.yg, self.products + Y_G * self.stride, history.count * sizeof(double))

    def remember(self, double y_scale=1.0, double s_mix=0.0, double y_mix=0.0):
        """Store the trial's pair, accepted or not, as s + s_mix·s′ and y_scale·(y + y_mix·y′).

        Its products follow from those already summed; the next sweeps write its rows.
        """
        cdef History history = self.history
        cdef Py_ssize_t m = history.memory
        cdef int i, count = history.count, stride = self.stride
        cdef double* table = self.products
        if not self.accepted:
            table[S_G * stride + count] = self.slope
        if s_mix or y_mix:
            for i in range(count):
                table[S_Y * stride + i] += y_mix * history.sy[i * m + count - 1]
            table[S_Y * stride + count] += (
                s_mix * table[S_Y * stride + count - 1] + y_mix * self.s_overlap * self.previous_sy
            )
            table[S_G * stride + count] += s_mix * history.sg[count - 1]
        if y_scale != 1:
            for i in range(count + 1):
                table[S_Y * stride + i] *= y_scale
                table[Y_Y * stride + i] *= y_scale
            for i in (Y_Y, Y_S, Y_G):
                table[i * stride + count] *= y_scale

        self.plan_store(y_scale, s_mix, y_mix)
        cdef int newest = history.count - 1
        table += count - newest  # past the pair that was dropped, if one was
        if self.whole_gram and history.complete == newest:
            history.set_column(newest, table, stride)
        else:
            for i in range(newest + 1):
                history.sy[i * m + newest] = table[S_Y * stride + i]
        history.sg[newest] = table[S_G * stride + newest]
        history.yg[newest] = table[Y_G * stride + newest]

    cdef void plan_store(self, double y_scale, double s_mix, double y_mix) noexcept:
        """Floats hold a row divided by a power of two near its norm, so any size fits."""
        cdef History history = self.history
        cdef secant_pending* pending = &self.task.pending
        cdef int newest = history.count - 1
        cdef double s_size = 1, y_size = 1
        if history.single:
            s_size = power_of_two_near(self.step_norm)
            y_size = power_of_two_near(fabs(y_scale) * self.y_norm)
        cdef double sign = 1 if self.accepted else -1
        pending.s_own, pending.y_own = sign / s_size, sign * y_scale / y_size
        pending.s_previous = pending.y_previous = NULL
        if s_mix or y_mix:
            pending.s_previous, pending.y_previous = history.s[newest], history.y[newest]
            pending.s_mix = s_mix / s_size * history.s_scale[newest]
            pending.y_mix = y_mix * y_scale / y_size * history.y_scale[newest]
        newest = history.push()
        pending.s, pending.y, pending.adapts = history.s[newest], history.y[newest], False
        history.s_scale[newest], history.y_scale[newest] = s_size, y_size

    def adapt_diagonal(self, double window, double floor, double boldness, double dimension):
        """Refit E to about `window` pairs, adding the one just remembered as it was measured.

        If E is in use, γ is then multiplied by boldness·yᵀy/yᵀEy.
        """
        cdef History history = self.history
        cdef secant_pending* pending = &self.task.pending
        cdef double fade = 1 - 1 / window
        pending.adapts = self.step_norm > 0
        if pending.adapts:
            pending.of_s = plan_moment(
                &history.s_mass, self.step_norm, self.sy, fade, floor, dimension
            )
            pending.of_y = plan_moment(
                &history.y_mass, self.y_norm, self.sy, fade, floor, dimension
            )
            self.gamma_to_fit = boldness * history.gamma if history.use_diagonal else 0

    # ---- Sweeps outside the steady iteration ----

    cdef int complete_gram(self) except -1:
        """Bring SᵀS, all of SᵀY, YᵀY and Yᵀg up to date, from the rows themselves."""
        cdef History history = self.history
        cdef int i, j, count = history.count
        cdef double* table = self.products
        cdef const double* sums
        while history.complete < count or (count and not self.has_yg):
            self.settle()
            self.task.v = NULL if self.has_yg else self.space.g
            self.task.first = history.complete
            self.task.last = min(count, history.complete + self.products_batch())
            sums = self.run(SECANT_PRODUCTS) + SECANT_ROWS
            if not self.has_yg:
                for i in range(count):
                    history.yg[i] = sums[count + i] * history.y_scale[i]
                self.has_yg = True
            sums += 2 * count
            for j in range(self.task.first, self.task.last):
                for i in range(j + 1):
                    table[S_Y * count + i] = sums[i] * history.s_scale[i] * history.y_scale[j]
                    table[S_S * count + i] = (
                        sums[count + i] * history.s_scale[i] * history.s_scale[j]
                    )
                    table[Y_Y * count + i] = (
                        sums[2 * count + i] * history.y_scale[i] * history.y_scale[j]
                    )
                    table[Y_S * count + i] = (
                        sums[3 * count + i] * history.y_scale[i] * history.s_scale[j]
                    )
                history.set_column(j, table, count)
                sums += 4 * count
        return 0

    def weighted_yy(self, int i):
        """yᵀPy for pair i, where H₀ = γP. Overwrites d."""
        cdef History history = self.history
        self.settle()
        self.d[:] = history.row(history.y[i])
        if history.preconditioner is not None:
            self.d[:] = history.preconditioner(self.d)
        elif history.use_diagonal:
            self.d *= history.diagonal
        self.multiply(self.space.d, self.a, self.b)
        return self.b[i] * history.y_scale[i]

    def fit_diagonal(self, double least_denominator):
        """Set the diagonal to the least-squares fit to all pairs; return its extremes."""
        self.settle()
        self.task.a, self.task.b = self.history.s_scale, self.history.y_scale
        self.task.threshold = least_denominator
        cdef const double* record = self.run(SECANT_FIT)
        return 1 / record[SECANT_DIP], record[SECANT_PEAK]

    def nudge(self, double reach, double least, double gtol):
        """Set d to move each variable that fails gtol by about reach·(|x| + least); count them."""
        self.task.scale, self.task.least, self.task.threshold = reach, least, gtol
        return self.run(SECANT_NUDGE)[SECANT_COUNT]

    def sift(self):
        """Drop from d each variable whose gradient changed by its own size; count the rest."""
        return self.run(SECANT_SIFT)[SECANT_COUNT]

    # ---- Agreement between ranks ----

    @property
    def request(self):
        """A number that every sweep raises to the largest on any rank."""
        return self.space.request

    @request.setter
    def request(self, double value):
        self.space.request = value

    def largest(self, double value):
        """The largest of the ranks' values, where NaN counts as infinity."""
        record = self.records[:SECANT_MAXIMA]
        record[:] = value if value == value else INFINITY
        if self.reduction is not None:
            self.reduction(record)
        return float(record[SECANT_PEAK])
