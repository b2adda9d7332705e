"""Convergence plots. matplotlib is an extra, so it is imported only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from secant._base.arrays import Vector
from secant._base.public import public
from secant._run.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Methods often share a path, and a dashed line lets the one beneath it show.
_LINE_STYLES = ("-", "--", "-.", ":")
# Past this ratio of the longest run to the shortest, a linear axis would squash the shortest.
_LINEAR_SPAN = 20


@public
def plot(*results: Result) -> Figure:
    """Draw f and the gradient's max-norm against evaluations, with a line for each result.

    f is measured from the lowest value that any of the results reached. Several jagged gradient
    norms would hide one another, so then each is drawn as its least value so far. A line ends in a
    dot, or at exactly zero in a triangle at the foot of its panel.

    The figure belongs to pyplot and is not shown: call its `savefig`, or `matplotlib.pyplot.show`.
    """
    if not results:
        raise TypeError("plot needs at least one result")
    for result in results:
        if not isinstance(result, Result):
            raise TypeError(
                f"plot takes secant.Result objects, not {type(result).__name__}; "
                "for a list of them, call plot(*results)"
            )
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plotting needs matplotlib: pip install matplotlib") from error

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    traces = [result.trace for result in results]
    counts = [trace["nfev"] for trace in traces]
    lowest = min((trace["fun"].min() for trace in traces if trace.size), default=None)
    _draw(left, counts, [trace["fun"] - (lowest or 0.0) for trace in traces])
    left.set_title("f" if lowest is None else f"f above its lowest value, {lowest:.10g}")
    norms = [trace["grad_norm"] for trace in traces]
    several = len(results) > 1
    _draw(right, counts, [np.minimum.accumulate(norm) for norm in norms] if several else norms)
    right.set_title("max-norm of the gradient" + (", least so far" if several else ""))
    for line, label in zip(left.lines, _labels(results), strict=True):
        line.set_label(label)
    legend = figure.legend(loc="outside right upper", frameon=False, handlelength=3)
    for handle in legend.get_lines():
        handle.set_marker("")
    return figure


def _labels(results: tuple[Result, ...]) -> list[str]:
    """Each method's name, numbered if it repeats, with the ending if that is no success."""
    names = [result.method for result in results]
    labels = []
    for index, result in enumerate(results):
        label = result.method
        if names.count(label) > 1:
            label += f" #{names[: index + 1].count(label)}"
        if not result.success:
            label += f" ({result.status.name.lower().replace('_', ' ')})"
        labels.append(label)
    return labels


def _draw(axes: Axes, counts: list[Any], series: list[Vector]) -> None:
    """A logarithmic axis has no zero, so zero is drawn a decade below everything else."""
    positive = np.concatenate([values[values > 0] for values in series])
    foot = positive.min() / 10 if positive.size else 0.0
    for index, (nfev, values) in enumerate(zip(counts, series, strict=True)):
        axes.plot(
            nfev,
            np.maximum(values, foot),
            linestyle=_LINE_STYLES[index % len(_LINE_STYLES)],
            linewidth=1.3,
            marker="o" if values[-1:].all() else "v",
            markevery=[-1] if values.size else None,
        )
    if positive.size:
        axes.set_yscale("log")
    else:
        axes.set_yticks([0])
    ends = [nfev[-1] for nfev in counts if nfev.size] or [1]
    if max(ends) > _LINEAR_SPAN * min(ends):
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.04 * max(ends) + 1)
        axes.locator_params(axis="x", integer=True, nbins=6)
    axes.set_xlabel("evaluations")
    axes.grid(alpha=0.3)
