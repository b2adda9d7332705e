"""Limited-memory quasi-Newton minimisation. Start with `minimize`, or `Optimizer` for ask/tell."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from secant._bounds import Bounds
from secant._check_gradient import GradientCheck, check_gradient
from secant._inverse_hessian import InverseHessian
from secant._methods import METHODS
from secant._methods.lbfgs import LBFGS
from secant._methods.lmbfgs import LMBFGS
from secant._methods.lsr1 import LSR1
from secant._methods.rlbfgs import RLBFGS, RLBFGSSW
from secant._methods.tr_lbfgs import TRLBFGS
from secant._minimize import minimize
from secant._optimizer import Optimizer
from secant._plot import plot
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
    "GradientCheck",
    "InverseHessian",
    "Optimizer",
    "Result",
    "Snapshot",
    "Status",
    "check_gradient",
    "minimize",
    "plot",
]


def __getattr__(name: str) -> _ModuleType:
    """`secant.scipy` imports SciPy, so the submodules load on first use."""
    if name in ("problems", "scipy"):
        return _import_module(f"secant.{name}")
    raise AttributeError(f"module 'secant' has no attribute {name!r}")
