"""What a gradient by finite differences is worth, and when to pay for a better one."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field

from secant._core.records import Step
from secant._methods.base import EPSILON
from secant._verdict.status import Status

# Forward differences misplace a minimiser by about their own step. A run's steps must dwarf it.
_LEAST_STEP_OVER_BIAS = 100.0


class Level(enum.IntEnum):
    """Each is tried once the one before can get no further. Checkpoints rely on the numbers."""

    FORWARD = 0
    CENTRAL = 1
    FOURTH = 2  # fourth order, with the same step; its five points also measure f's noise
    LONG = 3  # the same, with a step long enough to rise out of that noise
    WIDE = 4  # the same, and a small variable is no longer assumed to have a small scale

    @property
    def order(self) -> int:
        """Of the truncation error; also the evaluations for each variable."""
        return (1, 2, 4, 4, 4)[self]

    @property
    def exponent(self) -> float:
        """The relative step is this power of the machine epsilon."""
        return 1 / (2, 3, 3, 5, 5)[self]


@dataclass
class Quality:
    """What the last gradient showed about itself."""

    epsilon: float = EPSILON
    error: float = 0.0  # from f's rounding and noise, in the max-norm
    flat: bool = False  # f did not change at all
    unresolved: bool = False  # for some variable, noise hides the shape of f
    too_small: bool = False  # and such a variable was taken to have a scale below 1


@dataclass
class Accuracy:
    """The level of differences in use, and what their last gradient showed."""

    variables: int  # that are not fixed
    level: Level
    quality: Quality = field(default_factory=Quality)

    @property
    def cost(self) -> int:
        """Evaluations for each gradient."""
        return self.variables * self.level.order

    def note(self, quality: Quality) -> None:
        self.quality = quality

    def _next_level(self) -> Level | None:
        level, quality = self.level, self.quality
        if level is Level.FORWARD:
            # In single precision, a central difference's truncation error would hide the target.
            return Level.CENTRAL if quality.epsilon == EPSILON else Level.FOURTH
        if level < Level.LONG and quality.unresolved:
            return Level.LONG
        if level is Level.CENTRAL:
            return Level.FOURTH
        return Level.WIDE if level is Level.LONG and quality.too_small else None

    def refine(self) -> bool:
        """Move to the next level, if there is one that would help."""
        if (level := self._next_level()) is not None:
            self.level = level
        return level is not None

    def outgrown(self, step: Step) -> bool:
        """Whether the run's steps have become too short for forward differences to guide."""
        bias = self.quality.epsilon**Level.FORWARD.exponent * step.origin_norm
        return self.level is Level.FORWARD and step.length < _LEAST_STEP_OVER_BIAS * bias

    def verdict(self, target: float) -> Status | None:
        """What a gradient within the target is worth; None after refining, to try again.

        Forward differences vanish half a step from the minimiser, and all vanish where f is too
        coarse to respond. So the next level must confirm those two.
        """
        if self.quality.error <= target:
            doubtful = self.variables and (self.level is Level.FORWARD or self.quality.flat)
            if not doubtful or self._next_level() is None:
                return Status.CONVERGED
        if self.level is not Level.FORWARD and not self.quality.unresolved:
            return Status.WORKING_PRECISION
        return None if self.refine() else Status.STALLED
