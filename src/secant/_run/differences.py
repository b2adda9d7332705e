"""Gradients by finite differences, with steps that stay inside the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from secant._base.arrays import Vector
from secant._core.workspace import Workspace
from secant._verdict.differences import Level, Quality

# Two values of f that are this many epsilons apart may differ by rounding alone.
_ROUNDING = 2.0
# A change in f this many times its noise shows that the step was long enough to see anything.
_VISIBLE = 8.0
# A variable is resolved if noise moves its minimiser by less than this share of its size.
_RESOLUTION = 1e-5
# A start nearer to zero than this counts as zero, since a share of it could underflow.
_LEAST_SIZE = 1e-290

# The change in f for each change in one variable.
_Rises = dict[float, float]


@dataclass
class _Fit:
    """What the samples show about one variable."""

    slope: float
    error: float
    stationary: float  # the nearest slope at which the variable has no reason to move
    negligible: float  # at this curvature, a lesser slope cannot lower f by more than its noise
    resolved: bool  # f bends clearly enough to place a minimiser, or presses x against a bound


class Differences:
    """Gradients at points of the workspace's box.

    A variable's step is relative to its size, or to its size in x₀ if that is more. A start of
    zero says nothing about scale, and counts as 1. `given_steps` maps x to the caller's own steps.
    """

    def __init__(
        self,
        values: Callable[[Iterator[Vector]], Iterable[float]],
        work: Workspace,
        given_steps: Callable[[Vector], Vector] | None = None,
    ) -> None:
        self.values, self.work = values, work
        self.given_steps = given_steps
        self.typical = np.where(abs(work.x) < _LEAST_SIZE, 1.0, np.minimum(abs(work.x), 1.0))
        self.lower = np.full(work.x.size, -math.inf) if work.lower is None else work.lower
        self.upper = np.full(work.x.size, math.inf) if work.upper is None else work.upper
        self.free = np.flatnonzero(self.lower < self.upper)

    def _steps(self, x: Vector, sizes: Vector, epsilon: float, level: Level) -> Vector:
        default: Vector = sizes * epsilon**level.exponent
        if self.given_steps is None:
            return default
        given = self.given_steps(x)
        if level >= Level.LONG:
            return np.maximum(abs(given), default)
        return np.where(x + given == x, default, given)

    def gradient(self, x: Vector, f: float, epsilon: float, level: Level) -> tuple[Vector, Quality]:
        """`f` is the value at x itself, computed with this machine epsilon.

        A fixed variable's component is zero.
        """
        order = level.order
        sizes = np.maximum(abs(x), 1.0 if level is Level.WIDE else self.typical)
        columns = x, self._steps(x, sizes, epsilon, level), self.lower, self.upper
        rows = zip(*(column[self.free].tolist() for column in columns), strict=True)
        stencils = dict(zip(self.free.tolist(), (_stencil(order, *r) for r in rows), strict=True))
        values = iter(self.values(_points(x, stencils)))

        samples = {}
        for i, stencil in stencils.items():
            rises = {sample - float(x[i]): next(values) - f for sample in stencil}
            # A sample beyond a wall of f's domain is left out, if others can stand alone.
            samples[i] = {run: rise for run, rise in rises.items() if run and math.isfinite(rise)}
        noises = [_noise(rises) for rises in samples.values()]
        # One estimate can be low by chance, and the noise is the same along every variable.
        least = max(_ROUNDING * epsilon * abs(f), sorted(noises)[len(noises) // 2] if noises else 0)
        fits = {
            i: self._fit(i, float(x[i]), rises, max(noise, least), float(sizes[i]))
            for (i, rises), noise in zip(samples.items(), noises, strict=True)
        }
        quality = Quality(
            epsilon,
            error=max((fit.error for fit in fits.values()), default=0.0),
            flat=not any(any(rises.values()) for rises in samples.values()),
            unresolved=not all(fit.resolved for fit in fits.values()),
            too_small=any(sizes[i] < 1 and not fit.resolved for i, fit in fits.items()),
        )
        return self._assemble(fits, quality.error), quality

    def _fit(self, i: int, x: float, rises: _Rises, noise: float, size: float) -> _Fit:
        l1 = 0.0 if self.work.l1 is None else float(self.work.l1[i])
        slope, error = _slope(rises, noise)
        stationary = _stationary_slope(slope, x, l1)
        held = x == (self.lower[i] if slope > stationary else self.upper[i])
        resolved, negligible = False, 0.0
        for run, rise in rises.items():
            bend = abs(rise if held else rise - slope * run)
            resolved |= bend > noise * max(_VISIBLE, abs(run) / size / _RESOLUTION)
            negligible = max(negligible, 2 * math.sqrt(noise * bend) / abs(run))
        return _Fit(slope, error, slope if held else stationary, negligible, resolved)

    def _assemble(self, fits: dict[int, _Fit], error: float) -> Vector:
        """Slopes that show nothing count as stationary, which is how the stopping test learns it.

        Rounding off only some would spoil the curvature pairs, so resolved slopes go all at once.
        """
        settled = all(
            abs(fit.slope - fit.stationary) <= max(fit.error, min(fit.negligible, error))
            for fit in fits.values()
        )
        g = np.zeros(self.work.x.size)
        for i, fit in fits.items():
            unseen = not fit.resolved and abs(fit.slope - fit.stationary) <= fit.error
            g[i] = fit.stationary if settled or unseen else fit.slope
        return g


def _stencil(order: int, x: float, h: float, lower: float, upper: float) -> list[float]:
    """Where to evaluate one variable: on both sides, or towards the side that has room."""
    if order > 1:
        centred = [x + k * abs(h) for k in range(-order // 2, order // 2 + 1) if k]
        if lower <= centred[0] and centred[-1] <= upper:
            return centred
    ends = (min(max(x + reach, lower), upper) for reach in (order * h, -order * h))
    far, other = ends
    if far in (lower, upper) and abs(other - x) > abs(far - x):
        far = other
    return [*(x + (far - x) * k / order for k in range(1, order)), far]


def _points(x: Vector, stencils: dict[int, list[float]]) -> Iterator[Vector]:
    for i, stencil in stencils.items():
        for sample in stencil:
            point = x.copy()
            point[i] = sample
            yield point


def _noise(rises: _Rises) -> float:
    """Half the fourth difference, if there is one: about four deviations of random noise."""
    if len(rises) < 4:
        return 0.0
    spacing = min(map(abs, rises))
    divided = 0.0
    for run, rise in rises.items():
        divided += rise * spacing / run * math.prod(spacing / (run - r) for r in rises if r != run)
    return math.factorial(4) * abs(divided) / 2


def _slope(rises: _Rises, noise: float) -> tuple[float, float]:
    """The derivative at 0 of the polynomial through 0 and the rises, and its error from noise."""
    if not rises:
        return math.nan, 0.0
    slope = error = 0.0
    for run, rise in rises.items():
        weight = math.prod([other / (other - run) for other in rises if other != run])
        slope += weight * rise / run
        error += abs(weight * noise / run)
    return slope, error


def _stationary_slope(slope: float, x: float, l1: float) -> float:
    """The nearest slope that the L1 term cancels."""
    if not l1:
        return 0.0
    return -math.copysign(l1, x) if x else min(max(slope, -l1), l1)
