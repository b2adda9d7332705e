"""Where to sample f along a line, and what the samples show."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

# Where noise is sampled. At even spacing, a rounding pattern can alias to a smooth curve.
NOISE_PLACES = np.sqrt([0, 2, 5, 11, 19, 29, 41])


def stencil(order: int, x: float, h: float, lower: float, upper: float) -> list[float]:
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


@dataclass
class Section:
    """f along one variable, from the polynomial through x and the samples."""

    slope: float = math.nan
    sensitivity: float = 0.0  # of the slope to an error in the samples
    step: float = 0.0  # to the nearest sample
    bend: float = 0.0  # f's departure from its tangent there
    roughness: float = 0.0  # the fourth difference, if there are enough samples
    whole: bool = False  # f was finite at every sample

    @property
    def curvature(self) -> float:
        return 2 * self.bend / self.step / self.step if self.step else 0.0

    @classmethod
    def through(cls, samples: dict[float, float]) -> Section:
        """From the change in f for each change in the variable.

        A sample beyond a wall of f's domain is left out, since the others can stand alone.
        """
        rises = {run: rise for run, rise in samples.items() if run and math.isfinite(rise)}
        if not rises:
            return cls()
        shape = cls(0.0, step=min(map(abs, rises)), whole=all(map(math.isfinite, samples.values())))
        step, fourth = shape.step, 0.0
        for run, rise in rises.items():
            others = [other for other in rises if other != run]
            weight = math.prod([other / (other - run) for other in others])
            shape.slope += weight * rise / run
            shape.sensitivity += abs(weight / run)
            if len(others) == 3:
                fourth += rise * step / run * math.prod([step / (run - other) for other in others])
        nearest = [(run, rise) for run, rise in rises.items() if abs(run) < 1.5 * step]
        if len(rises) > 1:
            shape.bend = max(abs(rise - shape.slope * run) for run, rise in nearest)
        shape.roughness = math.factorial(4) * abs(fourth)
        return shape


def noise_along(values: list[float]) -> tuple[float, bool]:
    """A bound on the noise in f at `NOISE_PLACES`, and whether f repeats too often to show it.

    The bound is three deviations of what a cubic leaves over (after Moré and Wild 2011).
    """
    complement = np.linalg.svd(np.vander(NOISE_PLACES, 4))[0][:, 4:]
    left = np.subtract(values, values[0]) @ complement
    return 3 * math.hypot(*left) / math.sqrt(left.size), 2 * len(set(values)) <= len(values) + 1
