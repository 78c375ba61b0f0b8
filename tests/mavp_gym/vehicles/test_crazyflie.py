"""The Crazyflie against closed forms, and its models' stability for all values that a fit can return."""

import itertools

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from scipy import signal

from mavp_gym.formats import schema
from mavp_gym.vehicles.base import GRAVITY, UP, rk4
from mavp_gym.vehicles.crazyflie import Crazyflie

OPEN_AIR = {"n_humans": 0, "room": [400, 400, 400], "start": [0, 0, 200], "initial_swing_deg": 0}
SHIPPED = schema.load("crazyflie", "vehicles")


def fly(actions, **vehicle):
    exact = {"load_mass": 0.005, "cable_length": 0.5}
    env = gym.make("MAVPDeliveryCrazyflie-v0", vehicle=exact | vehicle, **OPEN_AIR).unwrapped
    env.reset(seed=0)
    snapshots = []
    for action in actions:
        env.step(action)
        snapshots.append(env.snapshot())
    return snapshots


def test_the_pitch_is_a_second_order_response():
    flown = fly([[0.5, 0, 0]] * 12, tilt_gain=0.8, tilt_frequency=12, tilt_damping=0.4)
    _, expected = signal.step(([0.8 * 12**2], [1, 2 * 0.4 * 12, 12**2]), T=0.05 * np.arange(13))
    pitch = [np.degrees(np.arcsin(each.quad_rotation[0, 2])) for each in flown]
    assert pitch == pytest.approx(10 * expected[1:], abs=0.01)


def test_the_thrust_is_a_first_order_response():
    flown = fly([[0, 0, 0.5]] * 10, quad_drag=0, load_drag=0, load_linear_drag=0, thrust_time=0.1)
    time = 0.05 * np.arange(1, 11)
    acceleration = 0.5 * (0.57 / 0.037 - GRAVITY)
    expected = acceleration * (time + 0.1 * np.expm1(-time / 0.1))
    assert [each.load_velocity[2] for each in flown] == pytest.approx(expected, abs=1e-4)


def linear_step(rate, duration):
    """From the parameters to the Jacobian of an RK4 step in a hover."""
    vehicle = Crazyflie()
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    still = ca.DM.zeros(3)
    p = vehicle.params.split(params)
    after = rk4(lambda at: rate(vehicle, vehicle.state.split(at), still, p, still), state, duration)
    jacobian = ca.substitute(ca.jacobian(after, state), state, vehicle.rest(p, still, -UP))
    function = ca.Function("step", [params], [jacobian])
    return lambda **values: function([(SHIPPED | values)[name] for name in vehicle.params]).full()


@pytest.mark.parametrize(
    ("rate", "duration"),
    [(Crazyflie.rate, 0.05), (Crazyflie.planning_rate, schema.load("bebop", "experts")["step"])],
    ids=["filters", "expert"],
)
def test_no_response_within_the_configs_bounds_makes_a_step_unstable(rate, duration):
    step = linear_step(rate, duration)
    fields = Crazyflie.config.model_json_schema()["properties"]
    names = "tilt_frequency", "tilt_damping", "thrust_time"
    grids = [np.linspace(fields[name]["minimum"], fields[name]["maximum"], 6) for name in names]
    for values in itertools.product(*grids):
        assert np.abs(np.linalg.eigvals(step(**dict(zip(names, values, strict=True))))).max() < 1.001, values


def test_the_expert_plans_with_the_shipped_responses_unchanged():
    assert np.allclose(linear_step(Crazyflie.planning_rate, 0.1)(), linear_step(Crazyflie.rate, 0.1)())
