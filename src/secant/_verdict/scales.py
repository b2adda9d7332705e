"""What counts as a negligible distance, and how far a run still has to go.

docs/verdict.md gives the principle. Every test in this package takes its idea of "small" from here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from secant._base.arrays import SINGLE_EPSILON, Vector, looks_single
from secant._core.records import Point
from secant._core.workspace import Workspace

# As shares of a variable's unit: a negligible move, and a short one that rises clear of noise.
NEGLIGIBLE, SHORT = 1e-6, 1e-4
# A run is near its end once what remains of its path is within this share of a unit.
NEAR = 1e-5
# A negligible move is at least this many roundings of its variable,
_ROUNDINGS_OF_X = 4.0
# and changes f by at least this many of f's.
_ROUNDINGS_OF_F = 100.0
# A run that has been slow will stay so: its next step is repeated for this share of its length.
_REPEATS = 0.1
# Pairs from a restart know nothing of a valley, so what the old ones knew fades only by this.
_FADE = 0.25
# A step across a valley hides its length. One estimate, two, or three are doubted by these.
_DOUBTS = 1e7, 30.0, 1.0
# So many long steps in a row must gain nothing before f counts as level.
_LEVEL_STEPS = 5
# So many will do that, all together, add nothing to the whole run's gain.
_SLOW_STEPS = 500
# So many trials after x₀ show whether f is a single that has been widened.
EARLY_TRIALS = 2


@dataclass
class Scales:
    point: Point
    given: bool = False  # the history's units are the caller's x_scale
    short_values: int = 0  # of f at the first trials, that had the bits of a single
    # From x to where the curvature along a step puts the minimiser: the last three such estimates.
    ahead: list[float] = field(default_factory=lambda: [math.inf])
    at_stall: float = 0.0  # the same from all the pairs, before a restart dropped them
    tail_gain: float = 0.0  # of the steps that left a small gradient
    level_steps: int = 0  # the latest of them in a row that added nothing to it
    slow_steps: int = 0
    tail_surveyed: bool = False  # no variable's units can have hidden a gain

    # ---- The objective's precision ----

    @property
    def single(self) -> bool:
        return self.point.epsilon == SINGLE_EPSILON

    def note_single(self) -> None:
        self.point.epsilon = SINGLE_EPSILON

    def note_early_value(self, f: float) -> None:
        """Later values may be short of bits by cancellation, and f(x₀) by being a round number."""
        self.short_values += looks_single(f)
        if self.short_values == EARLY_TRIALS:
            self.note_single()

    # ---- What is negligible ----

    def negligible_change(self, f: float, first_f: float) -> float:
        """Of f: lost in its rounding, or what a negligible share of the path has gained."""
        return max(_ROUNDINGS_OF_F * self.point.epsilon * abs(f), NEGLIGIBLE**2 * (first_f - f))

    def negligible_moves(self, x: Vector, slopes: Vector, change: float, given: Vector | None) -> Vector:
        """For each variable. Its unit is 1, or its size if that is less.

        A variable near zero has no size. It may move as far as changes f by `change`.
        """
        size = abs(x)
        if given is None:
            blind = np.minimum(change, NEGLIGIBLE * abs(slopes)) / np.where(slopes, abs(slopes), 1)
            moves = np.maximum(NEGLIGIBLE * np.minimum(size, 1), blind)
        else:
            moves = NEGLIGIBLE * given
        least: Vector = np.maximum(moves, _ROUNDINGS_OF_X * self.point.epsilon * size)
        return least

    # ---- The distance that remains ----

    def after_step(self, work: Workspace) -> None:
        span, y_norm = self._span(work), work.pair.y_norm
        if y_norm or span > self.ahead[-1]:  # a step that g cannot even see says nothing
            ahead = span * (work.point.g_norm / y_norm) if y_norm else math.inf
            self.ahead = [*self.ahead[-2:], ahead]

    def after_progress(self) -> None:
        self.at_stall *= _FADE

    def after_first_trial(self, work: Workspace) -> None:
        """A trial from x₀ that was not accepted. Only a parabola shows where in it f is least."""
        slope, trial = work.step.slope, work.trial
        bend = 2 * (trial.f - work.point.f - slope)
        sy = work.pair.sy if trial.measured else bend
        if trial.measured and abs(trial.f - work.point.f) <= self.negligible_change(trial.f, trial.f):
            bend = sy
        if 0 < bend < math.inf:
            share = -slope / min(bend, sy) if 0.5 * bend < sy < 2 * bend else 1.0
            self.ahead = [self._span(work) * share]

    def after_stall(self, work: Workspace) -> None:
        if work.history.count:
            work.newton_step(1.0)
            self.at_stall = max(self.at_stall, self._span(work))
            self.ahead = [0.0]

    def forget(self) -> None:
        self.ahead, self.at_stall = [math.inf], 0.0

    def after_new_units(self, nit: int) -> None:
        """A run that was under way has lost its pairs, but not its distance to go."""
        remaining = self.remaining(nit)
        self.ahead, self.at_stall = [math.inf], remaining if remaining < math.inf else 0.0

    def _span(self, work: Workspace) -> float:
        return work.step.length if self.given else work.step.distance

    def remaining(self, nit: int) -> float:
        ahead = min(doubt * max(self.ahead[-k:]) for k, doubt in enumerate(_DOUBTS, 1))
        return max((1 + _REPEATS * nit) * ahead, self.at_stall)

    def is_on_a_tail(self, work: Workspace, *, long_step: bool) -> bool:
        """Whether f has levelled off while x runs on, as it does where f has no minimiser.

        Call it after each step that leaves a small gradient. Slopes show gains that f cannot.
        """
        gain = -work.step.slope
        self.tail_gain += gain
        level = long_step and gain <= NEGLIGIBLE**2 * self.tail_gain
        self.level_steps = self.level_steps + 1 if level else 0
        slow = _SLOW_STEPS * gain <= NEGLIGIBLE**2 * (work.best.first_f - work.point.f)
        self.slow_steps = self.slow_steps + long_step if slow else self.slow_steps // 2
        return self.level_steps >= _LEVEL_STEPS or self.slow_steps >= _SLOW_STEPS

    def is_near(self, distance: float, work: Workspace, dimension: int, first_f: float) -> bool:
        """Whether so much of the path may be left out."""
        size, most = work.step.origin_norm, NEAR * math.sqrt(dimension)
        if self.given:
            return distance <= most
        if distance <= max(min(most, NEAR * size), _ROUNDINGS_OF_X * self.point.epsilon * size):
            return True
        change = self.negligible_change(work.point.f, first_f)
        return distance <= most and distance * work.point.g_max <= change
