"""The sweeps of obstacle sizes in `mavp reproduce potdar`."""

import numpy as np
import pytest

from mavp_gym.evaluation import record_flight
from mavp_gym.experts import make_expert
from mavp_gym.scripts.reproductions import potdar_sizes

pytestmark = pytest.mark.slow


def test_the_papers_obstacles_start_in_the_room_and_keep_a_velocity_of_at_most_1():
    env = potdar_sizes.constant_velocity_scene(8, (0.4, 1.8), 0)
    places = record_flight(env, make_expert(env, name="hover"), 0).series("humans")[:, :, :2]
    velocities = np.diff(places, axis=0) / env.config.control_period
    assert places.shape[1] == 8 and (abs(places[0]) <= [3, 1.5]).all()
    assert np.ptp(velocities, axis=0) == pytest.approx(0, abs=1e-6)
    assert np.linalg.norm(velocities, axis=2).max() <= 1


def test_the_sweep_tells_sizes_that_hold_from_those_that_do_not():
    table = potdar_sizes.moving_obstacles([(0.4, 1.8), (1.4, 2.6)], [8], range(3))
    assert [row[-1] for row in table.rows] == ["yes", "no"]
    assert "holds for: 0.4 x 1.8." in table.note
