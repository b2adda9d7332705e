"""L-BFGS in a trust region (Burke, Wiegmann and Xu 2008, Algorithm 1)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from secant._checks import between, check_field
from secant._core.bfgs_model import BfgsModel
from secant._methods.base import GROWTH, Method, predicted_fall, reduction_ratio
from secant._plain_data import UNSAVED


@dataclass(frozen=True, kw_only=True)
class TRLBFGS:
    """The parameters of "tr-lbfgs". The paper gives neither value."""

    kappa: float = 1e-4
    """The share of the predicted decrease that a step must exceed."""
    beta: float = 0.25
    """The radius after a rejection, as a share of the rejected step's length."""

    def __post_init__(self) -> None:
        check_field(self, "kappa", between, 0, 1)
        check_field(self, "beta", between, 0, 1)


@dataclass
class TrLbfgsMethod(Method[TRLBFGS]):
    name = "tr-lbfgs"
    parameter_class = TRLBFGS

    radius: float = math.inf  # none is carried from one iteration to the next
    predicted: float = 0.0
    model: BfgsModel = field(init=False, metadata=UNSAVED)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.model = BfgsModel(self.work)

    def abandon_search(self) -> None:
        self.radius = math.inf

    def restart(self) -> None:
        self.scale_first_step()

    def propose(self) -> None:
        work, radius = self.work, self.radius
        if radius == math.inf:
            work.newton_step(1.0)
            if work.t == 1:
                self.predicted = -0.5 * work.slope
                return
            radius = work.max_step
        self.predicted = predicted_fall(work, self.model.step(work.history.curvature, radius))

    def wants_gradient(self, f: float) -> bool:
        return reduction_ratio(self.work.f, f, self.predicted) > self.parameters.kappa

    def judge(self) -> bool:
        work = self.work
        if not work.measured:
            self.radius = self.parameters.beta * work.step_norm
            return False
        work.accept()
        self.radius = math.inf
        if work.pair_gamma:
            work.remember()
            work.history.gamma = work.pair_gamma  # 1/λ of eq. 2.4
        else:
            work.history.gamma *= GROWTH
        return True
