from collections.abc import Callable

from secant._core.history import History
from secant._core.storage import Shape, Vector
from secant._core.sweeper import Sweeper

class Points(Sweeper):
    shape: Shape
    x: Vector
    g: Vector
    x_trial: Vector
    g_trial: Vector
    d: Vector
    lower: Vector | None
    upper: Vector | None
    l1: Vector | None
    x_best: Vector  # once `add_best` has been called
    g_best: Vector
    x_kept: Vector | None
    g_kept: Vector | None
    makes_copies: bool
    def __init__(
        self,
        shape: Shape,
        history: History,
        isa: int,
        threads: int,
        reduction: Callable[[Vector], None] | None,
    ) -> None: ...
    def add_box(self, with_l1: bool) -> None: ...
    def add_best(self) -> None: ...
    def add_kept(self) -> None: ...
    def hand_out(self) -> Vector: ...
    def release_copies(self) -> None: ...
    def settle(self) -> None: ...
