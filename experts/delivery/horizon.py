"""The times at which the search compares the drone's paths with people's."""

import numpy as np

STEP = 0.1  # s, of the drone's rollouts
CHECKED = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 22, 24, 26])  # after these steps
N_CHECKS = len(CHECKED)
N_STEPS = int(CHECKED[-1])
TIMES = STEP * CHECKED
SPANS = np.diff(TIMES, prepend=0.0)  # s since the check before
