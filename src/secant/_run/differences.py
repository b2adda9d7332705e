"""Gradients by finite differences, with steps that are fitted to f and stay inside the bounds.

Each variable has a length, of which its step is a share. The length starts short, and grows only
until f's response rises clear of f's noise. So it does not depend on where x has its origin.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from secant._base.arrays import SINGLE_EPSILON, Vector
from secant._methods.base import EPSILON
from secant._run.stencils import NOISE_PLACES, Shape1D, noise_along, stencil
from secant._verdict.differences import Accuracy, Level, Quality
from secant._verdict.scales import NEAR, NEGLIGIBLE, SHORT
from secant._verdict.vicinity import Vicinity, scatter

# The step as a share of the length at each level, in double and in single precision.
_SHARES = {
    False: (EPSILON ** (1 / 2), EPSILON ** (1 / 3), 1e-4),
    True: (SINGLE_EPSILON ** (1 / 2), SINGLE_EPSILON ** (1 / 3), 1e-2),
}
# No step is shorter than this many roundings of its variable.
_LEAST_ROUNDINGS = 16.0
# Two values of f that are this many epsilons apart may differ by rounding alone.
_ROUNDING = 2.0
# A response is clear at this many times the noise. Single precision seldom allows that.
_CLEAR, _CLEAR_IN_SINGLE = 1e4, 30.0
# A step is lengthened to give this many times a clear response, by at most this factor at once.
_MARGIN, _MOST_GROWTH = (1e3, 1e3, 10.0), (1e4, 1e3, 100.0)
# A step is too long if f leaves a cubic by this share of its response, and by this many noises.
_ROUGH, _BEYOND_NOISE = 1e-2, 30.0
_MOST_FITS = 6
# A method does not bring a slope to the very floor of its error.
_OVER_ERROR = 8.0
# Noise that misplaces a variable by this many times less than matters is no obstacle.
_WELL_WITHIN = 100.0
# A variable that f ignores is given up at a length of this many times its size, or 1.
_LONGEST = 1e10
# Noise is sampled at this share of the lengths, and further apart by this while f repeats itself.
_NOISE_SPACING, _SPREAD = 1e-6, 100.0
_NOISE_SAMPLES = NOISE_PLACES.size - 1
# Noise between these shares of |f| is that of single precision. More may be f's own shape.
_SINGLE_NOISE = (1e-9, 1e-5)
# A start nearer to zero than this counts as zero, since a share of it could underflow.
_LEAST_SIZE = 1e-290

Values = Callable[[Iterator[Vector]], Iterable[float]]


@dataclass
class _Fit:
    """What the samples show about one variable."""

    shape: Shape1D
    stationary: float  # the nearest slope at which the variable has no reason to move
    signal: float  # the response by which it can be placed: f's bend, or its push

    @property
    def excess(self) -> float:
        return self.shape.slope - self.stationary


class Differences:
    """Gradients at points of the workspace's box. `given_steps` maps x to the caller's steps."""

    def __init__(
        self, values: Values, near: Vicinity, given_steps: Callable[[Vector], Vector] | None = None
    ) -> None:
        self.values, self.near, self.work, self.given_steps = values, near, near.work, given_steps
        work = self.work
        self.lower = np.full(work.x.size, -math.inf) if work.lower is None else work.lower
        self.upper = np.full(work.x.size, math.inf) if work.upper is None else work.upper
        self.free = np.flatnonzero(self.lower < self.upper)

    def _first_lengths(self, x: Vector) -> Vector:
        if (given := self.near.given_units(slice(None))) is not None:
            return given.copy()
        sizes = np.where(abs(x) < _LEAST_SIZE, 1.0, np.minimum(abs(x), 1.0))
        narrow = np.where(x == 0, self.upper - self.lower, 1.0)
        return np.where(narrow > 0, np.minimum(sizes, narrow), sizes)

    def gradient(
        self, x: Vector, f: float, level: Level, spare: float
    ) -> tuple[Vector, Quality, int]:
        """`f` is the value at x. Beyond the level's cost, it may take `spare` evaluations.

        Returns the gradient, which is zero for a fixed variable, its quality, and what it took.
        """
        vectors = self.near.vectors
        first = "lengths" not in vectors
        lengths = self._first_lengths(x) if first else vectors["lengths"].copy()
        attempt = _Attempt(self, x, f, level, lengths, spare)
        with np.errstate(all="ignore"):
            noise = attempt.noise()
        fits = attempt.fit(noise, adapts=first or level is not Level.FORWARD)
        vectors["lengths"] = lengths  # only now, so that an exception from f changes nothing
        with np.errstate(all="ignore"):
            g, quality = self._assemble(attempt, fits, noise)
        return g, quality, attempt.spent

    def agrees(self, f: float, accuracy: Accuracy) -> bool:
        """Whether the workspace's gradient is that of this objective, within its error."""
        work, vectors = self.work, dict(self.near.vectors)
        g = self.gradient(work.x, f, accuracy.level, math.inf)[0]
        self.near.drop("")
        self.near.vectors |= vectors
        allowed = _OVER_ERROR * accuracy.quality.error + SHORT * abs(work.g)
        return bool((abs(g - work.g) <= allowed).all())

    def _assemble(
        self, attempt: _Attempt, fits: dict[int, _Fit], noise: float
    ) -> tuple[Vector, Quality]:
        """Slopes that show nothing count as stationary, which is how the stopping test learns it.

        Rounding off only some would spoil the curvature pairs, so resolved slopes go all at once.
        """
        near, x, f = self.near, attempt.x, attempt.f
        g, excess, errors, curvatures, steps, signals, stationary = np.zeros((7, x.size))
        for i, fit in fits.items():
            shape = fit.shape
            g[i], excess[i], errors[i] = shape.slope, fit.excess, noise * shape.sensitivity
            curvatures[i], steps[i] = shape.curvature, shape.step
            signals[i], stationary[i] = fit.signal, fit.stationary
        lost = abs(excess) <= errors
        coarse = near.scales.single or _SINGLE_NOISE[0] < noise / np.abs(f) < _SINGLE_NOISE[1]
        unresolved = signals <= noise * (_CLEAR_IN_SINGLE if coarse else _CLEAR)
        ignored = (signals == 0) & (signals.any() or not (f and fits))
        if attempt.level is not Level.FOURTH:
            ignored = self.lower == self.upper
        change = near.scales.negligible_change(f, near.tally.first_f if near.tally.trace else f)
        moves = near.scales.negligible_moves(x, excess, change, near.given_units(slice(None)))
        moves = NEAR / NEGLIGIBLE * moves
        unresolved &= ~(_WELL_WITHIN * errors < moves * curvatures)
        moves = np.maximum(moves, SHORT * steps)
        room = np.where(excess > 0, x - self.lower, self.upper - x)
        at_rest = (abs(excess) <= np.maximum(_OVER_ERROR * errors, moves * curvatures)) | (room <= moves)
        if attempt.level is Level.FOURTH:
            near.vectors["own_units"] = _own_units(excess, curvatures, unresolved)
        quality = Quality(
            error=float(errors.max()),
            bias=float(np.linalg.norm(steps)),
            coarse=bool(coarse or not signals.any()),
            unresolved=bool((unresolved & ~ignored).any()),
            at_rest=bool(at_rest.all()),
            cut_short=attempt.cut_short,
        )
        return np.where(lost & (unresolved | lost.all()), stationary, g), quality


