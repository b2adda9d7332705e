"""One solve: it counts evaluations, drives the method, and decides when and how it ends."""

from __future__ import annotations

import enum
import math
import time
from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np

from secant._arrays import Vector, as_value, as_vector
from secant._core.workspace import Workspace
from secant._differences import Differences
from secant._layout import Layout
from secant._limits import Limits
from secant._probe import Probe
from secant._progress import Progress, open_progress
from secant._ranks import Ranks
from secant._result import TRACE_F, TRACE_FIELDS, Result, Snapshot
from secant._status import Status
from secant._watch import Watch

INF = math.inf
RUNNING = Status.RUNNING


class Phase(enum.IntEnum):
    START = 0  # evaluating x₀
    SEARCH = 1
    REMEASURE = 2  # evaluating x again, for a better gradient
    PROBE = 3


SEARCH = Phase.SEARCH
_AT_X = (Phase.START, Phase.REMEASURE)
_LAST_F = TRACE_F - len(TRACE_FIELDS)
# Endings that other tolerances or limits can undo.
_PROVISIONAL = (
    Status.CONVERGED, Status.SMALL_DECREASE, Status.CALLBACK,
    Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.MAX_TIME,
)  # fmt: skip


class Run:
    """The state behind `Optimizer` and `minimize`.

    Under MPI every decision here rests on numbers that all ranks share. What one rank alone sees,
    a clock or a callback, becomes the workspace's `request`, which the next sweep spreads.
    """

    # Past thirty attributes, CPython gives up its fast layout for an instance without slots.
    __slots__ = (
        "asked", "busy", "callback", "deadline", "decrease", "differences", "final", "first_g_max",
        "last_evaluation", "last_iteration", "layout", "limits", "method", "nfev", "nit", "njev",
        "observed", "phase", "placed", "probe", "progress", "ranks", "shared", "started", "status",
        "target", "threads", "trace", "trials", "watch", "work",
    )  # fmt: skip

    def __init__(
        self, layout: Layout, work: Workspace, limits: Limits, ranks: Ranks, threads: int | None
    ) -> None:
        self.layout, self.work, self.ranks, self.threads = layout, work, ranks, threads
        self.method = layout.method(work, layout.parameters, layout.dimension)
        self.watch, self.probe = Watch(), Probe()
        self.differences: Differences | None = None
        self.callback: Callable[[Snapshot], object] | None = None
        self.progress: Progress | None = None
        self.observed = False
        self.shared = ranks.size > 1

        self.status, self.phase = RUNNING, Phase.START
        self.nit = self.nfev = self.njev = self.trials = 0
        self.first_g_max = self.decrease = INF
        self.trace: list[float] = []
        self.placed = self.asked = False
        self.busy = False  # while true, the state is no fit checkpoint
        self.final: Result | None = None
        work.f = work.g_max = math.nan
        self.started = time.monotonic()
        self.set_limits(limits)

    @property
    def first_f(self) -> float:
        return self.trace[TRACE_F]

    def set_limits(self, limits: Limits) -> None:
        self.limits = limits
        self.work.max_step = limits.max_step or INF
        self.target = limits.gradient_target(self.first_g_max)
        self.last_iteration = INF if limits.max_iterations is None else limits.max_iterations
        cost = 1 + (self.differences.cost if self.differences else 0)
        # The greatest count at which one more trial, with its gradient, is within the limit.
        self.last_evaluation = (limits.max_evaluations or INF) - cost
        self.deadline = 0.0 if limits.max_time is None else self.started + limits.max_time

    def observe(self, callback: Callable[[Snapshot], object] | None, *, progress: bool) -> None:
        self.callback = callback
        self.progress = (
            open_progress(self.method.name) if progress and not self.ranks.rank else None
        )
        self.observed = callback is not None or self.progress is not None

    def ask(self) -> Vector:
        if not self.placed:  # the run has ended, or an exception cut the last tell short
            self.resume()
        if self.status is not RUNNING:
            raise RuntimeError(f"the run has ended ({self.status.name}); read optimizer.result")
        self.asked = True
        return self.work.hand_out()

    def tell(self, f: Any, g: Any) -> None:
        work, method = self.work, self.method
        if not self.asked:
            raise RuntimeError("tell needs a point to tell about: call ask first, once per tell")
        f = float(f) if isinstance(f, float) else as_value(f)
        if self.shared:
            f = self._agree(f, g)
        f += work.penalty
        searching = self.phase is SEARCH
        lazy = callable(g)
        if isfinite(f) and (not searching or method.wants_gradient(f)):
            if lazy:
                g, lazy = g(), False
                self.nfev += self.differences.cost if self.differences else 0
            if not work.measure(f, g):
                self.probe.note_type(g)
                work.measure(f, as_vector("the gradient", g, work.shape))
        else:
            work.note(f)
            lazy |= g is None
            self.watch.saw_minus_infinity |= f == -INF

        self.busy = True
        self.asked = self.placed = False
        self.nfev += 1
        self.trials += 1
        self.njev += not lazy
        if not searching:
            self._tell_aside(f, None if lazy else g)
        elif method.judge():
            self._moved()
        elif not self.watch.rejected(work):
            self._stalled()
        self.advance()
        self.busy = False

    def _agree(self, f: float, g: Any) -> float:
        """One f for all ranks. A gradient's shape is checked together once, and is then trusted."""
        f = self.work.largest(f)
        if not self.trials:
            with self.ranks.together():
                if isfinite(f) and not callable(g):
                    as_vector("the gradient", g, self.work.shape)
        return f

    def _moved(self) -> None:
        work = self.work
        f, g_max = work.f, work.g_max
        self.nit += 1
        self.decrease = self.trace[_LAST_F] - f
        self.trace += (self.nit, self.nfev, f, g_max, work.step_norm)
        hopeful = self.watch.accepted(work, f, g_max, self.trials)
        if g_max <= self.target or self.limits.ftol:
            self._test_tolerances()
        if self.status is RUNNING and self.phase is SEARCH:
            if f < self.watch.runaway_f and work.x_norm > self.watch.runaway_norm:
                self.status = Status.UNBOUNDED
            elif not hopeful or (self.differences and self.differences.outgrown()):
                self._stalled()
        if self.observed:
            self._report()

    def _report(self) -> None:
        work = self.work
        if self.progress:
            self.progress.update(self.nit, self.nfev, work.f, work.g_max)
        if self.callback is not None:
            x, g = (array.reshape(work.shape).copy() for array in (work.x, work.g))
            self.busy = False
            try:
                self.callback(Snapshot(x=x, fun=work.f, jac=g, nit=self.nit, nfev=self.nfev))
            except StopIteration:
                work.request = Status.CALLBACK
            self.busy = True

    def _tell_aside(self, f: float, g: Any) -> None:
        """Take an evaluation that is not a method's trial."""
        work = self.work
        if self.phase is Phase.PROBE:
            verdict = self.probe.judge(work)
            if verdict is not None:
                self.status = Status.WORKING_PRECISION if verdict else Status.STALLED
        elif work.measured:
            work.accept()
            self.watch.renew()
            if not self.nit:
                self._begin()
            else:
                self.method.abandon_search()
                if not work.history.count:
                    self.method.restart()
            self.phase = SEARCH
            self._test_tolerances()
        elif self.phase is Phase.REMEASURE:
            self.status = Status.STALLED
        else:
            unknown = g is None or (not isfinite(f) and np.size(g) != work.g.size)
            work.g[:] = math.nan if unknown else as_vector("the gradient", g, work.shape)
            work.f, self.status = f, Status.NOT_FINITE_AT_START

    def _begin(self) -> None:
        work = self.work
        self.first_g_max = work.g_max
        self.target = self.limits.gradient_target(work.g_max)
        self.trace = [0, self.nfev, work.f, work.g_max, 0.0]
        self.watch.begin(work, self.layout.dimension)
        self.method.adopt_pairs()
        self.method.start()

    def _test_tolerances(self) -> None:
        work = self.work
        if work.g_max <= self.target:
            if self.differences is None:
                self.status = Status.CONVERGED
            elif (verdict := self.differences.verdict(self.target)) is None:
                self._remeasure()
            else:
                self.status = verdict
        elif self.limits.ftol:
            size = max(abs(work.f), abs(work.f + self.decrease), 1.0)
            if self.decrease < INF and abs(self.decrease) <= self.limits.ftol * size:
                self.status = Status.SMALL_DECREASE

    def _remeasure(self) -> None:
        self.phase, self.placed = Phase.REMEASURE, False
        self.set_limits(self.limits)  # a gradient now costs more

    def _stalled(self) -> None:
        """The method gets no further. Restart it once; the second time, find out why."""
        work, watch = self.work, self.watch
        if self.phase is Phase.PROBE:
            self.status = Status.STALLED
        elif self.differences and self.differences.refine():
            self._remeasure()
        elif not watch.restarted:
            if work.history.count:
                work.newton_step(1.0)
                watch.distance = max(watch.distance, work.step_norm, math.ulp(0.0))
            work.history.forget()
            self.method.abandon_search()
            self.method.restart()
            watch.renew()
            watch.restarted = True
        elif watch.fell_out_of_range(work):
            self.status = Status.UNBOUNDED
        elif watch.wrong_ratio and self.differences is None:
            self.status = Status.WRONG_GRADIENT
        elif self.differences and self.differences.quality.unresolved:
            self.status = Status.STALLED  # their noise would pass the probe
        else:
            self.probe.begin(work, self.layout.dimension, self.target, watch.distance)
            self.phase = Phase.PROBE

    def advance(self) -> None:
        """Place the next trial, unless the run has ended or must."""
        work = self.work
        while self.status is RUNNING:
            if self.nit >= self.last_iteration and self.phase not in _AT_X:
                self.status = Status.MAX_ITERATIONS
            elif self.nfev > self.last_evaluation:
                self.status = Status.MAX_EVALUATIONS
            elif self.placed:
                return
            else:
                if self.deadline and self.trials and time.monotonic() >= self.deadline:
                    work.request = max(work.request, Status.MAX_TIME)
                if self.phase is SEARCH:
                    self.method.propose()
                elif self.phase is Phase.PROBE:
                    work.place(1.0)
                else:
                    work.stay()
                if -INF < work.slope < 0 and not (self.watch.rejections and work.stuck):
                    self.placed = work.step_norm < INF
                else:
                    self.placed = self.phase in _AT_X
                if work.request:
                    self.status, work.request = Status(int(work.request)), 0
                elif self.placed:
                    return
                else:
                    self._stalled()
        work.settle()
        self.close_progress()

    def close_progress(self) -> None:
        if self.progress:
            self.progress.close(self.nit, self.nfev, self.work.f, self.work.g_max)
            self.progress = None

    def resume(self) -> None:
        """Go on after an exception cut a tell short."""
        if self.status is RUNNING and self.busy and self.phase is SEARCH:
            self.method.abandon_search()
        self.busy = False
        self.advance()

    def distrust_gradient(self) -> None:
        """A checkpoint's gradient is not the objective's, so no ending may rest on it."""
        self.status, self.decrease, self.probe.reach = RUNNING, INF, 0.0
        self.watch.forget()
        if not self.work.left_best:
            self.work.lowest_f = INF
        self._remeasure()

    def reopen(self) -> None:
        """Apply the present tolerances and limits to a run that a checkpoint holds."""
        work = self.work
        self.set_limits(self.limits)
        if self.status in _PROVISIONAL:
            self.status = RUNNING
        elif self.status is Status.STALLED and work.g_max <= self.target and not self.differences:
            self.status = Status.CONVERGED
        if self.placed and work.step_norm > work.max_step:
            self.placed = self.asked = False
            self.method.abandon_search()
        if self.status is RUNNING and self.phase is SEARCH:
            self._test_tolerances()
        self.resume()
