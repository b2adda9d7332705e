"""Decides what a run's next evaluation is for, and when and how the run ends."""

from __future__ import annotations

import enum
import math
import time

from secant._base.arrays import is_single
from secant._base.ranks import Ranks
from secant._core.workspace import Workspace
from secant._inputs.limits import DEFAULT_GTOL, Limits
from secant._verdict import units
from secant._verdict.differences import Accuracy, Level
from secant._verdict.inquiry import Inquiry, Test
from secant._verdict.leniency import Leniency
from secant._verdict.probe import Finding, step_shows_rest
from secant._verdict.scales import EARLY_TRIALS, NEAR, NEGLIGIBLE, SHORT, Scales
from secant._verdict.status import SUCCESSES, Status
from secant._verdict.tally import Tally
from secant._verdict.vicinity import Vicinity
from secant._verdict.watch import Watch

INF = math.inf
RUNNING = Status.RUNNING
# Endings that other tolerances or limits can undo.
_PROVISIONAL = (
    Status.CONVERGED, Status.SMALL_DECREASE, Status.CALLBACK,
    Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.MAX_TIME,
)  # fmt: skip
_OUT_OF_REACH = Status.STALLED, Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS
# Without a gtol, x is examined after so many trials without progress, and this share of all.
_IDLE, _IDLE_SHARE = 6, 0.1
# A run that needs its learned diagonal has its units measured at this trial, and at multiples.
_FIRST_SURVEY, _SURVEY_GAP = 150, 2


class Phase(enum.IntEnum):
    """What the next evaluation is for. Checkpoints rely on the numbers."""

    START = 0  # x₀
    SEARCH = 1  # the method's trial
    REMEASURE = 2  # x again, for a better gradient
    INQUIRY = 3  # a point near x, to judge x by


SEARCH = Phase.SEARCH
AT_X = (Phase.START, Phase.REMEASURE)


