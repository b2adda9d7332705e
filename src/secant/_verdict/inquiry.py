"""Runs the tests that need evaluations of their own, and decides when they are worth them."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field

from secant._verdict.kinks import KinkTest
from secant._verdict.probe import Finding, Probe
from secant._verdict.units import UnitsTest
from secant._verdict.vicinity import Vicinity

# After a failure, the next inquiry waits for a gradient this share of the last,
_SMALLER_GRADIENT = 0.1
# or for so many trials and this share of those so far.
_WAIT, _WAIT_SHARE = 8, 0.25
# A slope this many times its response suggests a variable in other units than the rest.
_FAR_OFF = 100.0


class Test(enum.IntEnum):
    """Checkpoints rely on the numbers."""

    PROBE = 0
    KINK = 1
    UNITS = 2


@dataclass
class Inquiry:
    """First the probe. At a jump, the kink test; where a variable is far off, its units."""

    test: Test = Test.PROBE
    at_stall: bool = False
    last_chance: bool = False  # the method has stalled, even after a restart
    surveying: bool = False  # only the units are measured
    may_change_units: bool = False
    probe: Probe = field(default_factory=Probe)
    kink: KinkTest = field(default_factory=KinkTest)
    units: UnitsTest = field(default_factory=UnitsTest)
    next_trial: float = 0.0
    next_g_max: float = math.inf
    enough_g_max: float = 0.0  # every variable was at rest, and only this was left to reach

    def is_due(self, trials: int, g_max: float) -> bool:
        return trials >= self.next_trial or g_max <= self.next_g_max

    def begin(self, near: Vicinity, enough: Finding, gtol: float, *, thorough: bool) -> None:
        self.test, self.surveying, self.units.changed = Test.PROBE, False, False
        self.probe.begin(near, enough, gtol, thorough=thorough)

    def begin_with_units(self, near: Vicinity) -> None:
        self.test, self.probe.finding = Test.UNITS, Finding.MOVING
        self.surveying = True
        self.units.begin(near)

    def place(self, near: Vicinity) -> None:
        (self.probe, self.kink, self.units)[self.test].place(near)

    def take(self, near: Vicinity, dimension: int) -> bool:
        """Read the evaluated trial, and return whether the inquiry is over."""
        if self.test is Test.UNITS:
            return self.units.take(near, dimension)
        probe = self.probe
        if self.test is Test.KINK:
            over = self.kink.take(near, dimension, probe.rounds)
            probe.finding = Finding.KINK if self.kink.passed else Finding.JUMP
            return over
        if not probe.take(near):
            return False
        if probe.finding is Finding.JUMP:
            self.test = Test.KINK
            self.kink.begin(near, last_chance=self.last_chance or not near.tally.nit)
            return False
        far_off = probe.pending and (probe.weak or probe.shortfall > _FAR_OFF)
        suspect = (far_off or self.at_stall) and not probe.suffices(near)
        if suspect and self.may_change_units:
            self.test = Test.UNITS
            self.units.begin(near)
            return False
        return True

    def end(self, near: Vicinity) -> None:
        for name in ("failures", "change", "sample", "moves"):
            near.drop(name)
        if self.surveying:
            return
        resting = self.probe.finding >= Finding.AT_REST
        self.enough_g_max = self.probe.response if resting else 0.0
        self.next_trial = (1 + _WAIT_SHARE) * near.tally.trials + _WAIT
        self.next_g_max = _SMALLER_GRADIENT * near.work.point.g_max
