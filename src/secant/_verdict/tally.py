"""What a run has spent, and where it has been."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

TRACE_FIELDS = [
    ("nit", np.int64),
    ("nfev", np.int64),
    ("fun", np.float64),
    ("grad_norm", np.float64),
    ("step_norm", np.float64),
]
_TRACE_F, _TRACE_STEP = map([name for name, _ in TRACE_FIELDS].index, ("fun", "step_norm"))


@dataclass(slots=True)
class Tally:
    """The run writes it, and the verdict reads it."""

    nit: int = 0
    nfev: int = 0  # with those for differences
    njev: int = 0
    trials: int = 0  # points asked for and told
    trace: list[float] = field(default_factory=list)  # rows of TRACE_FIELDS, end to end

    @property
    def first_f(self) -> float:
        return self.trace[_TRACE_F]

    @property
    def path_length(self) -> float:
        return sum(self.trace[_TRACE_STEP :: len(TRACE_FIELDS)])
