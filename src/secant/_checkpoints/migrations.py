"""From each format version to the next. A migration is a pure function of what was read.

It gets the header and the short arrays. The long ones are read afterwards, straight into the run.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from secant._base.arrays import Vector
from secant._checkpoints.schema import VERSION, conform


class Contents(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, Vector]


def _take(source: dict[str, Any], same: str = "", **renamed: str) -> dict[str, Any]:
    return {key: source[key] for key in same.split()} | {k: source[v] for k, v in renamed.items()}


def _h0_kind_in_1(header: dict[str, Any]) -> str:
    history = header["history"]
    own = "learned" if history["has_moments"] else "fitted" if history["has_diagonal"] else None
    return str(header["layout"]["preconditioner"] or own or "identity")


def _from_1_to_2(old: Contents) -> Contents:
    """The scalars go into records, H₀ gets its own, and `auto` gets parameters."""
    header = old.header
    layout, run, work, history = (header[k] for k in ("layout", "run", "workspace", "history"))
    h0 = _take(
        history,
        "gamma hidden_gamma s_mass y_mass",
        uses_diagonal="use_diagonal",
        hidden_uses_diagonal="hidden_use_diagonal",
    )
    if layout["method"] == "auto":
        layout = layout | {"parameters": {"diagonal": True}}
        h0 |= _take(run["method"], "score bar window")
    step = "t slope breakpoint penalty penalty_change stuck"
    new = {
        **_take(header, "limits differences has_kept trace_length parts"),
        "layout": layout,
        "loop": _take(run, "placed asked busy"),
        "counts": _take(run, "nit nfev njev trials"),
        "method": run["method"],
        "verdict": _take(run, "status phase first_g_max decrease watch probe"),
        "workspace": {
            "point": _take(work, "f g_max g_norm noise", g_unit="unit"),
            "step": _take(work, step, length="step_norm", origin_norm="x_norm"),
            "best": _take(work, "lowest_f", apart="left_best", f="best_f", g_max="best_g_max"),
            "kept": _take(work, f="kept_f", slope="kept_slope", length="kept_step_norm"),
        },
        "history": _take(history, "count hidden complete") | _take(work, "has_yg"),
        "h0_kind": _h0_kind_in_1(header),
        "h0": h0,
    }
    return Contents(new, old.arrays)


# By the version that each one reads.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {1: _from_1_to_2}


def upgrade(contents: Contents, version: int) -> Contents:
    """Contents of any version as those of the present one, checked at every step."""
    while True:
        contents = Contents(conform(contents.header, version), contents.arrays)
        if version == VERSION:
            return contents
        contents, version = MIGRATIONS[version](contents), version + 1
