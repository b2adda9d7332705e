from secant._core.model import Model

class BfgsModel(Model):
    def step(self, curvature: float, radius: float) -> float: ...
