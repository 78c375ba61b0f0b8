"""The plot and the log of a flight show why it failed."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.evaluation import record_flight
from mavp_gym.rendering.plots import plot_trajectory
from tests.mavp_gym.sim.test_failures import FORWARDS, ROD, SCENE, SHELF, Steady

# They pass the drone long before it crashes.
PASSER_BY = {"walkers": [{"path": [[-1.2, 1], [-1.2, 3]], "speed": 0.5}, {"path": [[2, -1]], "speed": 0}]}


@pytest.mark.parametrize(
    ("scene", "action", "place"),
    [
        ({"boxes": [SHELF]}, FORWARDS, [-0.1, 0, 1.5]),
        ({"boxes": [ROD]}, FORWARDS, [0, 0, 1.1]),
        ({"solid_room": True}, [0, 0.3, 0], [-2, -1.5, 1.5]),
    ],
)
def test_the_plot_of_a_crash_shows_the_crash(scene, action, place):
    env = gym.make("MAVPHumans-v0", **SCENE | PASSER_BY | scene)
    flight = record_flight(env, Steady(action), 0)
    above, side = plot_trajectory(flight.snapshots, flight.config, failure=flight.failure).axes
    for axes, plane in ((above, [0, 1]), (side, [0, 2])):
        (mark,) = [line for line in axes.lines if line.get_marker() == "X"]
        assert mark.get_xydata()[0] == pytest.approx(np.array(place)[plane], abs=0.08)
    last = flight.snapshots[-1]
    drawn = {
        name: [each for each in above.patches if each.get_label().startswith(name)]
        for name in ("drone", "people")
    }
    assert drawn["drone"][0].center == pytest.approx(last.quad_position[:2])
    assert drawn["people"][0].get_center() == pytest.approx(last.humans[0, :2])
    assert flight.failure["hit"] in above.get_title()


def test_the_log_has_the_people_clearances_rewards_and_estimates():
    env = gym.make("MAVPHumans-v0", **SCENE | PASSER_BY, boxes=[SHELF], sensing="estimated")
    columns = record_flight(env, Steady(FORWARDS), 0).columns()
    observation, info = env.reset(seed=0)
    reward = np.nan
    for row in range(len(columns["time_s"])):
        seen = env.unwrapped.layout.view(observation)
        assert columns["estimated_load_velocity_x_m_s"][row] == seen["load_velocity"][0]
        assert columns["clearance_m"][row] == info["clearance"]
        assert columns["reward"][row] == pytest.approx(reward, nan_ok=True)
        observation, reward, *_, info = env.step(FORWARDS)
    assert columns["cost"][1:].tolist() == [0] * (row - 1) + [1]
    assert columns["person_0_y_m"] == pytest.approx(1 + 0.5 * columns["time_s"])
    assert columns["person_1_x_m"] == pytest.approx(2)
    assert 0 < np.abs(columns["estimated_person_0_y_m"] - columns["person_0_y_m"]).max() < 0.1
