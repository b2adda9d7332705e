"""What a checkpoint holds of a run. docs/checkpoints.md describes it.

Every name that passes through here is part of the file format, the methods' fields included.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secant._arrays import Shape
from secant._layout import Layout
from secant._methods import TABLE
from secant._plain_data import export_state, import_state
from secant._run import Run

_RUN = (
    "status", "phase", "nit", "nfev", "njev", "trials", "first_g_max", "decrease",
    "placed", "asked", "busy", "method", "watch", "probe",
)  # fmt: skip
_WORKSPACE = (
    "f", "g_max", "g_norm", "unit", "has_yg",
    "lowest_f", "noise", "left_best", "best_f", "best_g_max",
    "t", "slope", "step_norm", "x_norm", "breakpoint", "penalty", "penalty_change", "stuck",
    "kept_f", "kept_slope", "kept_step_norm",
)  # fmt: skip
_DIFFERENCES = ("level", "quality")
_PROBLEM = {"lower": "bounds", "upper": "bounds", "l1": "l1"}


def describe_layout(layout: Layout) -> dict[str, Any]:
    return {
        "size": layout.dimension,
        "method": layout.method.name,
        "parameters": dataclasses.asdict(layout.parameters),
        "memory": layout.memory,
        "history_dtype": "float32" if layout.single else "float64",
        "bounds": layout.bounds,
        "l1": layout.l1,
        "preconditioner": layout.preconditioner,
    }


def read_layout(saved: dict[str, Any], shape: Shape) -> Layout:
    method = TABLE[saved["method"]]
    if saved["memory"] < 1:
        raise ValueError("its memory is not positive")
    return Layout(
        shape,
        saved["size"],
        method,
        method.parameter_class(**saved["parameters"]),
        saved["memory"],
        saved["history_dtype"] == "float32",
        saved["bounds"],
        saved["l1"],
        saved["preconditioner"],
    )


def export_scalars(run: Run) -> dict[str, Any]:
    work = run.work
    return {
        "layout": describe_layout(run.layout),
        "limits": dataclasses.asdict(run.limits),
        "run": export_state(run, _RUN),
        "workspace": export_state(work, _WORKSPACE),
        "history": work.history.scalars(),
        "has_kept": work.x_kept is not None,
        "differences": run.differences and export_state(run.differences, _DIFFERENCES),
        "trace_length": len(run.trace),
    }


def import_scalars(run: Run, header: dict[str, Any]) -> None:
    """Afterwards `long_arrays` lists all that the file must fill."""
    work = run.work
    import_state(run, header["run"], _RUN)
    import_state(work, header["workspace"], _WORKSPACE)
    work.history.restore(header["history"])
    work.release_copies()
    if work.left_best:
        work.add_best()
    if header["has_kept"]:
        work.add_kept()
    if run.differences and header["differences"] is not None:
        import_state(run.differences, header["differences"], _DIFFERENCES)


def long_arrays(run: Run) -> dict[str, NDArray[Any]]:
    """Views of this rank's slices."""
    work = run.work
    names = ["x", "g", "x_trial", "d", "x_kept", "g_kept", *_PROBLEM]
    names += ["x_best", "g_best"] if work.left_best else []
    arrays = {name: array for name in names if (array := getattr(work, name)) is not None}
    return arrays | work.history.long_arrays()


def problem_arrays(run: Run) -> dict[str, str]:
    """The long arrays that the caller gave, each with its option's name."""
    fixed = run.layout.preconditioner == "diagonal"
    return _PROBLEM | ({"diagonal": "preconditioner"} if fixed else {})


def short_arrays(run: Run) -> dict[str, NDArray[Any]]:
    return run.work.history.short_arrays() | {"trace": np.array(run.trace, dtype=np.float64)}
