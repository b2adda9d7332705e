"""Checks of scalar arguments, with errors that name them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection
from typing import Any


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int. A whole float such as 1e6 counts."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def real_number(name: str, value: Any) -> float:
    try:
        if isinstance(value, (bool, str, bytes)):
            raise TypeError
        return float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a real number, not {value!r}") from None


def at_least_zero(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not number >= 0:
        raise ValueError(f"{name} must be zero or more, not {number}")
    return number


def between(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """`value` as a float strictly between the two."""
    number = real_number(name, value)
    if not low < number < high:
        wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a number {wanted}, not {number}")
    return number


def flag(name: str, value: Any) -> bool:
    if isinstance(value, str) or value not in (False, True):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_field(parameters: Any, name: str, check: Callable[..., object], *limits: float) -> None:
    """Replace a frozen field by its checked value: a NumPy scalar would set the precision."""
    object.__setattr__(parameters, name, check(name, getattr(parameters, name), *limits))


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def callable_or_none(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}")
