"""An arctangent for the simulator's every step. Unlike the C library's, several of it can run at once."""

import math

from mavp_gym.compiled.jit import inline

HALVINGS = 3  # of the angle
TERMS = 11  # of the series, which is then exact to rounding


@inline
def angle_from_axis(across: float, along: float) -> float:
    """`atan2(across, along)` in rad, which is quick within a quarter turn of the axis."""
    if along <= 0.0:
        return math.atan2(across, along)
    for _ in range(HALVINGS):
        along += math.sqrt(across * across + along * along)
    tangent = across / along
    series = 0.0
    for k in range(TERMS - 1, -1, -1):
        series = 1.0 / (2 * k + 1) - tangent * tangent * series
    return 2**HALVINGS * tangent * series
