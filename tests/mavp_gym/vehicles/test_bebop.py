"""The Bebop against an independent derivation, conservation laws and the identified gains."""

import json

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.bebop import Bebop
from tests.paths import DATA

FLIGHTS = json.loads((DATA / "bebop.json").read_text())
OPEN_AIR = {"n_humans": 0, "room": [400, 400, 400], "start": [0, 0, 200], "time_limit": 100}


def fly(actions, options=None, seed=0, **config):
    env = gym.make("MAVPHumans-v0", **(OPEN_AIR | config)).unwrapped
    env.reset(seed=seed, options=options)
    snapshots = [env.snapshot()]
    for action in actions:
        env.step(action)
        snapshots.append(env.snapshot())
    return snapshots


def series(snapshots, name):
    return np.array([getattr(snapshot, name) for snapshot in snapshots])


@pytest.mark.parametrize("name", FLIGHTS)
def test_matches_the_reference_flights(name):
    flight = FLIGHTS[name]
    flown = fly(flight["actions"], {"quad_position": flight["start_quad_position"]})[1:]
    assert np.abs(series(flown, "quad_position") - flight["quad_position"]).max() < 0.003
    assert np.abs(series(flown, "load_position") - flight["load_position"]).max() < 0.003


@pytest.mark.parametrize("seed", range(4))
def test_energy_and_momentum_are_conserved_without_drag(seed):
    vehicle = {"quad_drag": 0, "load_drag": 0, "load_mass": 0.2}
    flown = fly(np.zeros((400, 3)), seed=seed, vehicle=vehicle, initial_swing_deg=80)
    kinetic = sum(
        m * (series(flown, f"{b}_velocity") ** 2).sum(1) / 2 for m, b in ((0.5, "quad"), (0.2, "load"))
    )
    # The hover thrust is constant, and so has a potential: it cancels all weight at the quadrotor's height.
    potential = 0.2 * GRAVITY * (series(flown, "load_position") - series(flown, "quad_position"))[:, 2]
    assert kinetic.max() > 0.01
    assert np.ptp(kinetic + potential) < 1e-3 * kinetic.max()
    momentum = 0.5 * series(flown, "quad_velocity") + 0.2 * series(flown, "load_velocity")
    assert np.abs(momentum).max() < 1e-10


def test_small_swings_have_the_closed_form_period():
    vehicle = {"quad_drag": 0, "load_drag": 0, "load_mass": 0.2}
    flown = fly(np.zeros((600, 3)), vehicle=vehicle, initial_swing_deg=2)
    offset = (series(flown, "load_position") - series(flown, "quad_position"))[:, 0]
    crossings = np.flatnonzero(np.diff(np.sign(offset))) * 0.05
    period = 2 * np.pi * np.sqrt(0.77 * 0.5 / (0.7 * GRAVITY))
    assert 2 * np.diff(crossings).mean() == pytest.approx(period, rel=0.005)


def test_pitch_and_roll_settle_at_the_corrected_gains_and_directions():
    last = fly([[0.5, 0.5, 0]] * 100)[-1]
    thrust_axis = last.quad_rotation[:, 2]
    pitch = np.arctan2(thrust_axis[0], thrust_axis[2])
    roll = -np.arcsin(thrust_axis[1])
    assert np.array([pitch, roll]) / np.radians(7.5) == pytest.approx([0.918, 0.922], abs=0.002)
    assert last.quad_velocity[0] > 1 and last.quad_velocity[1] < -1


@pytest.mark.parametrize("load_mass", [0.011, 0.2])
def test_a_steady_climb_keeps_its_rate(load_mass):
    flown = fly([[0, 0, 1]] * 400, {"quad_position": [0, 0, 100]}, vehicle={"load_mass": load_mass})
    assert flown[60].quad_velocity[2] == pytest.approx(0.998, abs=0.01)
    # The printed coefficients are rounded, which leaves a steady force of under a millinewton.
    assert flown[400].quad_velocity[2] > 0.96


