"""The forms that a preconditioner can take."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from secant._base.arrays import Shape, Vector, as_vector, first_index, per_variable


class Preconditioner:
    """The caller's operator, as a function of flat vectors."""

    def __init__(self, operator: Any, shape: Shape) -> None:
        self.operator = operator
        self.shape = shape

    def __call__(self, v: Vector) -> Vector:
        # A copy, since the operator may keep or overwrite it.
        if hasattr(self.operator, "matvec"):
            product = self.operator.matvec(v.copy())
        elif callable(self.operator):
            product = self.operator(v.reshape(self.shape).copy())
        else:
            product = self.operator @ v
        return as_vector("the result of preconditioner", product, self.shape)


def read_preconditioner(value: Any, shape: Shape) -> Preconditioner | Vector | None:
    """An operator, or a flat diagonal."""
    if value is None:
        return None
    n = int(np.prod(shape))
    form = tuple(getattr(value, "shape", ()))
    is_matrix = form == (n, n) and n > 1
    if hasattr(value, "matvec") and form not in ((), (n, n)):
        raise ValueError(f"preconditioner has shape {form}, but there are {n} variables")
    if is_matrix or callable(value) or hasattr(value, "matvec"):
        return Preconditioner(value, shape)
    diagonal = per_variable("preconditioner", value, shape)
    if (index := first_index(~(np.isfinite(diagonal) & (diagonal > 0)))) is not None:
        raise ValueError(
            f"a diagonal preconditioner must be positive and finite, "
            f"but is {diagonal[index]} at index {index}"
        )
    return diagonal


def kind_of(h0: Preconditioner | Vector | None) -> Literal["diagonal", "operator"] | None:
    return None if h0 is None else "operator" if isinstance(h0, Preconditioner) else "diagonal"
