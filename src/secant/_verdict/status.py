"""How a run stands, or why it ended."""

from __future__ import annotations

import enum

from secant._base.public import public


@public
class Status(enum.IntEnum):
    """One list for every method. Checkpoints and the C interface rely on the numbers."""

    CONVERGED = 0
    """The gradient test holds at x."""
    WORKING_PRECISION = 1
    """The gradient test is out of reach, and x is a minimiser as far as rounding lets one tell."""
    SMALL_DECREASE = 2
    """The last step lowered f by no more than the caller's `ftol`."""
    RUNNING = 3
    STALLED = 4
    """No progress is possible, and nothing shows that x is a minimiser."""
    WRONG_GRADIENT = 5
    """The gradient disagrees with f."""
    NOT_FINITE_AT_START = 6
    UNBOUNDED = 7
    MAX_ITERATIONS = 8
    MAX_EVALUATIONS = 9
    MAX_TIME = 10
    CALLBACK = 11
    """The callback raised StopIteration."""
    INTERRUPTED = 12
    """An exception ended the run; this result is its `secant_result`."""


SUCCESSES = (Status.CONVERGED, Status.WORKING_PRECISION, Status.SMALL_DECREASE)
