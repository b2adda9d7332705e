class Point:
    f: float
    g_max: float
    g_norm: float
    g_unit: float
    epsilon: float
    noise: float

class Step:
    t: float
    slope: float
    length: float
    distance: float
    origin_norm: float
    mark: float
    breakpoint: float
    penalty: float
    penalty_change: float
    stuck: bool
    descends: bool

class Trial:
    f: float
    measured: bool
    slope: float
    g_max: float

class Pair:
    sy: float
    y_norm: float
    gamma: float
    weighted_gamma: float
    diagonal_gain: float
    previous_sy: float
    s_overlap: float
    y_overlap: float

class Ahead:
    last: float
    second: float
    third: float
    in_units: bool
    def reset(self, distance: float) -> None: ...

class Best:
    lowest_f: float
    first_f: float
    apart: bool
    f: float
    g_max: float

class Kept:
    f: float
    slope: float
    length: float
    distance: float