def _own_units(slopes: Vector, curvatures: Vector, unknown: Vector) -> Vector:
    """Those in which each curvature is the same, and Newton's step has length 1."""
    units = np.where(unknown | (curvatures == 0), 0.0, 1 / np.sqrt(curvatures))
    return units * float(np.linalg.norm(slopes * units))


class _Attempt:
    """The evaluations for one gradient."""

    def __init__(
        self, owner: Differences, x: Vector, f: float, level: Level, lengths: Vector, spare: float
    ) -> None:
        self.owner, self.x, self.f, self.level, self.lengths = owner, x, f, level, lengths
        self.spare, self.spent, self.cut_short = spare, 0, False
        self.epsilon = owner.work.point.epsilon
        self.share = _SHARES[owner.near.scales.single][level]

    def _affords(self, count: int) -> bool:
        self.cut_short |= count > self.spare
        self.spare -= count
        return not self.cut_short

    def _values(self, points: Iterator[Vector]) -> list[float]:
        values = list(self.owner.values(points))
        self.spent += len(values)
        return values

    def _is_guessed(self, which: int | slice) -> Any:
        """A variable at zero has no size to suggest its length."""
        return abs(self.x[which]) < _NOISE_SPACING * self.lengths[which]

    # ---- The noise in f ----

    def noise(self) -> float:
        rounding = _ROUNDING * self.epsilon * abs(self.f)
        if self.level is not Level.FOURTH or not self.owner.free.size:
            return rounding
        if not self._affords(_NOISE_SAMPLES):
            return rounding
        spacing = _NOISE_SPACING
        noise, repeats = self._sample_noise(spacing)
        # Over a length that is far too long, f looks like noise.
        guessed = self._is_guessed(slice(None))
        loud = not (repeats or noise <= _SINGLE_NOISE[1] * abs(self.f))
        if loud and guessed.any() and self._affords(_NOISE_SAMPLES):
            closer, repeats_closer = self._sample_noise(np.where(guessed, spacing**3, spacing))
            noise = noise if repeats_closer else closer
        while repeats and spacing < 1 / _SPREAD and self._affords(_NOISE_SAMPLES):
            spacing *= _SPREAD
            noise, repeats = self._sample_noise(spacing)
        return max(rounding, noise if math.isfinite(noise) else 0.0)

    def _sample_noise(self, spacing: Vector | float) -> tuple[float, bool]:
        owner, x = self.owner, self.x
        above, below = owner.upper - x, x - owner.lower
        step = np.maximum(spacing * self.lengths, self._least_steps()) * scatter(0, x.size, 0)
        step = np.minimum(step, np.maximum(above, below) / NOISE_PLACES[-1])
        step = np.where(above >= below, step, -step)
        line = (np.clip(x + k * step, owner.lower, owner.upper) for k in NOISE_PLACES[1:])
        return noise_along([self.f, *self._values(line)])

    # ---- The slopes ----

    def _least_steps(self) -> Vector:
        least: Vector = np.maximum(_LEAST_ROUNDINGS * self.epsilon * abs(self.x), _LEAST_SIZE)
        return least

    def fit(self, noise: float, *, adapts: bool) -> dict[int, _Fit]:
        owner, x, level, least = self.owner, self.x, self.level, self._least_steps()
        steps = np.maximum(self.share * self.lengths, least)
        if owner.given_steps is not None and level is not Level.FOURTH:
            given = owner.given_steps(x)
            steps, adapts = np.where(x + given == x, steps, given), False
        longest = np.maximum(abs(x), 1.0) * self.share * (_LONGEST if level is Level.FOURTH else 1)
        fits = self._sample(owner.free.tolist(), steps)
        unsure = list(fits) if adapts else []
        for fitted in range(_MOST_FITS):
            again = []
            for i in unsure:
                factor = self._factor(fits[i], noise, begun=fitted > 0)
                if level is Level.FOURTH and self._is_guessed(i) and fits[i].shape.bend > abs(self.f) > 0:
                    factor = 1 / _MOST_GROWTH[Level.FORWARD]  # its bend would drown its slope
                step = max(min(steps[i] * factor, max(longest[i], steps[i])), least[i])
                if not 0.5 < step / steps[i] < 2 and fits[i].shape.step > 0.5 * min(step, steps[i]):
                    if factor < 1:  # so that it does not swing back
                        longest[i] = step
                    steps[i], self.lengths[i] = step, step / self.share
                    again.append(i)
            if not (again and self._affords(level.order * len(again))):
                break
            unsure = again
            fits |= self._sample(again, steps)
        return fits

    def _factor(self, fit: _Fit, noise: float, *, begun: bool) -> float:
        """By which the step should change. Once begun, it goes on to the full margin."""
        shape, level = fit.shape, self.level
        if level is Level.FOURTH and not shape.whole:  # a wall of f's domain is within the step
            return 1 / _MOST_GROWTH[level]
        limit = math.inf
        if shape.roughness > _BEYOND_NOISE * noise:
            limit = math.sqrt(_ROUGH * fit.signal / shape.roughness)
        if limit < 1:
            return max(0.5 * limit, 1 / _MOST_GROWTH[level])
        wanted = _MARGIN[level] * _CLEAR * noise / fit.signal if fit.signal else math.inf
        if not wanted >= (1 if begun else _MARGIN[level]):
            return 1.0
        linear = level is not Level.FOURTH and fit.signal > shape.bend
        return min(wanted if linear else math.sqrt(wanted), _MOST_GROWTH[level], limit)

    def _sample(self, indices: list[int], steps: Vector) -> dict[int, _Fit]:
        owner, x, order = self.owner, self.x, self.level.order
        columns = (column[indices].tolist() for column in (x, steps, owner.lower, owner.upper))
        stencils = dict(zip(indices, (stencil(order, *row) for row in zip(*columns, strict=True)), strict=True))
        values = iter(self._values(_points(x, stencils)))
        fits = {}
        for i, samples in stencils.items():
            rises = {sample - float(x[i]): next(values) - self.f for sample in samples}
            fits[i] = self._judge(i, Shape1D.through(rises))
        return fits

    def _judge(self, i: int, shape: Shape1D) -> _Fit:
        owner, x, slope = self.owner, float(self.x[i]), shape.slope
        l1 = 0.0 if owner.work.l1 is None else float(owner.work.l1[i])
        stationary = -math.copysign(l1, x) if x else min(max(slope, -l1), l1)
        push = abs(slope - stationary) if x or abs(slope) > l1 else max(l1 - abs(slope), abs(slope))
        held = x == (owner.lower[i] if slope > stationary else owner.upper[i])
        signal = max(shape.bend, push * shape.step)
        return _Fit(shape, slope if held else stationary, signal)


def _points(x: Vector, stencils: dict[int, list[float]]) -> Iterator[Vector]:
    for i, samples in stencils.items():
        for sample in samples:
            point = x.copy()
            point[i] = sample
            yield point
