"""The caller's callables, as one function that evaluates a run's trial and tells it."""

from __future__ import annotations

import types
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from secant._arrays import Shape, Vector, as_value, per_variable
from secant._core.compiled import evaluate_trial
from secant._differences import Differences, Level
from secant._run import Run

_LEVELS = {None: Level.FORWARD, False: Level.FORWARD, "2-point": Level.FORWARD}
_LEVELS["3-point"] = Level.CENTRAL


@dataclass(frozen=True)
class GivenSteps:
    """A `jac` that asks for forward differences with SciPy's `eps` or `finite_diff_rel_step`."""

    absolute: Any = None
    relative: Any = None


def split_pair(answer: Any) -> tuple[Any, Any]:
    try:
        f, g = answer
    except (TypeError, ValueError):
        raise TypeError(
            f"with jac=True, fun must return (f, g), not {answer!r:.60}; "
            "return both, or leave jac out"
        ) from None
    return f, g


class Objective:
    """`evaluate()` gives f at the run's trial, and g or a function that computes it."""

    def __init__(self, fun: Any, args: Any, jac: Any) -> None:
        self.fun, self.jac = fun, jac
        self.args = args if isinstance(args, tuple) else (args,)
        self.compiled = None
        if not isinstance(fun, types.FunctionType):
            from secant._compiled import read_compiled

            self.compiled = read_compiled(fun, self.args)
        if self.compiled:
            if jac is not None and jac is not True:
                raise ValueError("a compiled fun writes its own gradient, so leave jac out")
        elif not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        named = isinstance(jac, (str, bool, type(None))) and jac in _LEVELS
        self.by_differences = not self.compiled and (named or isinstance(jac, GivenSteps))
        if not (self.compiled or self.by_differences or jac is True or callable(jac)):
            raise ValueError(
                f"jac must be True, a callable, None, '2-point' or '3-point', not {jac!r:.60}"
            )

    def bind(self, run: Run) -> Callable[[], tuple[Any, Any]]:
        """A function that evaluates the run's trial."""
        fun, args, jac, compiled, work = self.fun, self.args, self.jac, self.compiled, run.work

        def compiled_pair() -> tuple[Any, Any]:
            assert compiled is not None
            run.asked = True
            return evaluate_trial(compiled.function, compiled.data, work), work.g_trial

        def pair() -> tuple[Any, Any]:
            answer = fun(run.ask(), *args)
            return answer if type(answer) is tuple and len(answer) == 2 else split_pair(answer)

        def separate() -> tuple[Any, Any]:
            return fun(run.ask(), *args), lambda: jac(work.hand_out(), *args)

        def differenced() -> tuple[Any, Any]:
            f = as_value(fun(run.ask(), *args))
            return f, lambda: differences.gradient(f)

        if compiled:
            work.makes_copies = False
            work.release_copies()
            return compiled_pair
        if self.by_differences:
            run.differences = differences = self._differences(run)
            run.set_limits(run.limits)
            return differenced
        return pair if jac is True else separate

    def value(self, x: Vector, shape: Shape) -> float:
        """f alone, at a point that `fun` may keep."""
        answer = self.fun(x.reshape(shape), *self.args)
        return as_value(split_pair(answer)[0] if self.jac is True else answer)

    def _differences(self, run: Run) -> Differences:
        shape, budget = run.work.shape, run.limits.max_evaluations

        def value(x: Vector) -> float:
            return self.value(x, shape)

        if not isinstance(self.jac, GivenSteps):
            return Differences(value, run.work, _LEVELS[self.jac], budget)
        absolute, relative = (
            None if steps is None else abs(per_variable(name, steps, shape))
            for name, steps in (("eps", self.jac.absolute), ("rel_step", self.jac.relative))
        )
        return Differences(value, run.work, Level.FORWARD, budget, absolute, relative)
