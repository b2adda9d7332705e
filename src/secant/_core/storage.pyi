from typing import Any

from numpy.typing import DTypeLike, NDArray

def long_rows(
    count: int, n: int, dtype: DTypeLike = ..., padding: float | None = ...
) -> NDArray[Any]: ...

class Handout:
    def __init__(self, shape: tuple[int, ...], n: int) -> None: ...
