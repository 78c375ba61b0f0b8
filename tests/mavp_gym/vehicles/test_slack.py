"""The slack-cable vehicle against conservation laws and closed forms, and the rules of its two tasks."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.slack import SlackCable, SlackConfig, Thrower, rotor_actions, rotor_thrusts

NOMINAL = SlackConfig(**schema.load("slack", "vehicles"))
# Full negative action is then no force at all.
ISOLATED = NOMINAL.model_copy(
    update={"quad_drag": 0, "load_drag": 0, "min_thrust": 0, "inertia": (8e-3, 1e-2, 14e-3)}
)
QUAD = NOMINAL.quad_mass
END = NOMINAL.load_mass + NOMINAL.gripper_mass
LENGTH = NOMINAL.cable_length


def simulate(vehicle, config, action, steps, **blocks):
    symbols = vehicle.step_symbols()
    step = ca.Function("step", symbols, [vehicle.step(*symbols)])
    start = ca.evalf(vehicle.state.join(attitude=ca.DM([1, 0, 0, 0]), cable_length=LENGTH, **blocks))
    states = step.mapaccum(steps)(start, action, vehicle.params.pack(config), [0, 0], vehicle.max_step)
    return vehicle.state.view(ca.horzcat(start, states).full().T)


def invariants(x):
    """Momentum less gravity's impulse, both angular momenta, and energy."""
    times = SlackCable.max_step * np.arange(len(x))[:, None]
    momentum = (
        QUAD * x["quad_velocity"] + END * x["load_velocity"] + (QUAD + END) * GRAVITY * times * [0, 0, 1]
    )
    orbit = np.cross(x["load_position"] - x["quad_position"], x["load_velocity"] - x["quad_velocity"])
    spin = Rotation.from_quat(np.roll(x["attitude"], -1, axis=1)).apply(ISOLATED.inertia * x["body_rates"])
    energy = (ISOLATED.inertia * x["body_rates"] ** 2).sum(axis=1) / 2
    for mass, body in ((QUAD, "quad"), (END, "load")):
        energy += mass * (
            (x[f"{body}_velocity"] ** 2).sum(axis=1) / 2 + GRAVITY * x[f"{body}_position"][:, 2]
        )
    return np.c_[momentum, orbit, spin], energy


def lengths(x):
    return np.linalg.norm(x["load_position"] - x["quad_position"], axis=1)


def test_a_taut_tumble_conserves_energy_and_momentum():
    blocks = {"load_position": [0, 0, -LENGTH], "load_velocity": [3, 1, 0], "body_rates": [2, -3, 1]}
    x = simulate(SlackCable(), ISOLATED, -np.ones(4), 300, **blocks)
    momenta, energy = invariants(x)
    assert np.ptp(momenta, axis=0).max() < 1e-4
    assert np.ptp(energy) < 1e-4
    assert np.abs(lengths(x) - LENGTH).max() < 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_a_snap_keeps_momentum_and_loses_just_the_energy_of_parting(seed):
    rng = np.random.default_rng(seed)
    cable = rng.uniform(-0.3, 0.3, 3)
    swing = rng.uniform(1, 3, 3) * rng.choice([-1, 1], 3)
    x = simulate(SlackCable(), ISOLATED, -np.ones(4), 150, load_position=cable, load_velocity=swing)
    momenta, energy = invariants(x)
    parting = swing @ swing - np.sum(np.cross(cable, swing) ** 2) / LENGTH**2
    assert np.ptp(momenta, axis=0).max() < 1e-5
    assert np.diff(energy).max() < 1e-7
    assert energy[0] - energy[-1] == pytest.approx(parting / (2 / QUAD + 2 / END), abs=1e-5)
    assert lengths(x).max() < LENGTH + 1e-9


def test_the_cable_never_pushes():
    x = simulate(SlackCable(), ISOLATED, np.zeros(4), 30, load_position=[0, 0, LENGTH])
    assert x["load_position"][-1, 2] == pytest.approx(LENGTH - GRAVITY * 0.3**2 / 2)


def test_the_rotors_turn_the_body_as_an_x():
    thrusts = np.array([3.0, 2.0, 2.0, 2.0])  # the front left one lifts the nose and the left side
    x = simulate(SlackCable(), NOMINAL, rotor_actions(thrusts, NOMINAL), 1, load_position=[0, 0, -LENGTH])
    lever = 0.22 / np.sqrt(2)
    assert x["body_rates"][1] / 0.01 == pytest.approx([lever / 0.008, -lever / 0.008, 0.05 / 0.014], rel=1e-2)
    assert rotor_thrusts(ca.DM([-1, 1]), NOMINAL).full().ravel() == pytest.approx([1, 5])


