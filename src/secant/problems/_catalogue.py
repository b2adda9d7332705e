"""Problems by name and size."""

from __future__ import annotations

import math
from collections.abc import Callable

from secant._base.checks import whole_number
from secant.problems import _classic
from secant.problems._ginzburg_landau import gl2
from secant.problems._minpack import ept, msa, odc, pjb, ssc
from secant.problems._problem import Problem


def _square(n: int, per_node: int = 1) -> tuple[int, int]:
    """The square grid whose number of unknowns is nearest to n."""
    side = max(math.isqrt(n // per_node), 1)
    if per_node * (side + 1) ** 2 - n <= n - per_node * side**2:
        side += 1
    return side, side


def _groups(n: int, size: int) -> int:
    return max((n + size // 2) // size, 1)


_BUILDERS: dict[str, Callable[[int], Problem]] = {
    "EPT": lambda n: ept(*_square(n)),
    "PJB": lambda n: pjb(*_square(n)),
    "MSA": lambda n: msa(*_square(n)),
    "ODC": lambda n: odc(*_square(n)),
    "SSC": lambda n: ssc(*_square(n)),
    "GL2": lambda n: gl2(*_square(n, per_node=4)),
    "EPT-bounded": lambda n: ept(*_square(n), bounded=True),
    "PJB-bounded": lambda n: pjb(*_square(n), bounded=True),
    "penalty1": _classic.penalty1,
    "trigonometric": _classic.trigonometric,
    "rosenbrock": lambda n: _classic.rosenbrock(_groups(n, 2)),
    "powell": lambda n: _classic.powell(_groups(n, 4)),
    "engvl1": lambda n: _classic.engvl1(max(n - 1, 1)),
}

NAMES: tuple[str, ...] = tuple(_BUILDERS)


def get(name: str, n: int) -> Problem:
    """The problem called `name` (one of `NAMES`, in any case), at the valid size nearest to n.

    Grids are square, with four unknowns per node in GL2. "rosenbrock" needs a multiple of 2,
    "powell" a multiple of 4, and "engvl1" at least 2. The result's `n` is the size chosen.
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {name!r}")
    n = whole_number("n", n, 1)
    for known, build in _BUILDERS.items():
        if known.lower() == name.lower():
            return build(n)
    raise ValueError(f"unknown problem {name!r}; choose from {', '.join(NAMES)}")