class Verdict:
    """The run tells it of each event, and reads `status` and `phase`.

    Under MPI every decision here rests on numbers that all ranks share. What one rank alone sees,
    a clock or a callback, becomes the workspace's `request`, which the next sweep spreads.
    """

    def __init__(
        self, work: Workspace, ranks: Ranks, tally: Tally, limits: Limits, dimension: int, *, x_scale: bool, finds_units: bool
    ) -> None:
        self.work, self.point, self.step, self.tally = work, work.point, work.step, tally
        self.limits, self.dimension = limits, dimension
        self.status, self.phase, self.decrease = RUNNING, Phase.START, INF
        self.watch, self.scales, self.inquiry = Watch(), Scales(work.point, given=x_scale), Inquiry()
        self.vicinity = Vicinity(work, ranks, self.scales, tally)
        self.differences: Accuracy | None = None
        self.finds_units = finds_units  # the method lets it change the variables' units
        self.leniency: Leniency | None = None
        self.next_survey = _FIRST_SURVEY
        self.deadline = 0.0 if limits.max_time is None else time.monotonic() + limits.max_time
        self.last_iteration = INF if limits.max_iterations is None else limits.max_iterations
        # Without a gtol, a small gradient is one condition of three.
        self.measures = limits.gtol is None
        self.target = DEFAULT_GTOL if limits.gtol is None else limits.gtol
        self._derive_budget()

    def use_differences(self, variables: int, level: Level) -> Accuracy:
        self.differences = Accuracy(variables, level)
        self._derive_budget()
        return self.differences

    def cap_searches(self, trials: float) -> None:
        self.watch.most_trials = trials

    def allow_small_decrease(self, ftol: float) -> None:
        """As an ending, where the gradient test proves out of reach."""
        self.leniency = Leniency(ftol)

    def _derive_budget(self) -> None:
        # The greatest count at which one more trial, with its gradient, is within the limit.
        cost = self.differences.cost if self.differences else 0
        self.last_evaluation = (self.limits.max_evaluations or INF) - 1 - cost

    # ---- Before an evaluation ----

    def allows_trial(self) -> bool:
        """Whether the run goes on to another evaluation."""
        tally = self.tally
        if self.status is not RUNNING:
            return False
        if tally.nit >= self.last_iteration and self.phase is SEARCH:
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
        if self.phase is Phase.INQUIRY:
            self.inquiry.place(self.vicinity)
        else:
            self.work.stay()

    def worth_evaluating(self) -> bool:
        """Whether the trial just placed is. Its sweep may have brought a request to stop."""
        step, work = self.step, self.work
        if work.request:
            self.status, work.request = Status(int(work.request)), 0
            return False
        if self.phase is SEARCH:
            return step.descends and not (self.watch.rejections and step.stuck)
        return 0 < step.distance < INF or self.phase in AT_X

    def is_repeat(self) -> bool:
        """Whether the method's trial is at a point that has been rejected already."""
        watch, step = self.watch, self.step
        return bool(watch.idle or step.breakpoint < INF) and step.mark in watch.refused

    def request_stop(self) -> None:
        self.work.request = Status.CALLBACK

    # ---- After an evaluation ----

    def note_type(self, answer: object) -> None:
        if is_single(answer):
            self.scales.note_single()

    @property
    def wants_slope(self) -> bool:
        """Whether it needs the gradient at a trial that the method rejects by f alone."""
        return self.differences is None and self.watch.wants_slope(self.step)

    def measured_x(self) -> None:
        """f and g are known at x₀, or at x anew."""
        self.watch.renew()
        self.watch.acquit()
        if self.differences:
            self.differences.accept(self.vicinity)
        if not self.tally.nit:
            self.watch.begin(self.work, self.dimension)
        self.phase = SEARCH

    def failed_at_x(self) -> None:
        self.status = Status.NOT_FINITE_AT_START if self.phase is Phase.START else Status.STALLED

    def moved(self, earlier_f: float) -> bool:
        """Take an accepted step; return False if the method has stalled."""
        f, g_max, watch, work = self.point.f, self.point.g_max, self.watch, self.work
        self.decrease = earlier_f - f
        if self.differences:
            self.differences.accept(self.vicinity)
        self.scales.after_step(work)
        if self.tally.trials <= 1 + EARLY_TRIALS:
            self.scales.note_early_value(f)
        if self.inquiry.enough_g_max and not self._is_near(self.step.distance):
            self.inquiry.enough_g_max = 0.0
        if hopeful := watch.progressed(work, f, g_max, self.tally.trials):
            if self.scales.at_stall:
                self.scales.after_progress()
        else:
            hopeful = watch.idled(work, long=not self._is_near(self.step.distance))
        if g_max <= self.target or self.limits.ftol or watch.idle or self._has_levelled():
            self.test_tolerances(just_moved=True)
            if self.measures and g_max <= self.target and self._is_searching():
                self._follow_tail()
            if not self._is_searching():
                return True
        if leniency := self.leniency:
            leniency.note_trial(work, earlier_f, self.tally.nit)
            if leniency.ends(self._is_within(leniency.ftol), self.tally.latest("grad_norm", 20), self.tally.nit):
                self.status = Status.SMALL_DECREASE
                return True
        if f < watch.runaway_f and self.step.origin_norm > watch.runaway_norm:
            self.status = Status.UNBOUNDED
            return True
        if hopeful and self.tally.trials >= self.next_survey:
            self._survey_long_run()
        return hopeful and not (self.differences and self.differences.outgrown(self.step))

    def rejected(self) -> bool:
        """Take a trial that was not accepted; return False if the method has stalled."""
        hopeful = self.watch.rejected(self.work)
        if self.differences:
            hopeful &= self.differences.reject()
        if self.tally.trials <= 1 + EARLY_TRIALS:
            self.scales.note_early_value(self.work.trial.f)
        if self.leniency:
            self.leniency.note_trial(self.work, self.point.f, self.tally.nit)
        if not self.tally.nit:
            self.scales.after_first_trial(self.work)
            if hopeful and self.measures:
                self.test_tolerances()
        return hopeful

    # ---- Is x the answer? ----

    def _is_near(self, distance: float | None = None) -> bool:
        distance = self.scales.remaining(self.tally.nit) if distance is None else distance
        return self.scales.is_near(distance, self.work, self.dimension, self.tally.first_f)

    def test_tolerances(self, *, just_moved: bool = False) -> None:
        point, small = self.point, self.point.g_max <= self.target
        if small and not (self.measures and point.g_max):
            self._meet_target()
        elif self._is_within(self.limits.ftol):
            self.status = Status.SMALL_DECREASE
        elif self.measures and self.differences:
            self._consider_differences(self.differences, small)
        elif self.measures:
            self._consider_inquiry(small, just_moved)

    def _is_searching(self) -> bool:
        return self.status is RUNNING and self.phase is SEARCH

    def _follow_tail(self) -> None:
        scales = self.scales
        if not scales.is_on_a_tail(self.work, long_step=not self._is_near(self.step.distance)):
            return
        if self.finds_units and not (scales.tail_surveyed or self.differences):
            scales.tail_surveyed, scales.level_steps = True, 0
            self._survey_units(at_stall=False)
        elif self.differences and self.differences.refine():
            self._remeasure()
        else:
            self.status = Status.CONVERGED

    def _has_levelled(self) -> bool:
        return self.decrease <= NEGLIGIBLE**2 * (self.work.best.first_f - self.point.f)

    def _consider_inquiry(self, small: bool, just_moved: bool) -> None:
        tally, g_max, inquiry, scales = self.tally, self.point.g_max, self.inquiry, self.scales
        if small and g_max <= inquiry.enough_g_max and self._is_near():
            self.status = Status.CONVERGED
        elif not inquiry.is_due(tally.trials, g_max):
            return
        elif not tally.nit:  # x₀ may be the answer already
            if self._is_near(scales.ahead[-1] * (1 if small else NEAR / NEGLIGIBLE)):
                self._inquire(thorough=not small, at_stall=False)
        elif self.watch.idle > _IDLE + _IDLE_SHARE * tally.trials:
            self._inquire(thorough=True, at_stall=False)
        elif (small or self._has_levelled()) and self._is_near():
            if small and just_moved and step_shows_rest(self.vicinity):
                self.status = Status.CONVERGED
            else:
                self._inquire(thorough=not small, at_stall=False)

    def _is_within(self, ftol: float) -> bool:
        f, decrease = self.point.f, self.decrease
        size = max(abs(f), abs(f + decrease), 1.0)
        return bool(ftol) and decrease < INF and abs(decrease) <= ftol * size

    def _consider_differences(self, accuracy: Accuracy, small: bool) -> None:
        """They measure each variable's curvature as they go, so they need no probe."""
        last = accuracy.level is Level.FOURTH
        if last and self.watch.idle > _IDLE and self._rests(accuracy):
            self._end_by_differences(accuracy)
        elif (small or not (last or self.tally.nit)) and self._is_near():
            self._meet_target()

    def _meet_target(self) -> None:
        """The gradient is small enough, if it can be believed."""
        accuracy = self.differences
        if accuracy is None:
            self.status = Status.CONVERGED
        elif not accuracy.confirms(self.limits.gtol):
            accuracy.refine()
            self._remeasure()
        elif accuracy.quality.error <= self.target and not self.measures:
            self.status = Status.CONVERGED
        elif accuracy.quality.at_rest or not self.measures or not self.point.g_max:
            self._end_by_differences(accuracy)

    def _rests(self, accuracy: Accuracy) -> bool:
        return accuracy.quality.lost or (accuracy.quality.at_rest and self._is_near())

    def _end_by_differences(self, accuracy: Accuracy) -> None:
        quality = accuracy.quality
        if quality.cut_short:
            self.status = Status.MAX_EVALUATIONS
        elif quality.unresolved or not self._rests(accuracy):
            self.status = Status.STALLED
        elif max(quality.error, self.point.g_max) <= self.target:
            self.status = Status.CONVERGED
        else:
            self.status = Status.WORKING_PRECISION

    def _remeasure(self) -> None:
        self.phase = Phase.REMEASURE
        self.vicinity.drop("steps")  # each level fits its own
        self._derive_budget()  # a gradient now costs more

    def _inquire(self, *, thorough: bool, at_stall: bool) -> None:
        """The further the run may be from its end, the more it takes to call x the answer."""
        enough = Finding.NOISE
        if self._is_near():
            if self.point.g_max <= self.target:
                enough = Finding.AT_REST
            elif at_stall or not self.tally.nit:
                enough = Finding.FINEST
        self._open_inquiry(at_stall)
        self.inquiry.begin(self.vicinity, enough, self.limits.gtol or 0.0, thorough=thorough)

    def _open_inquiry(self, at_stall: bool) -> None:
        self.phase, self.inquiry.at_stall = Phase.INQUIRY, at_stall
        self.inquiry.last_chance = at_stall and self.watch.restarted
        self.inquiry.may_change_units = self._may_survey()

    def _may_survey(self) -> bool:
        return self.finds_units and not (self.watch.surveyed or self.watch.wrong_ratio)

    def _survey_units(self, *, at_stall: bool) -> None:
        self._open_inquiry(at_stall)
        self.inquiry.begin_with_units(self.vicinity)

    def _survey_long_run(self) -> None:
        """Variables in very different units can slow a run for ever, and never stall it."""
        self.next_survey = _SURVEY_GAP * self.tally.trials
        if self.finds_units and self.work.history.h0.uses_diagonal and not self.differences:
            self._survey_units(at_stall=False)

    def inquired(self) -> bool:
        """Take the inquiry's trial. Return True to restart the method."""
        inquiry, was_single = self.inquiry, self.scales.single
        over = inquiry.take(self.vicinity, self.dimension)
        if self.scales.single and not was_single:  # the method has mistaken noise for f
            self.watch.restarted = False
            self.watch.acquit()
        if not over:
            return False
        inquiry.end(self.vicinity)
        self.phase = SEARCH
        self.watch.surveyed |= inquiry.test is Test.UNITS
        if inquiry.probe.suffices(self.vicinity):
            small = self.point.g_max <= self.target
            self.status = Status.CONVERGED if small else Status.WORKING_PRECISION
            return False
        if inquiry.units.changed:
            if inquiry.surveying and not inquiry.at_stall:
                self.scales.after_new_units(self.tally.nit)
            else:
                self.scales.forget()
            return self._restart()
        if not inquiry.at_stall:
            self.watch.rejections = 0
            return False
        if not self.watch.restarted:
            return self._restart()
        wrong = self.watch.blames_gradient(self.work)
        self.status = Status.WRONG_GRADIENT if wrong else Status.STALLED
        return False

    # ---- When the method gets no further ----

    def stalled(self) -> bool:
        """Return True to restart the method. The second time, find out why."""
        work, watch, accuracy = self.work, self.watch, self.differences
        if self.phase is Phase.INQUIRY:  # its move is lost in rounding
            work.note(INF)
            return self.inquired()
        if accuracy and accuracy.refine():
            self._remeasure()
            return False
        self.scales.after_stall(work)
        if watch.restarted and watch.fell_out_of_range(work):
            self.status = Status.UNBOUNDED
        elif accuracy and watch.surveyed:
            self._end_by_differences(accuracy)
        elif accuracy:
            measured = self.vicinity.vectors.get("own_units")
            if self.finds_units and measured is not None:
                units.adopt(self.vicinity, measured)
            watch.surveyed = True
            return self._restart()
        elif watch.restarted or (self.measures and not watch.wrong_ratio):
            self._inquire(thorough=True, at_stall=True)
        elif self._may_survey():
            self._survey_units(at_stall=True)
        else:
            return self._restart()
        return False

    def _restart(self) -> bool:
        self.watch.renew()
        self.watch.restarted = True
        return True

    # ---- The answer ----

    def answer(self) -> tuple[Status, bool]:
        """The status to report, and whether it is of the best point rather than of x.

        A success belongs to x, unless x is x₀ in all but rounding, and that made f higher.
        """
        best, status = self.work.best, self.status
        if self.leniency and self.leniency.met and status in _OUT_OF_REACH:
            return Status.SMALL_DECREASE, best.apart
        if not best.apart or status not in SUCCESSES:
            return status, best.apart
        worse = self.measures and self.point.f > best.first_f
        if not (worse and self._is_near(NEAR / SHORT * self.tally.path_length)):
            return status, False
        met = status is not Status.CONVERGED or best.g_max <= self.target
        return status if met else Status.WORKING_PRECISION, True

    # ---- For a run that a checkpoint holds ----

    @property
    def rests_on_the_gradient(self) -> bool:
        return self.status in (*SUCCESSES, Status.STALLED)

    def distrust_gradient(self) -> None:
        """The saved gradient is not the objective's, so no ending may rest on it."""
        self.status, self.decrease, self.inquiry = RUNNING, INF, Inquiry()
        self.vicinity.drop("")
        self.watch.forget()
        self.scales.forget()
        if not self.work.best.apart:
            self.work.best.lowest_f = INF
        self._remeasure()

    def reopen(self, saved_gtol: float | None) -> None:
        """Apply the present tolerances and limits."""
        self._derive_budget()
        same = saved_gtol == self.limits.gtol
        if same and self.status is Status.CONVERGED:
            return
        met = self.point.g_max <= self.target and not (self.differences or self.measures)
        if self.status in _PROVISIONAL:
            self.status = RUNNING
        elif self.status is Status.STALLED and met:
            self.status = Status.CONVERGED
        if self.phase is Phase.INQUIRY and not same:
            self.inquiry.end(self.vicinity)
            self.phase = SEARCH
        if self._is_searching() and not (same and self.measures):
            self.test_tolerances()
        elif self._is_searching() and self._is_within(self.limits.ftol):
            self.status = Status.SMALL_DECREASE

    def restored(self) -> None:
        self._derive_budget()
