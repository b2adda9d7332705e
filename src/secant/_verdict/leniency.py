"""SciPy's default ending, for programs that were written for it and do not say so.

A library that gives L-BFGS-B a `gtol` and no `ftol` relies on a small decrease in f to end a fit
that is not smooth. Where f is smooth that ending is often false, so it waits for evidence.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from secant._core.workspace import Workspace

# Over a short step a smooth f is a parabola, whose power is 2 to within this.
_POWER_TOLERANCE = 0.25
# f must show a bend by this many times its noise.
_CLEAR_OF_NOISE = 100.0
# Evidence of a kink lasts for so many iterations.
_RECENT = 5
# A smooth f that bends so sharply is singular, and there the gradient falls by this in that time.
_FALLING = 0.5


@dataclass
class Leniency:
    ftol: float
    met: bool = False  # some step has been within it
    rough_at: float = -math.inf  # the last iteration with a trial that met a kink

    def note_trial(self, work: Workspace, earlier_f: float, nit: int) -> None:
        trial = work.trial
        bend = trial.f - earlier_f - work.step.slope
        if trial.measured and abs(bend) > _CLEAR_OF_NOISE * work.point.noise:
            if abs(work.pair.sy / bend - 2) > _POWER_TOLERANCE:
                self.rough_at = nit

    def ends(self, within_ftol: bool, g_maxes: list[float], nit: int) -> bool:
        """After a step. `g_maxes` are the gradient's norms at the latest iterates."""
        self.met |= within_ftol
        stuck = len(g_maxes) > _RECENT and min(g_maxes[-_RECENT:]) > _FALLING * min(g_maxes[:-_RECENT])
        return within_ftol and stuck and nit - self.rough_at < _RECENT
