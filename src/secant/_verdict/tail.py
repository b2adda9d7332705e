"""Notices an f that levels off while x runs on: one with no minimiser, or with a very flat one."""

from __future__ import annotations

from dataclasses import dataclass

from secant._verdict.scales import NEGLIGIBLE, Scales

# So many long steps in a row must add nothing to the gain since the gradient became small,
_LEVEL_STEPS = 5
# or so many, all together, must add nothing to the whole run's.
_SLOW_STEPS = 500


@dataclass
class Tail:
    gain: float = 0.0
    level_steps: int = 0
    slow_steps: int = 0

    def is_reached(self, scales: Scales) -> bool:
        """Call it after each step that leaves a small gradient. Slopes show gains that f cannot."""
        work = scales.work
        gain, long = -work.step.slope, not scales.is_near(scales.step_size)
        self.gain += gain
        self.level_steps = self.level_steps + 1 if long and gain <= NEGLIGIBLE**2 * self.gain else 0
        slow = _SLOW_STEPS * gain <= NEGLIGIBLE**2 * scales.fall
        self.slow_steps = self.slow_steps + long if slow else self.slow_steps // 2
        if reached := self.level_steps >= _LEVEL_STEPS or self.slow_steps >= _SLOW_STEPS:
            self.level_steps = 0
        return reached
