"""Run the JAX and PyTorch examples, and check their fits and the types that the two return.

Neither library is a dependency. One that is missing is reported, and the exit code is then 1.
"""

from __future__ import annotations

import argparse
import importlib.util
import runpy
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import secant

EXAMPLES = Path(__file__).parent.parent / "examples"

# A label, a result, its distance from the right answer, and the greatest distance allowed.
Check = tuple[str, secant.Result, float, float]


def _bowl(x: Any) -> Any:
    """Written with operators alone, so that it serves either library."""
    return ((x - 2) ** 2 + (x - 2) ** 4).sum()


def _type_checks(label: str, x0: Any, f: Callable, g: Callable) -> Iterator[Check]:
    for form, fun, jac in (
        ("jac=True", lambda x: (f(x), g(x)), True),
        ("separate jac", f, g),
        ("differences", f, None),
    ):
        result = secant.minimize(fun, x0, jac=jac)
        yield f"{label}, {form}", result, abs(result.x - 2).max(), 1e-3


def check_jax() -> Iterator[Check]:
    import jax

    example = runpy.run_path(str(EXAMPLES / "fit_jax.py"))
    result = example["result"]
    yield "fit_jax.py", result, np.abs(result.x - example["TRUTH"]).max(), 0.05
    for dtype in ("float32", "float64"):

        def f(x: Any, dtype: str = dtype) -> Any:
            return _bowl(jax.numpy.asarray(x, dtype))

        def g(x: Any, dtype: str = dtype) -> Any:
            return jax.grad(_bowl)(jax.numpy.asarray(x, dtype))

        yield from _type_checks(
            f"JAX {dtype}", jax.numpy.arange(6, dtype=dtype).reshape(2, 3), f, g
        )


def check_torch() -> Iterator[Check]:
    import torch

    example = runpy.run_path(str(EXAMPLES / "fit_torch.py"))
    yield "fit_torch.py", example["result"], example["error"], 0.05
    for dtype in (torch.float32, torch.float64):

        def f(x: Any, dtype: Any = dtype) -> Any:
            return _bowl(torch.tensor(x, dtype=dtype, requires_grad=True))

        def g(x: Any, dtype: Any = dtype) -> Any:
            leaf = torch.tensor(x, dtype=dtype, requires_grad=True)
            return torch.autograd.grad(_bowl(leaf), leaf, create_graph=True)[0]

        x0 = torch.arange(6, dtype=dtype).reshape(2, 3).requires_grad_()
        yield from _type_checks(str(dtype), x0, f, g)


def main() -> int:
    argparse.ArgumentParser(prog="python -m bench.clients", description=__doc__).parse_args()
    verdicts = []
    for package, checks in (("jax", check_jax), ("torch", check_torch)):
        if importlib.util.find_spec(package) is None:
            print(f"NOT RUN {package} is missing: pip install {package}")
            verdicts.append(False)
            continue
        for label, result, distance, allowed in checks():
            verdicts.append(result.success and distance <= allowed)
            print(
                f"{'ok' if verdicts[-1] else 'FAILED':<7} {label:<28} {result.status.name:<17} "
                f"{result.nfev:>5} evaluations, {distance:.1e} from the answer"
            )
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
