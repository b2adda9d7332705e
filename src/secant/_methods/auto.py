"""The default method."""

from __future__ import annotations

import math
from dataclasses import dataclass

from secant._methods.base import GROWTH, Method
from secant._methods.wolfe_search import Sample, cubic_minimum


@dataclass(frozen=True)
class NoParameters:
    pass


@dataclass
class AutoMethod(Method[NoParameters]):
    name = "auto"
    parameter_class = NoParameters
    serves = ("bounds", "l1", "preconditioner")

    t: float = 1.0
    retrying: bool = False

    def abandon_search(self) -> None:
        self.t, self.retrying = 1.0, False

    def restart(self) -> None:
        self.scale_first_step()

    def propose(self) -> None:
        if self.retrying:
            self.work.place(self.t)
        else:
            self.work.newton_step(self.t)

    def judge(self) -> bool:
        work = self.work
        change = work.trial_f - work.f
        work.noise = 1e-10 * abs(work.f)
        if abs(change) <= work.noise:
            change = 0.5 * (work.slope + work.trial_slope)
        if change > 1e-4 * work.slope:
            share = 0.1
            if change < math.inf:
                share = cubic_minimum(Sample(0, 0, work.slope), Sample(1, change, work.trial_slope))
            self.t, self.retrying = work.t * (min(share, 0.5) if share > 0.1 else 0.1), True
            return False
        work.accept()
        self.abandon_search()
        if work.pair_gamma:
            work.remember()
            work.history.gamma = work.pair_gamma
        else:
            self.t = GROWTH * work.t
        return True
