"""What a judge may tell the verdict to do, and what it has to go on."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod

from secant._inputs.limits import DEFAULT_GTOL
from secant._verdict.status import Status
from secant._verdict.vicinity import Vicinity
from secant._verdict.watch import Watch


class Next(enum.Enum):
    SEARCH = enum.auto()  # the method goes on
    RESTART = enum.auto()  # it goes on without its pairs
    MOVE = enum.auto()  # the same, from the inquiry's trial
    REMEASURE = enum.auto()  # x is evaluated again, for a better gradient
    INQUIRE = enum.auto()  # a point near x is evaluated, to judge x by


Decision = Status | Next


class Judge(ABC):
    """Says whether x is the answer. There is one for each source of gradients."""

    def __init__(self, here: Vicinity, watch: Watch, gtol: float | None, finds_units: bool) -> None:
        self.here, self.watch, self.gtol = here, watch, gtol
        self.work, self.tally, self.scales = here.work, here.tally, here.scales
        self.target = DEFAULT_GTOL if gtol is None else gtol
        self.finds_units = finds_units  # the method lets it change the variables' units

    @abstractmethod
    def at_target(self) -> Decision:
        """The gradient is zero, or within the caller's `gtol`."""

    @abstractmethod
    def consider(self, *, just_moved: bool) -> Decision:
        """Without a `gtol`: the gradient is small, or the run is slow, or has not left x₀."""

    @abstractmethod
    def on_a_tail(self) -> Decision:
        """The gradient is small and f has levelled off, while x runs on."""

    @abstractmethod
    def stalled(self) -> Decision:
        """The method gets no further."""
