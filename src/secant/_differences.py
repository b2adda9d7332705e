"""Gradients by finite differences, with steps that stay inside the bounds."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable

import numpy as np

from secant._arrays import Vector
from secant._core.workspace import Workspace
from secant._methods.base import EPSILON
from secant._status import Status

# The relative steps that balance truncation against rounding.
_FORWARD_STEP, _CENTRAL_STEP = EPSILON ** (1 / 2), EPSILON ** (1 / 3)
# Two values of f that are this close may differ by rounding alone.
_ROUNDING = 2 * EPSILON
# A change in f this many times its rounding shows that the step was long enough to see anything.
_RESOLVED = 8.0


class Level(enum.IntEnum):
    """Each is tried once the one before can get no further."""

    FORWARD = 0
    CENTRAL = 1
    WIDE = 2  # central, and a small variable is no longer assumed to have a small scale


class Differences:
    """The gradient at the workspace's trial point.

    A variable's step is relative to its size, or to its size in x₀ if that is more. A start of
    zero says nothing about scale, and counts as 1. A caller's own `step` is absolute.
    """

    def __init__(
        self,
        value: Callable[[Vector], float],
        work: Workspace,
        level: Level,
        budget: int | None,
        step: Vector | None = None,
        relative_step: Vector | None = None,
    ) -> None:
        self.value, self.work, self.level, self.budget = value, work, level, budget or math.inf
        self.step, self.relative_step = step, relative_step
        self.typical = np.where(work.x == 0, 1.0, np.minimum(abs(work.x), 1.0))
        self.lower = np.full(work.x.size, -math.inf) if work.lower is None else work.lower
        self.upper = np.full(work.x.size, math.inf) if work.upper is None else work.upper
        self.free = np.flatnonzero(self.lower < self.upper)
        # About the last gradient: its rounding error, and the variables that f responded to.
        self.error = 0.0
        self.resolved = 0
        if self.cost + 1 > self.budget:
            raise ValueError(
                f"a gradient by differences costs {self.cost + 1:,} evaluations, more than "
                f"max_evaluations={budget:,}; pass jac, or raise max_evaluations"
            )

    @property
    def cost(self) -> int:
        """Evaluations for each gradient."""
        return self.free.size * (1 if self.level is Level.FORWARD else 2)

    def refine(self) -> bool:
        """Move to the next level, if there is one that would help."""
        if self.level is Level.FORWARD:
            self.level = Level.CENTRAL
            return True
        widens = self.step is None and bool((self.typical < 1).any())
        if self.level is Level.CENTRAL and widens and self.resolved < self.free.size:
            self.level = Level.WIDE
            return True
        return False

    def verdict(self, target: float, nfev: int) -> Status | None:
        """What a gradient within the target is worth; None after refining, to try again.

        Forward differences vanish half a step from the minimiser, so central ones confirm them
        where the budget allows. All differences vanish where f is too coarse to respond.
        """
        unconfirmed = self.level is Level.FORWARD and nfev + 2 * self.cost < self.budget
        if self.error <= target and not unconfirmed:
            return Status.CONVERGED
        if self.refine():
            return None
        return Status.WORKING_PRECISION if self.resolved else Status.STALLED

    def _steps(self, x: Vector) -> Vector:
        """The signed step of each variable; a one-sided central difference also takes twice it."""
        forward = self.level is Level.FORWARD
        size = np.maximum(abs(x), 1.0 if self.level is Level.WIDE else self.typical)
        default = size * (_FORWARD_STEP if forward else _CENTRAL_STEP)
        h = default if self.relative_step is None else size * self.relative_step
        h = h if self.step is None else self.step
        return np.where(x + h == x, default, h)

    def _samples(self, x: float, h: float, lower: float, upper: float) -> tuple[float, ...]:
        """Where to evaluate one variable: towards the side with room, if the other has none."""
        forward = self.level is Level.FORWARD
        if not forward and lower <= x - h and x + h <= upper:
            return x - h, x + h
        reach = h if forward else 2 * h
        upward = x + reach <= upper or upper - x >= x - lower
        far = min(x + reach, upper) if upward else max(x - reach, lower)
        return (far,) if forward else (x + 0.5 * (far - x), far)

    def gradient(self, f: float) -> Vector:
        """`f` is the value at the trial point itself. A fixed variable's component is zero."""
        x, g = self.work.x_trial, np.zeros(self.work.x.size)
        steps = self._steps(x)
        error, resolved = 0.0, 0
        for i in self.free:
            origin = float(x[i])
            runs, rises = [], []
            box = float(self.lower[i]), float(self.upper[i])
            for sample in self._samples(origin, float(steps[i]), *box):
                point = x.copy()
                point[i] = sample
                runs.append(sample - origin)
                rises.append(self.value(point) - f)
            rounding = _ROUNDING * abs(f)
            slope, uncertainty = _slope(runs, rises, rounding)
            g[i] = 0.0 if abs(slope) <= uncertainty else slope
            error = max(error, uncertainty)
            resolved += max(map(abs, rises)) > _RESOLVED * rounding
        self.error, self.resolved = error, resolved
        return g


def _slope(runs: list[float], rises: list[float], rounding: float) -> tuple[float, float]:
    """The derivative at 0 of the line or parabola through the samples, and its rounding error.

    A sample beyond a wall of f's domain is left out, if the other can stand alone.
    """
    usable = {
        run: rise for run, rise in zip(runs, rises, strict=True) if run and abs(rise) < math.inf
    }
    if not usable:
        return math.nan, 0.0
    if len(usable) == 1:
        [(run, rise)] = usable.items()
        return rise / run, rounding / abs(run)
    (a, rise_a), (b, rise_b) = usable.items()
    weight_a, weight_b = b / (b - a) / a, a / (a - b) / b
    return weight_a * rise_a + weight_b * rise_b, rounding * max(abs(weight_a), abs(weight_b))
