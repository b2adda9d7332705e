from secant._core.model import Model

class RegularisedModel(Model):
    def step(self, curvature: float, mu: float) -> None: ...
