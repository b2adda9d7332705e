"""L-BFGS with a line search (Liu and Nocedal 1989, Algorithm 2.1)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from secant._checks import check_field, flag, one_of
from secant._methods.base import Method, fit_gamma
from secant._methods.wolfe_search import WolfeSearch, check_wolfe, meets_wolfe

# The safeguard on eq. 4.3: its least denominator, and how far an element may stray from γ.
_LEAST_DENOMINATOR = 1e-10
_WIDEST_SPREAD = 1e2


@dataclass(frozen=True, kw_only=True)
class LBFGS:
    """The parameters of "lbfgs"."""

    scaling: Literal["M1", "M2", "M3", "M4"] = "M3"
    """H₀: the identity, γI from the first step, γI from the newest, or a fitted diagonal."""
    c1: float = 1e-4
    """The share of the predicted decrease that a step must achieve."""
    c2: float = 0.9
    """The share of the slope that may remain after a step."""
    accurate: bool = False
    """Interpolate at least once in each iteration, as in the paper's Table 9."""

    def __post_init__(self) -> None:
        one_of("scaling", self.scaling, ("M1", "M2", "M3", "M4"))
        check_wolfe(self)
        check_field(self, "accurate", flag)


@dataclass
class LbfgsMethod(Method[LBFGS]):
    name = "lbfgs"
    parameter_class = LBFGS
    serves = ("preconditioner",)

    search: WolfeSearch = field(default_factory=WolfeSearch)
    pairs_seen: int = 0  # since the last restart

    def __post_init__(self) -> None:
        super().__post_init__()
        history = self.work.history
        self.work.weighs_pairs = history.use_diagonal
        if self.parameters.scaling == "M4":
            if self.preconditioned:
                raise ValueError("scaling M4 fits its own H₀, so it takes no preconditioner")
            history.add_diagonal()

    def abandon_search(self) -> None:
        self.search.trials = 0

    def restart(self) -> None:
        self.pairs_seen = 0
        self.work.history.use_diagonal = self.work.weighs_pairs
        self.scale_first_step()

    def propose(self) -> None:
        if self.search.trials:
            self.work.place(self.search.t)
        else:
            self.work.newton_step(1.0)

    def judge(self) -> bool:
        work, search, parameters = self.work, self.search, self.parameters
        if search.trials or parameters.accurate or not meets_wolfe(work, parameters):
            if not search.trials:
                search.begin(0.0, work.f, work.slope / work.t, 1.0)
            if not search.ends(work, parameters, least_trials=1 + parameters.accurate):
                return False
        work.accept()
        if not (gamma := work.pair_gamma):  # the search ended without the curvature condition
            work.history.gamma *= max(work.t, 1.0)
            return True
        work.remember()
        self.pairs_seen += 1
        if parameters.scaling == "M3" and not self.preconditioned:
            work.history.gamma = gamma
        else:
            self._scale(parameters.scaling)
        return True

    def _scale(self, scaling: str) -> None:
        """Section 4."""
        work, history = self.work, self.work.history
        if scaling == "M1":
            history.gamma = 1.0
        elif scaling == "M2" and self.pairs_seen > 1:
            return
        elif history.preconditioner is not None:
            fit_gamma(work, history.count - 1, work.sy)
        else:
            history.gamma = gamma = work.weighted_gamma if self.preconditioned else work.pair_gamma
            if scaling == "M4" and self.pairs_seen > history.memory:
                low, high = work.fit_diagonal(_LEAST_DENOMINATOR)
                history.use_diagonal = (
                    gamma / _WIDEST_SPREAD <= low <= high <= gamma * _WIDEST_SPREAD
                )
                history.gamma = 1.0 if history.use_diagonal else gamma
