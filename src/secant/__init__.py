"""Limited-memory quasi-Newton minimisation. Start with `minimize`, or `Optimizer` for ask/tell."""

import importlib as _importlib
import typing as _typing

# Each name loads its module on first use, so that importing the package costs next to nothing.
_HOMES = {
    "Bounds": "_bounds",
    "GradientCheck": "_check_gradient",
    "InverseHessian": "_inverse_hessian",
    "LBFGS": "_methods.lbfgs",
    "LMBFGS": "_methods.lmbfgs",
    "LSR1": "_methods.lsr1",
    "METHODS": "_methods",
    "Optimizer": "_optimizer",
    "RLBFGS": "_methods.rlbfgs",
    "RLBFGSSW": "_methods.rlbfgs",
    "Result": "_result",
    "Snapshot": "_result",
    "Status": "_status",
    "TRLBFGS": "_methods.tr_lbfgs",
    "check_gradient": "_check_gradient",
    "minimize": "_minimize",
    "plot": "_plot",
}

if _typing.TYPE_CHECKING:
    from secant._bounds import Bounds as Bounds
    from secant._check_gradient import GradientCheck as GradientCheck
    from secant._check_gradient import check_gradient as check_gradient
    from secant._inverse_hessian import InverseHessian as InverseHessian
    from secant._methods import METHODS as METHODS
    from secant._methods.lbfgs import LBFGS as LBFGS
    from secant._methods.lmbfgs import LMBFGS as LMBFGS
    from secant._methods.lsr1 import LSR1 as LSR1
    from secant._methods.rlbfgs import RLBFGS as RLBFGS
    from secant._methods.rlbfgs import RLBFGSSW as RLBFGSSW
    from secant._methods.tr_lbfgs import TRLBFGS as TRLBFGS
    from secant._minimize import minimize as minimize
    from secant._optimizer import Optimizer as Optimizer
    from secant._plot import plot as plot
    from secant._result import Result as Result
    from secant._result import Snapshot as Snapshot
    from secant._status import Status as Status

    __version__: str
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name in ("problems", "scipy"):
            return _importlib.import_module(f"secant.{name}")
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("secant")
        if name not in _HOMES:
            raise AttributeError(f"module 'secant' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"secant.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
