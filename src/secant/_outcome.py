"""Puts a run's result together."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from secant._inverse_hessian import InverseHessian
from secant._messages import describe
from secant._result import TRACE_FIELDS, Result
from secant._run import Run
from secant._status import SUCCESSES, Status

# These come after a restart, which has only hidden the pairs that hess_inv should show.
_STALLS = (Status.WORKING_PRECISION, Status.STALLED, Status.WRONG_GRADIENT)


def _trace(run: Run) -> np.recarray[Any, Any]:
    rows = np.array(run.trace, dtype=np.float64).reshape(-1, len(TRACE_FIELDS))
    trace = np.empty(len(rows), TRACE_FIELDS)
    for (name, _), column in zip(TRACE_FIELDS, rows.T, strict=True):
        trace[name] = column
    return trace.view(np.recarray)


def result_of(run: Run, *, interrupted: bool = False) -> Result:
    """On success the iterate that passed the test, and otherwise the best one."""
    if run.final is not None:
        return run.final
    work = run.work
    status = Status.INTERRUPTED if interrupted else run.status
    ended = status not in (Status.RUNNING, Status.INTERRUPTED)
    if status is not Status.RUNNING:
        work.release_copies()  # to make room for the result's own
    if ended:
        work.settle()  # an exception from the last callback leaves its pair unwritten
    if status in _STALLS:
        work.history.recall()
    x, f, g, g_max = work.x, work.f, work.g, work.g_max
    if work.left_best and status not in SUCCESSES:
        x, f, g, g_max = work.x_best, work.best_f, work.g_best, work.best_g_max
    result = Result(
        x=x.reshape(work.shape).copy(),
        fun=f,
        jac=g.reshape(work.shape).copy() if run.trials else np.full(work.shape, math.nan),
        nit=run.nit,
        nfev=run.nfev,
        njev=run.njev,
        status=status,
        message=describe(status, run, g_max),
        method=run.method.name,
        hess_inv=InverseHessian(
            work.history, run.ranks, run.threads, None if ended else work.settle
        ),
        trace=_trace(run),
    )
    run.final = result if ended else None
    return result
