"""What a method is, and the rules that the methods share."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from secant._core.workspace import Workspace
from secant._plain_data import UNSAVED

EPSILON = sys.float_info.epsilon
# How much a step grows where f shows no positive curvature, and so suggests no length.
GROWTH = 4.0
# A first step of length 1 would lose half its digits in a larger x than this.
_LARGE_X = 1e8
# Products of numbers between this and its inverse neither vanish nor overflow.
_IN_RANGE = 1e-100

P = TypeVar("P")


@dataclass
class Method(ABC, Generic[P]):
    """A state machine over scalars: it places a trial, and then accepts it or places another.

    Its dataclass fields are its whole state, and go into a checkpoint by name.
    """

    name: ClassVar[str]
    parameter_class: ClassVar[type[Any]]
    serves: ClassVar[tuple[str, ...]] = ()  # of "bounds", "l1" and "preconditioner"

    work: Workspace = field(metadata=UNSAVED)
    parameters: P = field(metadata=UNSAVED)
    dimension: int = field(metadata=UNSAVED)  # over all ranks
    preconditioned: bool = field(init=False, metadata=UNSAVED)  # by the caller

    def __post_init__(self) -> None:
        history = self.work.history
        self.preconditioned = history.use_diagonal or history.preconditioner is not None

    @staticmethod
    def default_memory(dimension: int) -> int:
        """All five papers use five pairs."""
        return 5

    def adopt_pairs(self) -> None:
        """Fit γ to a warm start's pairs, since its own γ may have scaled another H₀."""
        history = self.work.history
        if history.use_diagonal and not self.preconditioned:
            return  # the learned diagonal came with it
        convex = [(i, sy) for i, sy in enumerate(history.pair_curvatures()) if sy > 0]
        if convex:
            fit_gamma(self.work, *convex[-1])
        elif history.count:
            history.forget()

    def start(self) -> None:
        """Called once f and g are known at x₀. A warm start has filled the history by then."""
        self.abandon_search()
        if not self.work.history.count:
            self.restart()

    @abstractmethod
    def abandon_search(self) -> None:
        """Forget this iteration's trials, so that the next one is a first trial again."""

    @abstractmethod
    def restart(self) -> None:
        """Go on from an empty history, with no search under way."""

    @abstractmethod
    def propose(self) -> None:
        """Place the next trial. One that does not point downhill says that the method is stuck."""

    def wants_gradient(self, f: float) -> bool:
        """Whether a trial with this finite value is worth its gradient."""
        return True

    @abstractmethod
    def judge(self) -> bool:
        """Read the evaluated trial, and return whether the workspace has moved to a new point."""

    def first_length(self) -> float:
        return max(1.0, self.work.x_norm / _LARGE_X)

    def scale_first_step(self) -> None:
        """Set γ so that the step −H₀g has the first length, or with a preconditioner, at most."""
        work, history = self.work, self.work.history
        history.gamma = self.first_length() / work.g_norm if work.g_norm else 1.0
        if self.preconditioned and _IN_RANGE < history.gamma * work.g_norm < 1 / _IN_RANGE:
            work.newton_step(1.0)
            largest = work.largest(float(abs(work.d).max(initial=0.0)))
            if work.slope > 0 and work.breakpoint < work.t:  # projection can turn it uphill
                work.place(work.breakpoint)
            _require_definite(work, work.slope <= 0 and 0 < largest < math.inf)
            if largest:
                history.gamma *= self.first_length() / (largest * math.sqrt(self.dimension))


def _require_definite(work: Workspace, seems_so: bool) -> None:
    """Near the ends of the range, a product may fail through no fault of the preconditioner."""
    if not seems_so and _IN_RANGE < work.g_norm < 1 / _IN_RANGE:
        raise ValueError(
            "preconditioner must be symmetric, positive definite and finite, "
            "but gave a product vᵀPv that is not a positive number"
        )


def fit_gamma(work: Workspace, pair: int, sy: float) -> None:
    """Set γ in H₀ = γP to sᵀy/yᵀPy, for the stored pair that has this sᵀy."""
    ypy = work.weighted_yy(pair)
    _require_definite(work, ypy >= 0)
    if 0 < ypy < math.inf:
        work.history.gamma = sy / ypy


def reduction_ratio(reference: float, f: float, predicted: float) -> float:
    """The fall from `reference` to f, over the predicted fall; −∞ for an infinite f.

    Where f has not risen and both falls are rounding, the model is taken at its word (Conn, Gould
    and Toint 2000, section 17.4.2).
    """
    if not (f < math.inf and predicted > 0):
        return -math.inf
    rounding = 10 * EPSILON * abs(reference) if f <= reference else 0.0
    return (reference - f + rounding) / (predicted + rounding)


def predicted_fall(work: Workspace, multiplier: float) -> float:
    """The model's fall along a trial step s that solves (B + multiplier·I)s = −g."""
    return 0.5 * (multiplier * work.step_norm * work.step_norm - work.slope)
