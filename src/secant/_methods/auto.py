"""The default method: L-BFGS with what measurably helps. docs/methods.md gives each idea's worth.

Any trial with sufficient decrease is accepted, so there is no curvature condition. The pair that
is stored is corrected twice, and H₀ is a learned diagonal whenever that predicts better than γI.
Every test compares like with like, so scaling f by a power of two changes no step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from secant._methods.base import GROWTH, Method, fit_gamma
from secant._methods.noise import Noise
from secant._methods.wolfe_search import Sample, cubic_minimum

# As many pairs as fit in 32 MB, within these limits.
_HISTORY_ELEMENTS, _LEAST_MEMORY, _MOST_MEMORY = 2_000_000, 10, 100

# The first step is at most this share of ‖x‖, or 1. All of ‖x‖ often lands on a plateau.
_REACH = 0.25
# f may be near zero by accident, so it shortens that step to no less than this share.
_SHORTEST_FIRST = 1e-6

# The share of |f| that long sums lose. Assuming 1e-13 costs 1 to 2% more evaluations.
_ROUNDING = 1e-10

_ARMIJO = 1e-4
_MOST_SHRINK, _LEAST_SHRINK = 0.1, 0.5
# Where f rises with a power this close to 2, interpolation is trusted down to this share.
_NEARLY_QUADRATIC, _QUADRATIC_SHRINK = 0.05, 1e-4
# A rejected trial measures useful curvature if f rose with a power between these.
_LEAST_POWER, _MOST_POWER = 1.5, 3.0
# Without curvature the factor of growth itself grows by this, to reach far bounds soon.
_GROWTH_GAIN = 2.0
# A breakpoint before this share of the step has bent it. Going a little past lands on the bound.
_BENT, _PAST_BREAKPOINT = 0.9, 1 + 1e-12

# Where the cubic's curvature falls below this share of sᵀy, the cubic is wrong.
_LEAST_CUBIC = 0.3
# f's values must show the cubic term by this many times their noise.
_CLEAR_OF_NOISE = 4.0
# Two pairs fit one Hessian if (sᵀy′ − yᵀs′)² is below this share of sᵀy·s′ᵀy′.
_SYMMETRY = 1e-2
# Less of sᵀy than this share, left after the conjugacy correction, is cancellation error.
_LEAST_REMAINDER = 1e-6

# The diagonal remembers about five pairs and a tenth of the run, up to a limit. A long run gains
# more from a steady H₀ than from a recent one, since jitter spoils conjugacy.
_FIRST_WINDOW, _WINDOW_GROWTH, _WIDEST_WINDOW = 5.0, 0.1, 200.0
# A variable that has not moved gets the mean scale.
_DIAGONAL_FLOOR = 1e-16
# sᵀy/yᵀEy errs short, and BFGS mends a short step more slowly than a long one.
_BOLDNESS = 1.5
# The score weighs about ten pairs. Fitting its own pairs earns a useless diagonal about 4.
_SCORE_FADE, _SCORE_TO_USE = 0.9, 8.0
# Each rejected step of the diagonal raises that bar, or on a mesh it would come and go, and spoil
# conjugacy. Real differences of scale bring rejections too, so the bar stops below their score.
_BAR_GROWTH, _HIGHEST_BAR = 1.1, 12.0
# The diagonal's own steps show less of its worth, so to stay it needs this share of the bar.
_SHARE_TO_STAY = 0.5


@dataclass(frozen=True)
class NoParameters:
    pass


@dataclass
class AutoMethod(Method[NoParameters]):
    name = "auto"
    parameter_class = NoParameters
    serves = ("bounds", "l1", "preconditioner")

    t: float = 1.0
    first_t: float = 0.0  # of the search under way; zero if the next trial starts one
    growth: float = GROWTH
    may_redirect: bool = True
    score: float = 0.0
    bar: float = _SCORE_TO_USE
    window: float = _FIRST_WINDOW
    noise: Noise = field(default_factory=Noise)

    def __post_init__(self) -> None:
        super().__post_init__()
        work, history = self.work, self.work.history
        if not self.preconditioned:
            history.add_moments()
        work.weighs_pairs = history.diagonal is not None
        work.mixes_pairs = True

    @staticmethod
    def default_memory(dimension: int) -> int:
        return min(max(_HISTORY_ELEMENTS // dimension, _LEAST_MEMORY), _MOST_MEMORY)

    def start(self) -> None:
        self.noise.first_f = self.work.f
        self.score = 2 * _SCORE_TO_USE if self.work.history.use_diagonal else 0.0  # a warm start
        super().start()

    def abandon_search(self) -> None:
        self.t, self.first_t, self.growth, self.may_redirect = 1.0, 0.0, GROWTH, True
        self.noise.ratio = self.noise.rise = 0.0

    def restart(self) -> None:
        self.score, self.bar, self.window = 0.0, _SCORE_TO_USE, _FIRST_WINDOW
        self.work.history.use_diagonal &= self.preconditioned
        self.scale_first_step()

    def first_length(self) -> float:
        """Most objectives are not negative, and a parabola has its minimum of 0 at 2f/‖g‖."""
        work = self.work
        reach = max(_REACH * work.x_norm, 1.0)
        parabola = 2 * abs(work.f) / work.g_norm or reach
        return min(max(parabola, _SHORTEST_FIRST * reach), reach)

    def propose(self) -> None:
        work = self.work
        if self.first_t:
            work.place(self.t)
        else:
            work.newton_step(self.t)
        if work.slope >= 0 and work.breakpoint < work.t:  # projection has turned it uphill
            work.place(work.breakpoint * _PAST_BREAKPOINT)

    def judge(self) -> bool:
        work, noise = self.work, self.noise
        if not work.measured:
            self._retry(_MOST_SHRINK * work.t)
            return False
        f, slope = work.f, work.slope
        change, slopes = work.trial_f - f, slope + work.trial_slope
        work.noise = rounding = _ROUNDING * abs(f)
        if (noise.level or abs(change) <= rounding) and noise.hides(work, change):
            change = 0.5 * slopes  # the trapezoid rule
        if change > _ARMIJO * slope:
            self._reject(change)
            return False
        work.accept()
        if noise.level:
            noise.fade(f, work.f)
        self._learn(slopes - 2 * change)
        self.may_redirect = True
        return True

    def _reject(self, change: float) -> None:
        work = self.work
        if work.history.use_diagonal:
            self.bar = min(_BAR_GROWTH * self.bar, _HIGHEST_BAR)
        power = work.sy / (change - work.slope)  # of the model f + slope·t + c·tᵖ
        if self.may_redirect and work.history.count and _LEAST_POWER < power < _MOST_POWER:
            # Stay at x, learn from the trial, and take a new direction.
            self._learn(2 * change - work.slope - work.trial_slope)
            self.may_redirect = False
        elif self.noise.shows_in(work, change):
            self._retry(self.first_t or work.t)
        else:
            t = work.t * _shrinkage(change, work.slope, work.trial_slope, power)
            bent = work.breakpoint < _BENT * work.t
            self._retry(max(t, work.breakpoint * _PAST_BREAKPOINT) if bent else t)

    def _retry(self, t: float) -> None:
        self.t, self.first_t, self.may_redirect = t, self.first_t or self.work.t, False

    def _learn(self, cubic_term: float) -> None:
        """Store the trial's pair. `cubic_term` is f's departure from a parabola, seen from x."""
        work, history, sy = self.work, self.work.history, self.work.sy
        gamma = work.pair_gamma
        if self.first_t:
            self.first_t = self.noise.ratio = self.noise.rise = 0.0
        if not gamma:
            self.t, self.growth = self.growth * work.t, _GROWTH_GAIN * self.growth
            return
        self.t, self.growth = 1.0, GROWTH

        # The curvature of the interpolating cubic (Zhang and Xu 2001), where f looks convex.
        scale = 1.0
        if _CLEAR_OF_NOISE * work.noise < abs(cubic_term) < sy:
            scale = max(1 + 3 * cubic_term / sy, _LEAST_CUBIC)

        # If one Hessian fits this pair and the last, make them conjugate (after Vlček and Lukšan).
        p, q, previous = work.s_overlap, work.y_overlap, work.previous_sy
        remainder = sy - p * q * previous
        fits = p * q > 0 and (p - q) * (p - q) * previous < _SYMMETRY * sy
        if not (fits and remainder > _LEAST_REMAINDER * sy):
            p, q, remainder = 0.0, 0.0, sy
        work.remember(scale, -p, -q)

        if not self.preconditioned:
            self.score = _SCORE_FADE * self.score + work.diagonal_gain
            bar = _SHARE_TO_STAY * self.bar if history.use_diagonal else self.bar
            history.use_diagonal = self.score > bar
            history.gamma = gamma / scale
            if self.window < _WIDEST_WINDOW:
                self.window += _WINDOW_GROWTH
            work.adapt_diagonal(self.window, _DIAGONAL_FLOOR, _BOLDNESS, self.dimension)
        elif history.use_diagonal:
            history.gamma = work.weighted_gamma / scale
        else:
            fit_gamma(work, history.count - 1, scale * remainder)


def _shrinkage(change: float, slope: float, trial_slope: float, power: float) -> float:
    """The share of a rejected step to try next."""
    if power > 2 - _NEARLY_QUADRATIC:  # the power law's minimiser: a cubic is poor on steep walls
        share = math.pow(slope / (slope - trial_slope), 1 / (power - 1)) if trial_slope > 0 else 1.0
    else:  # the cubic's, drawn halfway to the parabola's if that is shorter
        parabola = 0.5 * slope / (slope - change)
        cubic = cubic_minimum(Sample(0.0, 0.0, slope), Sample(1.0, change, trial_slope))
        share = min(cubic, 0.5 * (cubic + parabola)) if cubic > 0 else parabola
    least = _QUADRATIC_SHRINK if abs(power - 2) < _NEARLY_QUADRATIC else _MOST_SHRINK
    return min(share, _LEAST_SHRINK) if share > least else least
