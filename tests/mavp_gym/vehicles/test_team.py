"""A team's equations: against mechanics, against the single vehicles, and against PyBullet."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.envs.conformance import vehicle_problems
from mavp_gym.formats import schema
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.quadrotor import Quadrotor
from mavp_gym.vehicles.resting import NO_SURFACE
from mavp_gym.vehicles.team import TeamConfig, team_of

SIZES = (2, 3, 4)
OPEN_ROOM = {"n_humans": 0, "wall": None, "start": [0, 0, 1.5]}
NO_DRAG = {"quad_drag": 0, "load_drag": 0, "load_linear_drag": 0}


def config_of(count, **changes):
    return TeamConfig(**schema.load("team", "vehicles") | {"load_mass": 0.0145 * count} | changes)


def at_rest(vehicle, params, direction=(0, 0, -1)):
    state = vehicle.rest(vehicle.params.split(ca.SX(params)), ca.SX([0, 0, 2]), ca.SX(list(direction)))
    return ca.evalf(state).full().ravel()


def fly(vehicle, state, actions, params, wind=(0, 0), step=0.025):
    """The states, with a row for each step."""
    arguments = vehicle.step_symbols()
    advance = ca.Function("step", arguments, [vehicle.step(*arguments)])
    return advance.mapaccum(len(actions))(state, np.transpose(actions), params, wind, step).full().T


@pytest.mark.parametrize("count", SIZES)
def test_it_hovers_and_is_its_own_mirror_image(count):
    assert list(vehicle_problems(team_of(count)(), config_of(count))) == []


@pytest.mark.parametrize("count", SIZES)
def test_the_resting_tensions_are_those_of_statics(count):
    vehicle = team_of(count)()
    config = config_of(count)
    params = vehicle.params.pack(config)
    x = vehicle.state.split(ca.SX(at_rest(vehicle, params)))
    tensions = ca.evalf(vehicle.tensions(x, vehicle.params.split(ca.SX(params)), ca.DM.zeros(3)))
    share = config.load_mass * GRAVITY / count
    np.testing.assert_allclose(tensions, share / np.cos(np.radians(config.formation_deg)), rtol=1e-9)


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("seed", range(4))
def test_without_thrust_energy_never_rises_through_slack_and_snap(count, seed):
    vehicle = team_of(count)()
    config = config_of(count, **NO_DRAG)
    params = vehicle.params.pack(config)
    layout = vehicle.state
    random = np.random.default_rng(seed)
    state = at_rest(vehicle, params)
    state[layout["drone_velocities"]] = random.normal(0, 1.5, 3 * count)
    state[layout["load_velocity"]] = [0, 0, 3]
    state[layout["autopilots"]] = np.tile([0, 0, 0, 0, -1], count)
    hover, span = (
        ca.evalf(each).full().ravel() for each in vehicle.input_map(vehicle.params.split(ca.SX(params)))
    )
    states = np.vstack([state, fly(vehicle, state, np.tile(-hover / span, (120, 1)), params)])

    def bodies(drones, load):
        return np.c_[states[:, layout[drones]], states[:, layout[load]]].reshape(len(states), -1, 3)

    positions = bodies("drone_positions", "load_position")
    velocities = bodies("drone_velocities", "load_velocity")
    masses = np.r_[np.full(count, config.quad_mass), config.load_mass]
    energy = (0.5 * (velocities**2).sum(axis=2) + GRAVITY * positions[..., 2]) @ masses
    assert np.diff(energy).max() < 1e-6 * energy[0]  # RK4's error
    momentum = masses @ velocities
    fallen = np.outer(0.025 * np.arange(len(states)), [0, 0, -GRAVITY * masses.sum()])
    np.testing.assert_allclose(momentum, momentum[0] + fallen, atol=1e-9)
    slack = config.cable_length - np.linalg.norm(positions[:, :-1] - positions[:, -1:], axis=2)
    assert slack.min() > -0.005 and slack.max() > 0.1
    snapped = (slack[:-1] > 0.005) & (slack[1:] < 1e-4)
    assert snapped.any() and energy[-1] < energy[0] - 0.01


def test_with_one_drone_the_rates_are_the_crazyflies():
    team = team_of(1)()
    single = Crazyflie()
    params = team.params.pack(config_of(1))
    state = at_rest(team, params, (0.48, 0.36, -0.8))
    state[team.state["drone_velocities"]] = [0.5, -0.2, 0.1]
    state[team.state["load_velocity"]] = np.add([0.5, -0.2, 0.1], np.cross([0.48, 0.36, -0.8], [1, 0.5, 0]))
    state[team.state["autopilots"]] = [0.1, -0.4, 0.2, 0.3, 0.05]
    action = ca.SX([0.3, -0.6, 0.4])
    wind = ca.SX([1, -2])
    ours = ca.evalf(team.flow(action, ca.SX(params), wind)(ca.SX(state)))
    theirs = ca.evalf(single.flow(action, ca.SX(params[:-1]), wind)(ca.SX(state[:-1])))
    np.testing.assert_allclose(ours[:-1], theirs, atol=1e-9)


def test_with_one_drone_a_flight_through_slack_and_snap_is_the_quadrotors():
    team = team_of(1)()
    single = Quadrotor()
    params = team.params.pack(config_of(1, max_thrust=1.0))
    state = at_rest(team, params, (0.96, 0, -0.28))
    state[team.state["load_velocity"]] = [0.84, 0, 2.88]
    actions = np.repeat([[0.5, 0.2, 1], [-1, 0, -1], [0, 0.3, 1]], 30, axis=0)
    ours = fly(team, state, actions, params, (1, 0))
    theirs = fly(single, [*state, NO_SURFACE, 0], actions, params, (1, 0))
    assert (0.6 - np.linalg.norm(ours[:, :3] - ours[:, 6:9], axis=1)).max() > 0.05
    np.testing.assert_allclose(ours, theirs[:, :-2], atol=1e-9)


@pytest.mark.parametrize("count", [3, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 4))])
def test_a_gentle_input_of_two_seconds_agrees_with_pybullet(count):
    pytest.importorskip("pybullet")
    flights = []
    for backend in ("native", "pybullet"):
        env = gym.make("MAVPTeam-v0", n_drones=count, backend=backend, wind={"speed": 1}, **OPEN_ROOM)
        env.reset(seed=0)
        actions = 0.15 * np.sin(0.15 * np.arange(40)[:, None] + np.arange(3 * count))
        seen = env.unwrapped.layout.view(np.array([env.step(action)[0] for action in actions]))
        flights.append(np.c_[seen["drone_positions"], seen["load_position"]].reshape(40, -1, 3))
    assert np.linalg.norm(flights[0][-1] - flights[0][0], axis=1).min() > 0.1
    assert np.linalg.norm(flights[0] - flights[1], axis=2).max() < 0.02
