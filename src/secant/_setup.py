"""From the caller's arguments to a run that is ready for its first evaluation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from secant._arrays import Vector, as_point
from secant._bounds import read_bounds, read_l1
from secant._checks import callable_or_none, whole_number
from secant._core.history import History
from secant._layout import Layout
from secant._limits import Limits
from secant._methods import choose_method
from secant._preconditioner import Preconditioner, read_preconditioner
from secant._ranks import Ranks
from secant._result import Result, Snapshot
from secant._run import Run

Callback = Callable[[Snapshot], object]


@dataclass
class Surroundings:
    """The options that belong to a process, and so are not in a checkpoint."""

    callback: Callback | None = None
    progress: bool = False
    threads: int | None = None
    comm: Any = None
    preconditioner: Any = None

    def __post_init__(self) -> None:
        callable_or_none("callback", self.callback)
        if self.threads is not None:
            self.threads = min(whole_number("threads", self.threads, 1), 2**15)
        self.ranks = Ranks(self.comm)

    def new_run(self, layout: Layout, limits: Limits, operator: Preconditioner | None) -> Run:
        work = self.ranks.together(lambda: layout.allocate(self.ranks, self.threads))
        work.history.preconditioner = operator
        run = Run(layout, work, limits, self.ranks, self.threads)
        run.observe(self.callback, progress=self.progress)
        return run


def _is_single(history_dtype: Any) -> bool:
    try:
        dtype = np.dtype(history_dtype)
    except TypeError:
        dtype = np.dtype(object)
    if dtype not in (np.float32, np.float64):
        raise ValueError(f"history_dtype must be np.float64 or np.float32, not {history_dtype!r}")
    return bool(dtype == np.float32)


def _learned_history(warm_start: Any, n: int, single: bool) -> History | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Result):
        raise TypeError(f"warm_start must be a secant.Result, not {type(warm_start).__name__}")
    history = warm_start.hess_inv._current_history()
    if history.n != n:
        raise ValueError(f"warm_start has {history.n} variables, but x0 has {n}")
    if history.single != single:
        raise ValueError("warm_start comes from a run with another history_dtype")
    return history


def start_run(
    x0: Any,
    limits: Limits,
    surroundings: Surroundings,
    *,
    method: Any,
    memory: Any,
    history_dtype: Any,
    bounds: Any,
    l1: Any,
    warm_start: Any,
) -> Run:
    ranks = surroundings.ranks
    method_class, parameters = choose_method(method)
    single = _is_single(history_dtype)
    if memory is not None:
        memory = whole_number("memory", memory, 1)

    def read_arrays() -> tuple[Vector, Any, Vector | None, Any, History | None]:
        x = as_point("x0", x0, may_be_empty=ranks.size > 1)
        return (
            x,
            read_bounds(bounds, x.shape),
            read_l1(l1, x.shape),
            read_preconditioner(surroundings.preconditioner, x.shape),
            _learned_history(warm_start, x.size, single),
        )

    x, box, weights, h0, learned = ranks.together(read_arrays)
    operator = h0 if isinstance(h0, Preconditioner) else None
    kind: Any = None if h0 is None else "operator" if operator else "diagonal"
    shared = (parameters, memory, single, kind, limits, learned is None)
    sizes, boxes, penalties, choices = zip(
        *ranks.gather((x.size, box is not None, weights is not None, shared)), strict=True
    )
    if any(choice != choices[0] for choice in choices):
        raise ValueError("every rank of comm must pass the same method, options and limits")
    if not (dimension := sum(sizes)):
        raise ValueError("x0 is empty on every rank; it needs at least one variable")

    memory = memory or method_class.default_memory(dimension)
    layout = Layout(
        x.shape,
        dimension,
        method_class,
        parameters,
        memory,
        single,
        any(boxes),
        any(penalties),
        kind,
    )
    run = surroundings.new_run(layout, limits, operator)
    work, history = run.work, run.work.history
    work.x.reshape(x.shape)[...] = x
    if work.lower is not None and work.upper is not None:
        work.lower[:], work.upper[:] = box or (-math.inf, math.inf)
        np.clip(work.x, work.lower, work.upper, out=work.x)
    if work.l1 is not None:
        work.l1[:] = 0.0 if weights is None else weights
    if kind == "diagonal" and history.diagonal is not None:
        history.diagonal[:] = h0
    if learned is not None:
        history.copy_pairs(learned)
    run.advance()
    return run
