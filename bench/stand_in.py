"""Puts Secant in place of SciPy's L-BFGS-B, under libraries that call SciPy themselves.

As a pytest plugin (`-p bench.stand_in`), it does so for a whole test run.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from unittest import mock

import scipy.optimize
from scipy.optimize import _lbfgsb_py, _minimize

from secant.scipy import fmin_l_bfgs_b, lbfgsb

_SCIPY = _lbfgsb_py._minimize_lbfgsb
_SCIPY_FMIN = _lbfgsb_py.fmin_l_bfgs_b


@dataclass
class Count:
    solves: int = 0
    evaluations: int = 0


def _as_called_by_minimize(
    fun: Any, x0: Any, args: Any, jac: Any, bounds: Any, callback: Any = None, **options: Any
) -> Any:
    def observe(intermediate_result: Any) -> None:  # SciPy has wrapped it to take a result
        callback(intermediate_result)

    jac, observer = jac if callable(jac) else None, callback and observe
    return lbfgsb(fun, x0, args, jac=jac, bounds=bounds, callback=observer, **options)


@contextlib.contextmanager
def standing_in(solver: str) -> Iterator[Count]:
    """With "secant" or "scipy" behind every call to L-BFGS-B. Counts what they take."""
    count = Count()

    def minimize(*args: Any, **options: Any) -> Any:
        result = (_as_called_by_minimize if solver == "secant" else _SCIPY)(*args, **options)
        count.solves, count.evaluations = count.solves + 1, count.evaluations + result.nfev
        return result

    def fmin(*args: Any, **options: Any) -> Any:
        x, f, details = (fmin_l_bfgs_b if solver == "secant" else _SCIPY_FMIN)(*args, **options)
        count.solves, count.evaluations = count.solves + 1, count.evaluations + details["funcalls"]
        return x, f, details

    with (
        mock.patch.object(_minimize, "_minimize_lbfgsb", minimize),
        mock.patch.object(scipy.optimize, "fmin_l_bfgs_b", fmin),
    ):
        yield count


def pytest_configure(config: Any) -> None:
    patches = contextlib.ExitStack()
    patches.enter_context(standing_in("secant"))
    config.add_cleanup(patches.close)