def test_a_released_load_flies_and_stays_where_it_lands_while_the_gripper_stays_on():
    position = [0, 0, 1.0]
    velocity = [3, 0, 0]
    moving = {f"{body}_velocity": velocity for body in ("quad", "gripper", "load")}
    places = {"quad_position": [0, 0, 1 + LENGTH], "gripper_position": position, "load_position": position}
    x = simulate(Thrower(), NOMINAL, [0, 0, 0, 0, 1], 80, **moving, **places)

    def flight(_, y):
        return [*y[3:], *(-NOMINAL.load_drag / 0.084 * np.linalg.norm(y[3:]) * y[3:] - [0, 0, GRAVITY])]

    exact = solve_ivp(flight, (0, 1), [*position, *velocity], events=lambda _, y: y[2] - 0.04, rtol=1e-9)
    assert x["load_position"][-1] == pytest.approx(exact.y_events[0][0, :3], abs=1e-3)
    assert np.linalg.norm(x["gripper_position"] - x["quad_position"], axis=1) == pytest.approx(
        LENGTH, abs=1e-4
    )
    assert abs(x["quad_position"][-1, 2] - 1 - LENGTH) < 0.01  # zero is still hover


@pytest.mark.parametrize("load_mass", [0.042, 0.168])
def test_zero_action_hovers_with_any_load(load_mass):
    config = NOMINAL.model_copy(update={"load_mass": load_mass})
    x = simulate(SlackCable(), config, np.zeros(4), 300, load_position=[0, 0, -LENGTH])
    assert np.abs(x["quad_position"]).max() < 1e-6


def finish(env, action):
    while True:
        observation, _, terminated, truncated, info = env.step(action)
        if terminated or truncated:
            return env.unwrapped.layout.view(observation), terminated, info


def test_the_goal_counts_only_after_the_waypoints_in_their_order():
    here = [0, 0, 1.5]
    there = [2, 0, 1.5]
    course = {"start": here, "goal": here, "cylinders": [], "spheres": [], "time_limit": 1}
    for waypoints, left in (([here], 0), ([here, there], 1), ([there, here], 2)):
        env = gym.make("MAVPWaypoints-v0", waypoints=waypoints, **course)
        env.reset(seed=0)
        seen, _, info = finish(env, np.zeros(4))
        assert (seen["waypoints"]["present"].sum(), info["is_success"]) == (left, left == 0)


@pytest.mark.parametrize(("offset", "hit"), [(0.09, True), (0.11, False)])
def test_a_throw_is_judged_where_the_load_lands(offset, hit):
    env = gym.make("MAVPThrow-v0", start=[0, 0, 1.5], goal=[offset, 0, 0], standoff=0, initial_swing_deg=0)
    env.reset(seed=0)
    _, terminated, info = finish(env, [0, 0, 0, 0, 1])
    assert terminated and info["is_success"] == hit
    assert info["error"] == pytest.approx(offset)


def test_carrying_the_load_inside_the_standoff_fails():
    env = gym.make("MAVPThrow-v0", start=[0, 0, 2.5], goal=[2, 0, 0], wind={"speed": 5, "direction_deg": 0})
    env.reset(seed=0)
    seen, terminated, info = finish(env, np.zeros(5))
    assert terminated and not (info["is_success"] or info["out_of_bounds"])
    assert seen["quad_position"][0] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(
    ("name", "config", "message"),
    [
        ("Throw", {"goal": [40, 0, 0]}, "out of reach"),
        ("Throw", {"goal": [2, 0, 1]}, "on the floor"),
        ("Throw", {"standoff": 20}, "inside the standoff"),
        ("Throw", {"vehicle": {"load_mass": 2}}, "cannot lift"),
        ("Waypoints", {"waypoints": [[0, 0, 0.5]]}, "under the floor"),
        ("Waypoints", {"n_humans": 2}, "neither boxes nor people"),
        (
            "Waypoints",
            {"goal": [0, 0, 2], "spheres": [{"center": [0, 0, 2], "radius": 0.3}]},
            "not reachable",
        ),
    ],
)
def test_impossible_settings_are_refused(name, config, message):
    with pytest.raises(ConfigError, match=message):
        gym.make(f"MAVP{name}-v0", **config).reset(seed=0)
