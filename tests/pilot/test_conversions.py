"""Poses to each vehicle's coordinates, and actions to physical units."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mavp_gym.pilot.commands import Units
from mavp_gym.pilot.markers import build_explain, has_heading


def units_of(name):
    env = gym.make(f"MAVP{name}-v0").unwrapped
    return Units(env.task.vehicle, env.config)


@pytest.mark.parametrize("name", ["Delivery", "DeliveryCrazyflie", "Tunnel", "Waypoints"])
def test_a_pose_gives_what_the_filters_would_measure(name):
    env, rng = gym.make(f"MAVP{name}-v0").unwrapped, np.random.default_rng(0)
    vehicle, explain = env.task.vehicle(), build_explain(env.task.vehicle)
    env.reset(seed=0)
    first, action = env.snapshot(), rng.uniform(-0.2, 0.2, env.action_space.shape)
    for _ in range(5):
        env.step(action)
    now, params = env.snapshot(), ca.DM(vehicle.params.pack(env.config.vehicle))
    # Turning about the thrust axis changes nothing for a model without a heading.
    turn = Rotation.from_euler("z", 0 if has_heading(env.task.vehicle) else 2.0).as_matrix()
    explained = explain(
        first.state, params, np.r_[now.quad_position, now.load_position, *now.quad_rotation @ turn]
    )
    assert np.abs(now.quad_rotation - first.quad_rotation).max() > 0.01
    for spec in vehicle.filters():
        found, true = (
            ca.evalf(
                ca.vertcat(*spec.measure(vehicle.state.split(ca.SX(state)), vehicle.params.split(params)))
            )
            for state in (explained, ca.DM(now.state))
        )
        assert found.full() == pytest.approx(true.full(), abs=1e-5)


def test_commands_are_in_si_units():
    tilt = np.radians(15)
    assert units_of("Delivery").to_values([1, -0.5, 0.3], 0) == pytest.approx(
        {"pitch": tilt, "roll": -tilt / 2, "climb": 0.3}
    )
    slack = gym.make("MAVPWaypoints-v0").unwrapped.config.vehicle
    least, most, *hover = units_of("Waypoints").to_values([-1, 1, 0, 0], 0).values()
    assert (least, most) == pytest.approx((slack.min_thrust, slack.max_thrust))
    assert hover == pytest.approx([(slack.quad_mass + slack.gripper_mass + slack.load_mass) * 9.81 / 4] * 2)


@pytest.mark.parametrize("heading", [0.4, np.pi / 2, -3])
def test_a_yawed_drone_is_commanded_to_the_same_thrust_axis(heading):
    units, action = units_of("DeliveryCrazyflie"), np.array([0.9, -0.6, 0.2])
    axes = [
        Rotation.from_euler("ZYX", [yaw, values["pitch"], values["roll"]]).apply([0, 0, 1])
        for yaw in (0, heading)
        for values in [units.to_values(action, yaw)]
    ]
    assert axes[1] == pytest.approx(axes[0]) and axes[0][0] > 0 and axes[0][1] > 0
    assert units.to_action(units.to_values(action, heading), heading) == pytest.approx(action)
