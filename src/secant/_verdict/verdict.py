"""Decides what a run's next evaluation is for, and when and how the run ends."""

from __future__ import annotations

import enum
import math
import time

from secant._core.workspace import Workspace
from secant._inputs.limits import Limits
from secant._verdict.differences import Accuracy, Level
from secant._verdict.probe import Probe
from secant._verdict.status import SUCCESSES, Status
from secant._verdict.tally import Tally
from secant._verdict.watch import Watch

INF = math.inf
RUNNING = Status.RUNNING
# Endings that other tolerances or limits can undo.
_PROVISIONAL = (
    Status.CONVERGED, Status.SMALL_DECREASE, Status.CALLBACK,
    Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.MAX_TIME,
)  # fmt: skip


class Phase(enum.IntEnum):
    """What the next evaluation is for. Checkpoints rely on the numbers."""

    START = 0  # x₀
    SEARCH = 1  # the method's trial
    REMEASURE = 2  # x again, for a better gradient
    PROBE = 3  # a point near x, to judge x by


SEARCH = Phase.SEARCH
AT_X = (Phase.START, Phase.REMEASURE)


class Verdict:
    """The run tells it of each event, and reads `status` and `phase`.

    Under MPI every decision here rests on numbers that all ranks share. What one rank alone sees,
    a clock or a callback, becomes the workspace's `request`, which the next sweep spreads.
    """

    def __init__(
        self, work: Workspace, tally: Tally, limits: Limits, dimension: int, method_name: str
    ) -> None:
        self.work, self.point, self.step, self.tally = work, work.point, work.step, tally
        self.limits, self.dimension, self.method_name = limits, dimension, method_name
        self.status, self.phase = RUNNING, Phase.START
        self.first_g_max = self.decrease = INF
        self.watch, self.probe = Watch(), Probe()
        self.differences: Accuracy | None = None
        self.deadline = 0.0 if limits.max_time is None else time.monotonic() + limits.max_time
        self.last_iteration = INF if limits.max_iterations is None else limits.max_iterations
        self._derive_limits()

    def use_differences(self, variables: int, level: Level) -> Accuracy:
        self.differences = Accuracy(variables, level)
        self._derive_limits()
        return self.differences

    def cap_searches(self, trials: float) -> None:
        self.watch.most_trials = trials

    def _derive_limits(self) -> None:
        self.target = self.limits.gradient_target(self.first_g_max)
        self.gradient_cost = self.differences.cost if self.differences else 0
        # The greatest count at which one more trial, with its gradient, is within the limit.
        self.last_evaluation = (self.limits.max_evaluations or INF) - 1 - self.gradient_cost

    # ---- Before an evaluation ----

    def allows_trial(self) -> bool:
        """Whether the run goes on to another evaluation."""
        tally = self.tally
        if self.status is not RUNNING:
            return False
        if tally.nit >= self.last_iteration and self.phase not in AT_X:
            self.status = Status.MAX_ITERATIONS
        elif tally.nfev > self.last_evaluation:
            self.status = Status.MAX_EVALUATIONS
        else:
            if self.deadline and tally.trials and time.monotonic() >= self.deadline:
                self.work.request = max(self.work.request, Status.MAX_TIME)
            return True
        return False

    def place_own_trial(self) -> None:
        """In any phase but SEARCH."""
        if self.phase is Phase.PROBE:
            self.work.place(1.0)
        else:
            self.work.stay()

    def worth_evaluating(self) -> bool:
        """Whether the trial just placed is. Its sweep may have brought a request to stop."""
        step, work = self.step, self.work
        if work.request:
            self.status, work.request = Status(int(work.request)), 0
            return False
        return (step.descends and not (self.watch.rejections and step.stuck)) or self.phase in AT_X

    def request_stop(self) -> None:
        self.work.request = Status.CALLBACK

    # ---- After an evaluation ----

    def measured_x(self) -> None:
        """f and g are known at x₀, or at x anew."""
        self.watch.renew()
        if not self.tally.nit:
            self.first_g_max = self.point.g_max
            self._derive_limits()
            self.watch.begin(self.work, self.dimension)
        self.phase = SEARCH

    def failed_at_x(self) -> None:
        self.status = Status.NOT_FINITE_AT_START if self.phase is Phase.START else Status.STALLED

    def probed(self) -> None:
        if (passed := self.probe.judge(self.work)) is not None:
            self.status = Status.WORKING_PRECISION if passed else Status.STALLED

    def moved(self, earlier_f: float) -> bool:
        """Take an accepted step; return False if the method has stalled."""
        f, g_max, watch = self.point.f, self.point.g_max, self.watch
        self.decrease = earlier_f - f
        hopeful = watch.accepted(self.work, f, g_max, self.tally.trials)
        if g_max <= self.target or self.limits.ftol:
            self.test_tolerances()
            if self.status is not RUNNING or self.phase is not SEARCH:
                return True
        if f < watch.runaway_f and self.step.origin_norm > watch.runaway_norm:
            self.status = Status.UNBOUNDED
            return True
        return hopeful and not (self.differences and self.differences.outgrown(self.step))

    def rejected(self) -> bool:
        """Take a trial that was not accepted; return False if the method has stalled."""
        return self.watch.rejected(self.work)

    def test_tolerances(self) -> None:
        point = self.point
        if point.g_max <= self.target:
            if self.differences is None:
                self.status = Status.CONVERGED
            elif (status := self.differences.verdict(self.target)) is None:
                self._remeasure()
            else:
                self.status = status
        elif self.limits.ftol:
            size = max(abs(point.f), abs(point.f + self.decrease), 1.0)
            if self.decrease < INF and abs(self.decrease) <= self.limits.ftol * size:
                self.status = Status.SMALL_DECREASE

    def _remeasure(self) -> None:
        self.phase = Phase.REMEASURE
        self._derive_limits()  # a gradient now costs more

    def stalled(self) -> bool:
        """The method gets no further. Return True to restart it; the second time, find out why."""
        work, watch = self.work, self.watch
        if self.phase is Phase.PROBE:
            self.status = Status.STALLED
        elif self.differences and self.differences.refine():
            self._remeasure()
        elif not watch.restarted:
            if work.history.count:
                work.newton_step(1.0)
                watch.distance = max(watch.distance, work.step.length, math.ulp(0.0))
            watch.renew()
            watch.restarted = True
            return True
        elif watch.fell_out_of_range(work):
            self.status = Status.UNBOUNDED
        elif watch.wrong_ratio and self.differences is None:
            self.status = Status.WRONG_GRADIENT
        elif self.differences and self.differences.quality.unresolved:
            self.status = Status.STALLED  # their noise would pass the probe
        else:
            self.probe.begin(work, self.dimension, self.target, watch.distance)
            self.phase = Phase.PROBE
        return False

    # ---- For a run that a checkpoint holds ----

    @property
    def rests_on_the_gradient(self) -> bool:
        return self.status in (*SUCCESSES, Status.STALLED)

    def distrust_gradient(self) -> None:
        """The saved gradient is not the objective's, so no ending may rest on it."""
        self.status, self.decrease, self.probe.reach = RUNNING, INF, 0.0
        self.watch.forget()
        if not self.work.best.apart:
            self.work.best.lowest_f = INF
        self._remeasure()

    def reopen(self) -> None:
        """Apply the present tolerances and limits."""
        self._derive_limits()
        met = self.point.g_max <= self.target and not self.differences
        if self.status in _PROVISIONAL:
            self.status = RUNNING
        elif self.status is Status.STALLED and met:
            self.status = Status.CONVERGED
        if self.status is RUNNING and self.phase is SEARCH:
            self.test_tolerances()

    def restored(self) -> None:
        self._derive_limits()
