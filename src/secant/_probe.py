"""The test for a minimiser to working precision, made once a run has stalled twice.

It passes if every component of the gradient either meets the tolerance, or changes by more than
its own size when x moves by a negligible share of itself. No scaling of f changes the verdict.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from secant._core.workspace import Workspace

# Negligible, if the quasi-Newton step is too: f can place a minimiser no closer than about √ε.
_REACH_OF_F = 1e-7
# Negligible on its own: a few hundred roundings of x.
_REACH_OF_X = 1e-13
# A variable at zero is moved as if it were this share of a typical one.
_LEAST_SIZE = 1e-3
# A component's change can cancel by chance, so those that fail are moved again on their own.
_MOST_ROUNDS = 3


@dataclass
class Probe:
    reach: float = 0.0
    remaining: float = 0.0  # variables that have not passed
    rounds: int = 0

    def begin(self, work: Workspace, dimension: int, target: float, distance: float) -> None:
        """`distance` is the length of the quasi-Newton step from measured curvature, or 0."""
        self.reach = _REACH_OF_F if 0 < distance <= _REACH_OF_F * work.x_norm else _REACH_OF_X
        least = _LEAST_SIZE * work.x_norm / math.sqrt(dimension)
        self.remaining = work.nudge(self.reach, least, target)
        self.rounds = 0

    def judge(self, work: Workspace) -> bool | None:
        """The verdict, or None if it takes another trial."""
        if not work.measured:
            return False
        before, self.remaining = self.remaining, work.sift()
        self.rounds += 1
        if not self.remaining:
            return True
        return None if self.remaining < before and self.rounds < _MOST_ROUNDS else False
