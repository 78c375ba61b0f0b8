"""Dividing a time into steps."""

import math

from mavp_gym.compiled.jit import inline

ROUNDING = 1e-9  # of a step


@inline
def count_steps(duration: float, step: float) -> int:
    """How many steps of at most `step` cover a `duration`, in the same unit. Rounding errors add none."""
    return math.ceil(duration / step - ROUNDING)
