"""Limited-memory quasi-Newton minimisation. Start with `minimize`, or `Optimizer` for ask/tell."""

from secant._bounds import Bounds
from secant._inverse_hessian import InverseHessian
from secant._methods import METHODS
from secant._methods.lbfgs import LBFGS
from secant._methods.lmbfgs import LMBFGS
from secant._methods.lsr1 import LSR1
from secant._methods.rlbfgs import RLBFGS, RLBFGSSW
from secant._methods.tr_lbfgs import TRLBFGS
from secant._minimize import minimize
from secant._optimizer import Optimizer
from secant._result import Result, Snapshot
from secant._status import Status

__all__ = [
    "LBFGS",
    "LMBFGS",
    "LSR1",
    "METHODS",
    "RLBFGS",
    "RLBFGSSW",
    "TRLBFGS",
    "Bounds",
    "InverseHessian",
    "Optimizer",
    "Result",
    "Snapshot",
    "Status",
    "minimize",
]
