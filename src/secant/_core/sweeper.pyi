from collections.abc import Callable

from secant._arrays import Vector
from secant._core.history import History

RECORD_MAXIMA: int

def instruction_sets() -> dict[str, int]: ...

class Sweeper:
    history: History
    def __init__(
        self, history: History, isa: int, threads: int, reduction: Callable[[Vector], None] | None
    ) -> None: ...
