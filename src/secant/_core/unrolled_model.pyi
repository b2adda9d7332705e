from secant._core.model import Model

class UnrolledModel(Model):
    predicted: float
    on_boundary: bool
    def step(self, curvature: float, radius: float, tolerance: float) -> None: ...
