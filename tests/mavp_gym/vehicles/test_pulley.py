import json

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from mavp_gym.formats import schema
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.pulley import Pulley, PulleyConfig
from tests.paths import DATA

PULLEY = Pulley()
CONFIG = PulleyConfig(**schema.load("pulley", "vehicles"))
PARAMS = PULLEY.params.pack(CONFIG)
HOVER, SPAN = (part.full().ravel() for part in PULLEY.input_map(PULLEY.params.split(ca.DM(PARAMS))))
SYMBOLS = PULLEY.step_symbols()
STEP = ca.Function("step", SYMBOLS, [PULLEY.step(*SYMBOLS)])
RATE = ca.Function("rate", SYMBOLS[:4], [PULLEY.flow(*SYMBOLS[1:4])(SYMBOLS[0])])
UP = np.array([0, 0, 1.0])
CALM = [0, 0]
REFERENCE = json.loads((DATA / "pulley.json").read_text())


def action(inputs):
    return (np.array(inputs) - HOVER) / SPAN


def moving_state(seed, length=0.5, rate=-0.1):
    rng = np.random.default_rng(seed)
    direction = rng.normal(size=3) - 2 * UP
    direction /= np.linalg.norm(direction)
    swing = np.cross(direction, rng.normal(size=3))
    place, attitude, velocity, spin = rng.uniform(-0.6, 0.6, (4, 3))
    return np.r_[place, direction, attitude, velocity, swing, 3 * spin, length, rate]


def fly(state, inputs, steps, duration=0.02):
    for _ in range(steps):
        state = STEP(state, action(inputs), PARAMS, CALM, duration)
    return state.full().ravel()


def rotation(state):
    return Rotation.from_euler("xyz", PULLEY.state.split(state).attitude)


def totals(state):
    """Energy, momentum, the centre of mass, the angular momentum about it, and the quadrotor's spin."""
    x = PULLEY.state.split(state)
    masses = np.array([CONFIG.quad_mass, CONFIG.load_mass])
    parting = x.cable_rate * x.cable_direction + x.cable_length * np.cross(x.swing_rate, x.cable_direction)
    places = np.array([x.load_position - x.cable_length * x.cable_direction, x.load_position])
    speeds = np.array([x.load_velocity - parting, x.load_velocity])
    spin = CONFIG.inertia * x.body_rates
    center = masses @ places / masses.sum()
    drum = CONFIG.winch_inertia * (x.cable_rate[0] / CONFIG.winch_radius) ** 2
    return {
        "energy": masses @ (GRAVITY * places[:, 2] + (speeds**2).sum(1) / 2)
        + (spin @ x.body_rates + drum) / 2,
        "momentum": masses @ speeds,
        "center": center,
        "orbit": masses @ np.cross(places - center, speeds),
        "spin": rotation(state).apply(spin),
    }


