"""Turns the caller's points, values and gradients into doubles."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Shape = tuple[int, ...]


def as_real_array(name: str, value: Any) -> Vector:
    """A float64 array, which may share the caller's memory."""
    if hasattr(value, "detach"):  # PyTorch refuses to convert a tensor that is in a graph
        value = value.detach()
        value = value if value.is_complex() else value.double()
    try:
        array = np.asarray(value)
        if array.dtype.kind in "SUMm" or (array.dtype.kind == "O" and None in array):
            raise TypeError
        if array.dtype.kind != "c":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}") from None
    raise TypeError(f"{name} is complex; pass real and imaginary parts as separate real numbers")


def first_index(flags: NDArray[np.bool_]) -> int | None:
    """The flat index of the first true flag."""
    return int(flags.argmax()) if flags.any() else None


def is_single(value: object) -> bool:
    """Whether an array or a scalar, of any library, is in single precision."""
    return str(getattr(value, "dtype", "")).endswith("float32")


def as_point(name: str, value: Any, *, may_be_empty: bool = False) -> Vector:
    point = np.atleast_1d(as_real_array(name, value))
    if point.size == 0 and not may_be_empty:
        raise ValueError(f"{name} is empty; it needs at least one variable")
    if (index := first_index(~np.isfinite(point))) is not None:
        raise ValueError(f"{name} must be finite, but is {point.flat[index]} at index {index}")
    return point


def as_value(f: Any) -> float:
    if isinstance(f, (tuple, list)) and len(f) == 2:
        raise TypeError("fun returned two things where f was expected; for (f, g), pass jac=True")
    array = as_real_array("the value of fun", f)
    if array.size != 1:
        raise ValueError(
            f"the value of fun must be one number, but has shape {array.shape}; sum its terms"
        )
    return float(array.flat[0])


def as_vector(name: str, value: Any, shape: Shape) -> Vector:
    """One contiguous number per variable. Another shape than x0's is taken only if it is flat."""
    array = as_real_array(name, value)
    lengths, wanted = ([n for n in of if n != 1] for of in (array.shape, shape))
    if array.size != np.prod(shape) or (len(lengths) > 1 and lengths != wanted):
        raise ValueError(
            f"{name} has shape {array.shape}, but x0 has shape {shape}; "
            "give one number per variable"
        )
    return np.require(array, requirements=["C", "A"]).reshape(-1)


def per_variable(name: str, value: Any, shape: Shape) -> Vector:
    """Like `as_vector`, but whatever broadcasts to x0's shape does."""
    array = as_real_array(name, value)
    try:
        return np.broadcast_to(array, shape).reshape(-1)
    except ValueError:
        return as_vector(name, array, shape)