@pytest.mark.parametrize(
    "config", [{"vehicle": {"load_mass": m}} for m in (0.0055, 0.022)] + [{"randomize": {"load_mass": 0.5}}]
)
def test_zero_action_hovers_whatever_the_load(config):
    flown = fly(np.zeros((100, 3)), {"quad_position": [0, 0, 2]}, **config)
    assert flown[-1].quad_position == pytest.approx([0, 0, 2], abs=1e-9)


def test_a_load_that_cannot_be_lifted_is_refused():
    with pytest.raises(mavp_gym.ConfigError, match="cannot lift"):
        gym.make("MAVPHumans-v0", vehicle={"load_mass": 2})
    with pytest.raises(mavp_gym.ConfigError, match="cannot lift"):
        gym.make("MAVPHumans-v0", vehicle={"load_mass": 0.4}, randomize={"load_mass": 0.5})


def test_the_cable_keeps_its_length_through_whole_loops():
    vehicle = Bebop()
    symbols = vehicle.step_symbols()
    step = ca.Function("step", symbols, [vehicle.step(*symbols)])
    params = vehicle.params.pack(gym.make("MAVPHumans-v0").unwrapped.config.vehicle)
    state = vehicle.state.join(load_position=ca.DM([0, 0, -0.77]), load_velocity=ca.DM([0, 8, 0]))
    heights = []
    state = ca.evalf(state)
    for _ in range(100):
        state = step(state, [0, 0, 0], params, [0, 0], 0.025)
        x = vehicle.state.split(state.full()[:, 0])
        assert np.linalg.norm(x.load_position - x.quad_position) == pytest.approx(0.77, abs=1e-9)
        heights.append((x.load_position - x.quad_position)[2])
    assert max(heights) > 0.7


@pytest.mark.parametrize("lag", [0.05, 0.125, 0.35])
def test_lag_is_the_same_flight_later(lag):
    actions = np.random.default_rng(0).uniform(-1, 1, (30, 3))
    options = {"quad_position": [0, 0, 2]}
    late = fly(actions, options, lag=lag)
    delayed = np.r_[np.zeros((round(lag / 0.025), 3)), np.repeat(actions, 2, axis=0)][:60]
    prompt = fly(delayed, options, control_period=0.025)
    assert series(late, "state") == pytest.approx(series(prompt, "state")[::2], abs=1e-9)


def test_a_hovering_drone_ends_up_drifting_with_the_wind():
    last = fly(np.zeros((400, 3)), wind={"speed": 2, "direction_deg": 90}, vehicle={"load_drag": 0})[-1]
    assert last.quad_velocity[:2] == pytest.approx([0, 2], abs=0.02)


def test_gusts_have_the_configured_spread_and_memory():
    wind = series(fly(np.zeros((8000, 3)), wind={"gust": 0.7, "gust_time": 0.5}), "wind")
    assert wind.std() == pytest.approx(0.7, rel=0.08)
    assert np.corrcoef(wind[10:].ravel(), wind[:-10].ravel())[0, 1] == pytest.approx(np.exp(-1), abs=0.07)


def test_randomisation_spans_its_range_and_leaves_the_rest_alone():
    envs = gym.make_vec("MAVPHumans-v0", 200, randomize={"cable_length": 0.2, "quad_drag": 0.5})
    plain = gym.make_vec("MAVPHumans-v0", 200)
    envs.reset(seed=0), plain.reset(seed=0)
    snapshots = [envs.snapshot(i) for i in range(200)]
    lengths = np.linalg.norm(series(snapshots, "load_position") - series(snapshots, "quad_position"), axis=1)
    assert lengths == pytest.approx([snapshot.params["cable_length"] for snapshot in snapshots])
    assert 0.8 <= lengths.min() / 0.77 < 0.82 and 1.18 < lengths.max() / 0.77 <= 1.2
    assert {float(snapshot.params["quad_mass"]) for snapshot in snapshots} == {0.5}
    assert np.array_equal(snapshots[7].humans, plain.snapshot(7).humans)
