import math

import numpy as np
import pytest

from mavp_gym.compiled.angles import angle_from_axis


def test_the_angle_is_that_of_the_c_library():
    angles = np.r_[0, 1e-12, math.pi / 2, np.linspace(-math.pi, math.pi, 1001)]
    for length in (0.0, 1e-6, 0.75, 1e3):
        for across, along in zip(length * np.sin(angles), length * np.cos(angles), strict=True):
            assert angle_from_axis(across, along) == pytest.approx(math.atan2(across, along), 2e-15, 0)
