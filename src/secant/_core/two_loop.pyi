from secant._core.storage import Vector
from secant._core.sweeper import Sweeper

def apply_inverse(sweeper: Sweeper, v: Vector) -> Vector: ...
