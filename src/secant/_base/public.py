"""Marks what `secant` exports."""

from __future__ import annotations

import inspect
from typing import TypeVar

T = TypeVar("T")


def public(thing: T) -> T:
    """Report `secant` as the module, so that pickles and docs name no private path."""
    if isinstance(thing, type):  # typing would look a class's annotations up in the new module
        thing.__annotations__ = inspect.get_annotations(thing, eval_str=True)
    thing.__module__ = "secant"
    return thing
