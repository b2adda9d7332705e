"""The line search of Moré and Thuente 1994, for the strong Wolfe conditions."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

from secant._base.checks import between, check_field
from secant._core.records import Point, Step, Trial

# After this many trials, as in Nocedal's code, sufficient decrease alone will do.
_MOST_TRIALS = 20
# The search then returns to this share of its best step, so as to evaluate no point twice.
_BESIDE = 0.999
# Before a bracket exists, the next step adds between these multiples of the last advance.
_LEAST_ADVANCE, _MOST_ADVANCE = 1.1, 4.0
# A bracket must shrink by this factor in two trials, or it is bisected.
_SHRINK = 0.66
# Ours: a cliff in f, such as a penalty of 1e25, would interpolate to a step lost in rounding.
_LEAST_RETREAT = 1e-3
# Ours: a value that is not finite says nothing about where to go, only that it is too far.
_BLIND_RETREAT = 0.1


@dataclass
class Sample:
    """f's change from the origin, and its derivative, at a distance t along the line."""

    t: float = 0.0
    f: float = 0.0
    slope: float = 0.0

    def tilted(self, by: float) -> Sample:
        return Sample(self.t, self.f - by * self.t, self.slope - by)


def cubic_minimum(a: Sample, b: Sample) -> float:
    """The local minimiser of the cubic through both samples, or NaN if it has none."""
    if a.t == b.t:
        return math.nan
    theta = 3 * (a.f - b.f) / (b.t - a.t) + a.slope + b.slope
    size = max(abs(theta), abs(a.slope), abs(b.slope))
    if not 0 < size < math.inf:
        return math.nan
    discriminant = (theta / size) ** 2 - (a.slope / size) * (b.slope / size)
    if discriminant <= 0:
        return math.nan
    root = math.copysign(size * math.sqrt(discriminant), b.t - a.t)
    denominator = 2 * root + b.slope - a.slope
    return a.t + (b.t - a.t) * (root - a.slope + theta) / denominator if denominator else math.nan


def quadratic_minimum(a: Sample, b: Sample) -> float:
    """The stationary point of the parabola through a and b's value, or NaN for a straight line."""
    run = b.t - a.t
    bend = b.f - a.f - a.slope * run
    return a.t - 0.5 * run * (a.slope * run / bend) if bend else math.nan


def _secant_root(a: Sample, b: Sample) -> float:
    if a.slope == b.slope:
        return math.copysign(math.inf, b.t - a.t)
    return b.t + (a.t - b.t) * (b.slope / (b.slope - a.slope))


def _interpolate(best: Sample, trial: Sample, other: Sample | None) -> float:
    """The four cases of the paper's section 4. `other` is the bracket's far end, if any."""
    run = trial.t - best.t
    if trial.f == math.inf:
        return best.t + _BLIND_RETREAT * run
    cubic = cubic_minimum(best, trial)
    if trial.f > best.f:
        quadratic = quadratic_minimum(best, trial)
        t = cubic if abs(cubic - best.t) < abs(quadratic - best.t) else 0.5 * (cubic + quadratic)
        return t if abs(t - best.t) > _LEAST_RETREAT * abs(run) else best.t + _LEAST_RETREAT * run
    secant = _secant_root(best, trial)
    if (trial.slope < 0) != (best.slope < 0):
        return cubic if abs(cubic - trial.t) >= abs(secant - trial.t) else secant
    if abs(trial.slope) >= abs(best.slope):
        return cubic_minimum(trial, other) if other else math.inf
    if not (cubic - trial.t) * run > 0:
        cubic = other.t if other else math.inf
    if other is None:
        return max(cubic, secant)
    t = cubic if abs(cubic - trial.t) < abs(secant - trial.t) else secant
    limit = trial.t + _SHRINK * (other.t - trial.t)
    return min(t, limit) if run > 0 else max(t, limit)


class WolfeConstants(Protocol):
    @property
    def c1(self) -> float: ...
    @property
    def c2(self) -> float: ...


def check_wolfe(constants: Any) -> None:
    check_field(constants, "c1", between, 0, 0.5)
    check_field(constants, "c2", between, constants.c1, 1)


def meets_wolfe(point: Point, step: Step, trial: Trial, constants: WolfeConstants) -> bool:
    """Whether a trial from the current point needs no search, as nearly all first trials do not."""
    slope = step.slope
    decreased = trial.f <= point.f + constants.c1 * slope
    return decreased and abs(trial.slope) <= -constants.c2 * slope


@dataclass
class WolfeSearch:
    """Call `begin`, then `ends` after each trial; while it says no, place the next one at `t`."""

    trials: int = 0
    t: float = 1.0
    origin: float = 0.0
    origin_f: float = 0.0
    origin_slope: float = 0.0
    best: Sample = field(default_factory=Sample)
    other: Sample = field(default_factory=Sample)
    bracketed: bool = False
    tilted: bool = True  # still on the paper's auxiliary function ψ
    width: float = math.inf
    older_width: float = math.inf

    def begin(self, origin: float, f: float, slope: float, t: float) -> None:
        """Search onward from `origin` along the workspace's direction, starting at `t`."""
        self.origin, self.origin_f, self.origin_slope, self.t = origin, f, slope, t

    def ends(
        self, step: Step, trial: Trial, constants: WolfeConstants, *, least_trials: int = 1
    ) -> bool:
        """Whether to accept the workspace's trial."""
        t, f, c1, c2 = step.t, trial.f, constants.c1, constants.c2
        decreased = f <= self.origin_f + c1 * (t - self.origin) * self.origin_slope
        slope = trial.slope / t if f < math.inf else math.inf
        self.trials += 1
        if decreased and (
            (abs(slope) <= -c2 * self.origin_slope and self.trials >= least_trials)
            or (t < self.t and slope < 0)  # max_step cut the trial short
            or self.trials > _MOST_TRIALS
        ):
            self.trials = 0
            return True
        if self.trials == 1:
            self.best, self.bracketed, self.tilted = Sample(slope=self.origin_slope), False, True
            self.width = self.older_width = math.inf
        if decreased and slope >= 0:
            self.tilted = False
        self.t = self.origin + self._advance(Sample(t - self.origin, f - self.origin_f, slope), c1)
        return False

    def _advance(self, trial: Sample, c1: float) -> float:
        """Update the interval, and return the next distance from the origin."""
        tilt = c1 * self.origin_slope
        # ψ decides only where it disagrees with f: a lower value without sufficient decrease.
        if not (self.tilted and tilt * trial.t < trial.f <= self.best.f):
            tilt = 0.0
        best, new, other = (sample.tilted(tilt) for sample in (self.best, trial, self.other))
        t = _interpolate(best, new, other if self.bracketed else None)
        if new.f > best.f:
            self.other, self.bracketed = trial, True
        else:
            if (new.slope < 0) != (best.slope < 0):
                self.other, self.bracketed = self.best, True
            self.best = trial

        if self.trials == _MOST_TRIALS and self.origin + self.best.t > 0:
            return _BESIDE * self.best.t
        if not self.bracketed:
            run = new.t - best.t
            return min(max(t, new.t + _LEAST_ADVANCE * run), new.t + _MOST_ADVANCE * run)
        low, high = sorted((self.best.t, self.other.t))
        if high - low >= _SHRINK * self.older_width or not low <= t <= high:
            t = 0.5 * (low + high)
        self.older_width, self.width = self.width, high - low
        return t
