"""Takes the tests that need evaluations of their own through their order."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field

import numpy as np

from secant._verdict.kinks import Escape, KinkTest
from secant._verdict.probe import Finding, Probe
from secant._verdict.units import UnitsTest
from secant._verdict.vicinity import Vicinity

# A slope this many times its response suggests a variable in other units than the rest.
_FAR_OFF = 100.0


class Test(enum.IntEnum):
    """Checkpoints rely on the numbers."""

    PROBE = 0
    KINK = 1
    UNITS = 2
    ESCAPE = 3


@dataclass
class Inquiry:
    """First the probe. At a jump, the kink test and a way on; if a variable is far off, units."""

    test: Test = Test.PROBE
    at_stall: bool = False
    last_chance: bool = False  # the method will get no closer
    may_survey: bool = False  # the units may be measured
    surveying: bool = False  # and nothing else is
    may_escape: bool = False
    escapes: int = 0  # in the whole run
    probe: Probe = field(default_factory=Probe)
    kink: KinkTest = field(default_factory=KinkTest)
    escape: Escape = field(default_factory=Escape)
    units: UnitsTest = field(default_factory=UnitsTest)

    def begin(self, *, at_stall: bool, last_chance: bool, may_survey: bool) -> None:
        """The caller then begins the probe."""
        self.test, self.surveying, self.units.changed = Test.PROBE, False, False
        self.at_stall, self.last_chance, self.may_survey = at_stall, last_chance, may_survey

    def begin_survey(self, here: Vicinity, *, at_stall: bool) -> None:
        self.test, self.surveying, self.at_stall = Test.UNITS, True, at_stall
        self.probe.finding = Finding.MOVING
        with np.errstate(all="ignore"):
            self.units.begin(here)

    def place(self, here: Vicinity) -> None:
        with np.errstate(all="ignore"):
            (self.probe, self.kink, self.units, self.escape)[self.test].place(here)

    def take(self, here: Vicinity) -> bool:
        """Read the evaluated trial, and return whether the inquiry is over."""
        with np.errstate(all="ignore"):
            return self._take(here)

    def _take(self, here: Vicinity) -> bool:
        probe = self.probe
        if self.test is Test.UNITS:
            return self.units.take(here)
        if self.test is Test.ESCAPE:
            return self.escape.take(here)
        if self.test is Test.KINK:
            over = self.kink.take(here, probe)
            probe.finding = Finding.KINK if self.kink.passed else Finding.JUMP
            if not over or self.kink.passed:
                return over
            if self.kink.falling and self.may_escape:
                self.test, self.escapes = Test.ESCAPE, self.escapes + 1
                self.escape.begin(here)
                return False
            if probe.noise:  # the jump is at x itself
                return True
        elif not probe.take(here):
            return False
        elif probe.finding is Finding.JUMP:
            self.test = Test.KINK
            self.kink.begin(here, last_chance=self.last_chance)
            return False
        # A move that is far too long for some variable's unit can look like a jump, too.
        far_off = probe.pending and (probe.weak or probe.shortfall > _FAR_OFF)
        if self.may_survey and (far_off or self.at_stall) and not probe.suffices(here):
            self.test = Test.UNITS
            self.units.begin(here)
        return self.test is not Test.UNITS

    def end(self, here: Vicinity) -> None:
        for name in ("failures", "change", "sample", "moves"):
            here.drop(name)
