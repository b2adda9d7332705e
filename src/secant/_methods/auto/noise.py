"""Estimates the noise in f from the trials that a search makes anyway."""

from __future__ import annotations

from dataclasses import dataclass

from secant._core.records import Point

# The share of |f| that sums lose to rounding. Any more noise must be measured.
_ROUNDING = 1e-14
# Cancellation can lose this share. Within it, a change that neither slope explains is noise.
_CANCELLATION = 1e-9
# A change of more than this share of f's scale is a wall or a jump, not noise.
_MOST = 1e-2
# An estimate fades by this in each step, so that a false one heals. A true one is seen again.
_FADE = 0.95
# A rise is noise if it is this many times the predicted fall, and this many times the last such
# ratio: it did not shrink with the step, as that of a wrong gradient or of curvature would.
_LEAST_RATIO, _LEAST_RATIO_GROWTH = 4.0, 3.0


@dataclass
class Noise:
    level: float = 0.0
    first_f: float = 0.0
    # The last rise in f in this search that neither slope explains; zero if there is none.
    rise: float = 0.0
    ratio: float = 0.0  # of that rise to the predicted fall

    def end_search(self) -> None:
        self.ratio = self.rise = 0.0

    def hides(self, point: Point, change: float, slope: float, slopes: float) -> bool:
        """Whether a change in f says nothing, so that the slopes must judge the step.

        `slopes` is the sum of those at both ends. It sets the point's noise.
        """
        size, moved = abs(point.f), abs(change)
        point.noise = rounding = (_ROUNDING + 2 * point.epsilon) * size
        if moved < _CANCELLATION * size:
            miss = abs(change - 0.5 * slopes)
            if abs(0.5 * slopes - slope) < miss < _CANCELLATION * size:
                self.level = max(self.level, 4 * miss, 2 * moved)
        if not self.level and moved > rounding:
            return False
        if not change:  # f is rounded at least as coarsely as the change that it missed
            missed = abs(slopes)
            if self.level < missed < _MOST * size:
                self.level = missed
        point.noise = max(rounding, self.level)
        in_proportion = 0.5 * self.ratio < change / -slope < 2 * self.ratio
        return moved <= point.noise and not in_proportion

    def shows_in(self, point: Point, change: float, slope: float, sy: float) -> bool:
        """Take a rejected trial, and return whether it has raised the estimate."""
        if not (change > 0 and abs(sy) < -0.5 * slope):
            self.ratio = 0.0
            return False
        ratio, rise = change / -slope, max(change, self.rise)
        grew = self.ratio and ratio > max(_LEAST_RATIO, _LEAST_RATIO_GROWTH * self.ratio)
        if grew and rise < _MOST * max(abs(point.f), self.first_f - point.f):
            self.level, self.ratio = 2 * rise, 0.0
            return True
        self.ratio, self.rise = ratio, change
        return False

    def fade(self, f: float, new_f: float) -> None:
        """Noise may be relative, so it also falls with |f|."""
        self.level *= _FADE * (abs(new_f / f) if abs(new_f) < abs(f) else 1.0)
