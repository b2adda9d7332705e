"""Copies an object's state to and from the plain data that JSON can hold."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

# Field metadata for what is rebuilt, not restored.
UNSAVED = {"saved": False}


def _saved_fields(holder: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(holder) if f.metadata.get("saved", True)]


def export_state(holder: Any, names: Iterable[str] | None = None) -> dict[str, Any]:
    """The named attributes, by default a dataclass's saved fields."""
    values = {name: getattr(holder, name) for name in names or _saved_fields(holder)}
    return {
        name: export_state(value) if dataclasses.is_dataclass(value) else value
        for name, value in values.items()
    }


def import_state(holder: Any, state: dict[str, Any], names: Iterable[str] | None = None) -> None:
    """The reverse of `export_state`. Each value must have the type of the one that it replaces."""
    for name in names or _saved_fields(holder):
        old, new = getattr(holder, name), state[name]
        if dataclasses.is_dataclass(old):
            import_state(old, new)
        elif isinstance(old, list):
            setattr(holder, name, [float(item) for item in new])
        elif isinstance(old, type(new)) or (isinstance(old, float) and isinstance(new, int)):
            setattr(holder, name, type(old)(new))
        else:
            raise TypeError(f"its {name} is {new!r:.40}")
