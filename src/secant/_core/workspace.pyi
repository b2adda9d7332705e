from secant._core.points import Points

class Workspace(Points):
    whole_gram: bool
    weighs_pairs: bool
    mixes_pairs: bool
    max_step: float
    f: float
    g_max: float
    g_norm: float
    unit: float
    has_yg: bool
    lowest_f: float
    noise: float
    best_f: float
    best_g_max: float
    left_best: bool
    t: float
    slope: float
    step_norm: float
    x_norm: float
    breakpoint: float
    penalty: float
    penalty_change: float
    stuck: bool
    measured: bool
    trial_f: float
    trial_slope: float
    sy: float
    y_norm: float
    pair_gamma: float
    weighted_gamma: float
    diagonal_gain: float
    previous_sy: float
    s_overlap: float
    y_overlap: float
    kept_f: float
    kept_slope: float
    kept_step_norm: float
    request: float
    def newton_step(self, t: float) -> None: ...
    def place(self, t: float) -> None: ...
    def stay(self) -> None: ...
    def note(self, f: float) -> None: ...
    def measure(self, f: float, g: object) -> bool: ...
    def keep_trial(self) -> None: ...
    def restore_trial(self) -> None: ...
    def accept(self) -> None: ...
    def remember(self, y_scale: float = ..., s_mix: float = ..., y_mix: float = ...) -> None: ...
    def adapt_diagonal(
        self, window: float, floor: float, boldness: float, dimension: float
    ) -> None: ...
    def weighted_yy(self, i: int) -> float: ...
    def fit_diagonal(self, least_denominator: float) -> tuple[float, float]: ...
    def nudge(self, reach: float, least: float, gtol: float) -> float: ...
    def sift(self) -> float: ...
    def largest(self, value: float) -> float: ...
