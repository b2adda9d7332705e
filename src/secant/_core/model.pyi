from secant._core.workspace import Workspace

class Model:
    count: int
    def __init__(self, work: Workspace) -> None: ...