@pytest.mark.parametrize("name", REFERENCE)
def test_environment_matches_the_reference_flights(name):
    case = REFERENCE[name]
    env = gym.make("MAVPTunnel-v0").unwrapped
    start = np.array([-3.2, 0, 2])
    env.reset(seed=0, options={"quad_position": start})
    assert env.config.control_period == case["dt"]
    for k, inputs in enumerate(case["inputs"]):
        env.step(action(inputs))
        for body in ("quad_position", "load_position"):
            moved = getattr(env.snapshot(), body) - start + case["start_quad_position"]
            assert moved == pytest.approx(case[body][k], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_rates_satisfy_the_papers_equations(seed):
    state = moving_state(seed)
    u = np.random.default_rng(seed).uniform(-1, 1, 5)
    x = PULLEY.state.split(state)
    rate = PULLEY.state.split(RATE(state, u, PARAMS, CALM).full().ravel())
    thrust, *moment, torque = HOVER + SPAN * u
    force = thrust * rotation(state).apply(UP)
    p = x.cable_direction
    length = x.cable_length[0]
    quad = CONFIG.quad_mass
    load = CONFIG.load_mass
    radius = CONFIG.winch_radius
    swing = -np.cross(p, force) - 2 * quad * x.cable_rate * x.swing_rate
    assert quad * length * rate.swing_rate == pytest.approx(swing)  # eq. 4
    turning = moment - np.array([torque, 0, 0]) - np.cross(x.body_rates, CONFIG.inertia * x.body_rates)
    assert CONFIG.inertia * rate.body_rates == pytest.approx(turning)  # eq. 5
    d = np.vstack(
        [np.c_[(quad + load) * np.eye(3), -quad * p], np.r_[load * radius * p, CONFIG.winch_inertia / radius]]
    )
    h = np.r_[quad * length * (rate.cable_direction @ rate.cable_direction) * p, 0]
    left = d @ np.r_[rate.load_velocity + GRAVITY * UP, rate.cable_rate] + h
    assert left == pytest.approx(np.r_[(p @ force) * p, torque])  # eq. 6


@pytest.mark.parametrize("seed", range(3))
def test_free_fall_conserves_energy_and_momentum(seed):
    state = moving_state(seed)
    before, after = totals(state), totals(fly(state, np.zeros(5), 50))
    impulse = -(CONFIG.quad_mass + CONFIG.load_mass) * GRAVITY * UP
    assert after["momentum"] - before["momentum"] == pytest.approx(impulse, abs=1e-5)
    for name in ("energy", "orbit", "spin"):
        assert after[name] == pytest.approx(before[name], abs=1e-5)


def test_energy_rises_by_the_work_of_the_winch():
    state = moving_state(0)
    torque = -0.01
    after = fly(state, [0, torque, 0, 0, torque], 25)
    wound = (after - state)[PULLEY.state["cable_length"]][0]
    assert wound < -0.1
    gained = totals(after)["energy"] - totals(state)["energy"]
    assert gained == pytest.approx(torque * wound / CONFIG.winch_radius, rel=1e-4)


@pytest.mark.parametrize(("length", "rate", "stop"), [(0.95, 1.0, 1.0), (0.15, -1.0, 0.1)])
def test_an_end_stop_keeps_momentum_and_loses_energy(length, rate, stop):
    state = moving_state(1, length, rate)
    hit = fly(state, np.zeros(5), 3)
    x = PULLEY.state.split(hit)
    before = totals(state)
    after = totals(hit)
    assert (x.cable_length[0], x.cable_rate[0]) == pytest.approx((stop, 0))
    assert after["momentum"][:2] == pytest.approx(before["momentum"][:2], abs=1e-5)
    drifted = before["center"] + 0.06 * before["momentum"] / (CONFIG.quad_mass + CONFIG.load_mass)
    assert after["center"][:2] == pytest.approx(drifted[:2], abs=1e-5)
    assert after["energy"] < before["energy"] - 0.1


def test_the_step_agrees_with_an_adaptive_integrator_of_the_rates():
    state = moving_state(2)
    inputs = np.add(HOVER, [1, 0.01, -0.01, 0.01, 0.002])
    exact = solve_ivp(
        lambda _, x: RATE(x, action(inputs), PARAMS, CALM).full().ravel(),
        (0, 0.4),
        state,
        rtol=1e-9,
        atol=1e-9,
    )
    assert fly(state, inputs, 20) == pytest.approx(exact.y[:, -1], abs=1e-4)


def test_a_flip_passes_through_ninety_degrees_of_pitch():
    state = moving_state(0)
    state[PULLEY.state["attitude"]] = 0
    state[PULLEY.state["body_rates"]] = (0, np.pi / 0.4, 0)
    assert rotation(fly(state, np.zeros(5), 20)).apply(UP) == pytest.approx(-UP, abs=1e-4)


def test_the_papers_hover_input_rolls_the_drone():
    rest = np.r_[0, 0, 1, -UP, np.zeros(12), 1, 0]
    rate = RATE(rest, action([20.601, 0, 0, 0, -0.02943]), PARAMS, CALM).full().ravel()
    assert rate[PULLEY.state["body_rates"]] == pytest.approx([2.943, 0, 0])


@pytest.mark.parametrize("load_mass", [0.05, 0.1, 0.2])
def test_zero_action_hovers(load_mass):
    env = gym.make("MAVPTunnel-v0", config="oh", vehicle={"load_mass": load_mass}).unwrapped
    first, _ = env.reset(seed=0)
    for _ in range(100):
        last, *_ = env.step(np.zeros(5))
    assert last[: PULLEY.state.size] == pytest.approx(first[: PULLEY.state.size], abs=1e-6)
