"""The test for a minimiser to working precision, made once a run has stalled twice.

It passes if every component of the gradient either meets the tolerance, or changes by more than
its own size when x moves by a negligible share of itself. No scaling of f changes the verdict.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from secant._base.arrays import is_single
from secant._core.workspace import Workspace

# Negligible, if the quasi-Newton step is too: f can place a minimiser no closer than about √ε.
_REACH_OF_F = 1e-8
# Negligible on its own: a few hundred roundings of x.
_REACH_OF_X = 1e-13
# The same for an objective in single precision, which rounds x itself to 24 bits.
_REACH_OF_SINGLE = 1e-5
# A variable at zero is moved by this share of a typical one: a few dozen roundings of that.
_LEAST_MOVE, _LEAST_SINGLE_MOVE = 1e-14, 1e-6
# A component's change can cancel by chance, so those that fail are moved again on their own.
_MOST_ROUNDS = 3


@dataclass
class Probe:
    reach: float = 0.0
    remaining: float = 0.0  # variables that have not passed
    rounds: int = 0
    single: bool = False
    type_known: bool = False

    def note_type(self, g: object) -> None:
        """Take the objective's precision from the first gradient that is not plain doubles."""
        if not self.type_known:
            self.type_known = True
            self.single = is_single(g)

    def begin(self, work: Workspace, dimension: int, target: float, distance: float) -> None:
        """`distance` is the length of the quasi-Newton step from measured curvature, or 0."""
        reach = _REACH_OF_SINGLE if self.single else _REACH_OF_F
        self.reach = reach if 0 < distance <= reach * work.step.origin_norm else _REACH_OF_X
        share = _LEAST_SINGLE_MOVE if self.reach == _REACH_OF_SINGLE else _LEAST_MOVE
        least_move = share * work.step.origin_norm / math.sqrt(dimension)
        self.remaining = work.nudge(self.reach, least_move / self.reach, target)
        self.rounds = 0

    def judge(self, work: Workspace) -> bool | None:
        """The verdict, or None if it takes another trial."""
        if not work.trial.measured:
            return False
        before, self.remaining = self.remaining, work.sift()
        self.rounds += 1
        if not self.remaining:
            return True
        return None if self.remaining < before and self.rounds < _MOST_ROUNDS else False
