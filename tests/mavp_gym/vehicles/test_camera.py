"""The camera drone's equations, paths and flatness, against laws and formulas written apart from them."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import mavp_gym  # noqa: F401
from mavp_gym.sensing.camera import locate_load
from mavp_gym.tasks.paths import path_derivatives
from mavp_gym.vehicles.camera import CAMERA_DRONE as DRONE
from mavp_gym.vehicles.flatness import flat_reference

G = 9.81
QUAD = 0.25
LOAD = 0.075
LENGTH = 0.5
UP = np.array([0.0, 0.0, 1.0])
NO_DRAG = {"quad_drag": 0, "load_drag": 0}


def make(**keywords):
    return gym.make("MAVPTracking-v0", **keywords).unwrapped


def swinging(vehicle=NO_DRAG, **keywords):
    """An environment with room to roam, whose load swings in a circle and whose drone moves."""
    env = make(vehicle=vehicle, room=[400, 400, 400], start=[0, 0, 200], initial_swing_deg=40, **keywords)
    env.reset(seed=3)
    x = DRONE.state.split(env.simulator.episodes["state"][0])
    x.quad_velocity[:] = 0.3, -0.2, 0.1
    x.load_velocity[:] = x.quad_velocity + np.cross([0.5, 1.0, 2.0], x.load_position - x.quad_position)
    env.step(np.zeros(4))
    return env


def momentum(s):
    return QUAD * s.quad_velocity + LOAD * s.load_velocity


def test_hovering_thrust_conserves_momentum_and_energy():
    def invariants(s):
        kinetic = (QUAD * s.quad_velocity @ s.quad_velocity + LOAD * s.load_velocity @ s.load_velocity) / 2
        # A constant upward thrust of the whole weight has a potential too.
        potential = LOAD * G * (s.load_position[2] - s.quad_position[2])
        spin = QUAD * np.cross(s.quad_position, s.quad_velocity) + LOAD * np.cross(
            s.load_position, s.load_velocity
        )
        return kinetic + potential, momentum(s), spin[2]

    env = swinging()
    before = invariants(env.snapshot())
    for _ in range(390):
        env.step(np.zeros(4))
    after = env.snapshot()
    for value, wanted, tolerance in zip(invariants(after), before, (1e-4, 1e-9, 1e-5), strict=True):
        np.testing.assert_allclose(value, wanted, atol=tolerance)
    assert np.linalg.norm(after.load_position - after.quad_position) == pytest.approx(LENGTH, abs=1e-9)


def test_motion_matches_the_papers_equations_on_the_sphere():
    def paper(_, y, thrust, rates):
        velocity = y[3:6]
        cable = y[6:9]
        swing = y[9:12]
        rotation = y[12:].reshape(3, 3)
        force = thrust * rotation[:, 2]
        acceleration = (cable @ force - QUAD * LENGTH * swing @ swing) * cable / (QUAD + LOAD) - G * UP
        turning = np.cross(cable, np.cross(cable, force)) / (QUAD * LENGTH) - swing @ swing * cable
        return np.r_[velocity, acceleration, swing, turning, (rotation @ np.cross(np.eye(3), rates)).ravel()]

    env = swinging()
    rng = np.random.default_rng(0)
    weight = (QUAD + LOAD) * G
    s = env.snapshot()
    cable = (s.load_position - s.quad_position) / LENGTH
    swing = (s.load_velocity - s.quad_velocity) / LENGTH
    y = np.r_[s.load_position, s.load_velocity, cable, swing, s.quad_rotation.ravel()]
    for action in rng.uniform(-0.6, 0.6, (60, 4)):
        inputs = weight + (weight - 0.5) * action[0], action[1:] * [5, 5, 2]
        y = solve_ivp(paper, (0, 0.025), y, args=inputs, rtol=1e-10, atol=1e-10).y[:, -1]
        info = env.step(action)[4]
    s = env.snapshot()
    np.testing.assert_allclose(s.load_position, y[:3], atol=1e-4)
    np.testing.assert_allclose(s.quad_position, y[:3] - LENGTH * y[6:9], atol=1e-4)
    np.testing.assert_allclose(s.quad_rotation.ravel(), y[12:], atol=1e-6)
    tension = LOAD * np.linalg.norm(paper(0, y, *inputs)[3:6] + G * UP)  # eq. 14
    assert info["tension"] == pytest.approx(tension, rel=1e-3)


@pytest.mark.parametrize("load_mass", [LOAD / 2, LOAD * 2])
def test_zero_action_hovers_whatever_the_load(load_mass):
    env = make(vehicle={"load_mass": load_mass})
    env.reset(seed=0, options={"quad_position": [0, 0, 2]})
    for _ in range(100):
        info = env.step(np.zeros(4))[4]
    np.testing.assert_allclose(env.snapshot().load_position, [0, 0, 1.5], atol=1e-9)
    assert info["tension"] == pytest.approx(load_mass * G)


@pytest.mark.parametrize("shape", ["circle", "eight", "random"])
def test_flat_reference_obeys_the_dynamics_with_drag_and_wind(shape):
    env = make(path={"shapes": shape})
    wind = [2.0, -1.0]
    step = 1e-5
    env.reset(seed=1)
    path = env.simulator.episodes["task"]["path"][0]
    params = DRONE.params.pack(env.config.vehicle)
    x = DRONE.state.symbol("x")
    u = ca.SX.sym("u", 4)
    rate = ca.Function("rate", [x, u], [DRONE.flow(u, params, wind)(x)])
    times = np.linspace(0.05, 6, 40)[None]
    before, now, after = (
        flat_reference()(path_derivatives()(path, times + d), params, wind) for d in (-step, 0, step)
    )
    np.testing.assert_allclose((after[0] - before[0]).full() / (2 * step), rate(*now).full(), atol=1e-5)
    assert np.abs(now[1].full()).max() > 0.05


@pytest.mark.parametrize("period", [9, 6, 4])
def test_shipped_circles_are_the_papers(period):
    env = make(config=f"li-circle-{period}")
    env.reset(seed=5)
    np.testing.assert_allclose(env.snapshot().load_position, [1.5, 0, 1], atol=1e-12)
    for _ in range(200):
        observation = env.step(np.zeros(4))[0]
    angles = 2 * np.pi * (5 - 3 / 2 + 0.1 * np.arange(-2, 14)) / period  # the ramp costs half its length
    circle = np.c_[1.5 * np.cos(angles), 1.5 * np.sin(angles), np.ones(16)]
    np.testing.assert_allclose(observation[env.layout["path_position"]], circle.ravel(), atol=1e-6)
    np.testing.assert_allclose(observation[env.layout["goal"]], circle[2], atol=1e-6)
    snap = (2 * np.pi / period) ** 4 * (circle[2] - UP)
    np.testing.assert_allclose(observation[env.layout["goal_snap"]], snap, atol=1e-5)


def test_cone_and_depth_agree_with_the_pinhole_geometry():
    params = DRONE.params.split(DRONE.params.pack(make().config.vehicle))
    x = DRONE.state.symbol("x")
    rng = np.random.default_rng(0)
    inside = 0
    margin = ca.Function("margin", [x], [DRONE.view_margin(DRONE.state.split(x), params)])
    for rotation in Rotation.random(300, rng):
        in_body = rng.normal(size=3) * [0.3, 0.3, 1]
        in_body *= LENGTH / np.linalg.norm(in_body)
        state = np.r_[np.zeros(6), rotation.apply(in_body), np.zeros(3), np.roll(rotation.as_quat(), 1)]
        forward, right, depth = (in_body - [0.04, 0, -0.03]) * [1, -1, -1]
        seen = np.hypot(forward, right) <= depth * np.tan(np.radians(20))  # eq. 15, with the load in front
        assert (float(margin(state)) >= 0) == seen
        if seen:
            inside += 1
            found = locate_load(ca.DM([forward, right]) * 300 / depth, params)
            np.testing.assert_allclose(found.full().ravel(), in_body, atol=1e-12)
    assert 30 < inside < 200
