"""The quadrotor: its defaults, and lifting and setting down in both engines."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError, registry
from mavp_gym.envs.conformance import vehicle_problems
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.extend import GRAVITY, RUNNING, Delivery, Quadrotor, jit, rest_load
from mavp_gym.world.contact import ROOM

TABLE = {"center": [-2, 0, 0.375], "size": [1, 1, 0.75]}
SCENE = {
    "n_humans": 0,
    "room": [8, 6, 3.5],
    "start": [-2, 0, 1.3],
    "goal": [2, 0, 0.5],
    "boxes": [TABLE],
    "vehicle": {"load_mass": 0.15, "cable_length": 0.75},
    "randomize": {"load_mass": 2 / 3, "cable_length": 0.2},
}
EXACT = {"randomize": {"load_mass": 0, "cable_length": 0}}


class Hoist(Delivery):
    """The load begins on the table, and the episode runs until something collides."""

    vehicle = Quadrotor
    load_may_rest = True

    @staticmethod
    @jit
    def launch(episode, settings, obstacles, margin):
        rest_load(episode, settings, episode.start[0], episode.start[1], 0.75)
        return True

    @staticmethod
    @jit
    def judge(episode, settings):
        episode.report.error = episode.remaining = 0.0
        return RUNNING


@pytest.fixture
def hoist(monkeypatch):
    monkeypatch.setitem(registry._entries, "Hoist-v0", registry.Entry(Hoist, "delivery", ""))
    return lambda **keywords: MAVPEnv("Hoist-v0", config=SCENE, **keywords)


@pytest.fixture(params=["native", "pybullet"])
def backend(request):
    if request.param == "pybullet":
        pytest.importorskip("pybullet")
    return request.param


def steer(seen, velocity, trim=0.0):
    return np.array([0.5, -0.5, 0.5]) * (velocity - seen["quad_velocity"]) + [0, 0, trim]


def carry(env, seed, climb=0.4):
    """Wait, lift the load, carry it past the table's edge, and put it on the floor. It steers by observations."""
    observation = env.reset(seed=seed)[0]
    trim = -0.15
    log = []
    for step in range(300):
        seen = env.layout.view(observation)
        time = 0.05 * step
        x = -2 + 1.5 * np.clip((time - 4) / 3, 0, 1)
        height = 1.3 if time < 1 else 2.0 if time < 9 else 0.5
        error = np.array([x, 0, height]) - seen["quad_position"]
        velocity = np.clip(1.5 * error, [-1, -1, -0.4], [1, 1, climb])
        trim += 0.04 * (velocity[2] - seen["quad_velocity"][2])
        observation, _, terminated, _, info = env.step(steer(seen, velocity, trim))
        assert not terminated, (step, info)
        log.append(env.simulator.episodes[0].copy())
    return np.array(log)


def test_it_keeps_the_promises_of_every_vehicle():
    config = gym.make("MAVPHumans-v0", vehicle_type="quadrotor").unwrapped.config.vehicle
    assert not list(vehicle_problems(Quadrotor(), config))
    assert (config.quad_mass, config.quad_radius, config.max_tilt_deg) == (0.8, 0.2, 25)


@pytest.mark.parametrize("mass", [0.035, 1.5, 12])
def test_the_defaults_scale_with_what_is_given(mass):
    config = gym.make("MAVPHumans-v0", vehicle_type="quadrotor", vehicle={"quad_mass": mass}).unwrapped.config
    assert config.vehicle.max_thrust == pytest.approx(2.4 * mass * GRAVITY, rel=1e-3)
    assert config.vehicle.quad_radius == pytest.approx(0.2 * (mass / 0.8) ** (1 / 3), rel=1e-3)
    assert not list(vehicle_problems(Quadrotor(), config.vehicle))
    assert gym.make("MAVPHumans-v0", config=config.model_dump()).unwrapped.config == config


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"vehicle": {"load_mass": 1}}, "cannot lift this load"),
        ({"vehicle": {"load_mass": 0.6}, "randomize": {"load_mass": 0.5}}, "cannot lift this load"),
        ({"vehicle": {"load_mass": 0.5, "max_thrust": 16}}, "cannot set down a load of 0.5 kg"),
        ({"vehicle": {"quad_mass": "heavy"}}, "quad_mass: Input should be a valid number"),
        ({"vehicle_type": "crazyflie", "vehicle": {"load_mass": 0.005}}, "which crazyflie cannot"),
    ],
)
def test_what_cannot_be_flown_is_named(hoist, keywords, cause):
    with pytest.raises(ConfigError, match=cause):
        hoist(**EXACT | keywords)


def test_it_lifts_250_grams_with_the_spreads_of_field(hoist):
    assert hoist(
        vehicle={"load_mass": 0.25}, randomize={"load_mass": 0.3}, conditions="field"
    ).config.gain_spread


def test_the_load_rests_until_a_zero_action_lifts_it(hoist, backend):
    env = hoist(backend=backend, **EXACT)
    seen = env.layout.view(env.reset(seed=0)[0])
    holding = seen["recent_actions"][0].copy()
    for _ in range(10):
        observation, *_, info = env.step(holding)
    snapshot = env.snapshot()
    status = env.simulator.episodes[0]["load"]
    assert np.r_[snapshot.quad_position, snapshot.load_position] == pytest.approx(
        [-2, 0, 1.3, -2, 0, 0.79], abs=1e-4
    )
    assert (status["resting"], status["obstacle"], status["touchdown_speed"]) == (True, 0, 0)
    assert env.layout.view(observation)["slack"] == pytest.approx(0.24, abs=1e-4)
    assert status["slack"] == pytest.approx(0.24, abs=1e-4)
    assert info["clearance"] == pytest.approx(1.3 - 0.06 - 0.75, abs=2e-3)  # the drone's, and not the load's
    for _ in range(20):
        env.step([0, 0, 0])
    assert not status["touched"] and status["slack"] < 1e-4
    assert env.snapshot().load_position[2] > 0.95


def test_both_engines_lift_carry_and_set_down_alike(hoist):
    pytest.importorskip("pybullet")
    native, bullet = (carry(hoist(backend=backend), seed=1) for backend in ("native", "pybullet"))
    for name in ("quad_position", "load_position"):
        assert np.abs(native["bodies"][name] - bullet["bodies"][name]).max() < 0.01
    for log in (native, bullet):
        status = log["load"]
        landing = np.argmax(log["load"]["touchdown_speed"])
        falling = np.linalg.norm(log["bodies"]["load_velocity"][landing - 1])
        assert status["touchdown_speed"][landing] == pytest.approx(falling, abs=0.03)
        assert status["resting"][:20].all() and (status["obstacle"][:20] == 0).all()
        assert status["resting"][[landing, -1]].all() and (status["obstacle"][landing:] == ROOM).all()
        assert not status["touched"][60:landing].any()


def test_a_load_that_is_pushed_slides_as_far_as_coulomb_says(hoist, backend):
    env = hoist(backend=backend, **EXACT)
    holding = env.layout.view(env.reset(seed=0)[0])["recent_actions"][0].copy()
    env.simulator.episodes["state"][0, Quadrotor.state["load_velocity"]] = 1, 0, 0
    for _ in range(10):
        env.step(holding)
    assert env.snapshot().load_position == pytest.approx([-2 + 1 / (2 * 0.5 * GRAVITY), 0, 0.79], abs=0.003)


def test_a_load_that_meets_the_side_of_a_table_collides(hoist, backend):
    shelf = {"center": [-0.5, 0, 0.5], "size": [1, 1, 1]}
    env = hoist(backend=backend, boxes=[TABLE, shelf], **EXACT)
    observation = env.reset(seed=0)[0]
    terminated = False
    for step in range(150):
        seen = env.layout.view(observation)
        velocity = np.array([0.4 * (step > 40), 0, 2 * (1.75 - seen["quad_position"][2])])
        observation, _, terminated, _, info = env.step(steer(seen, velocity))
        if terminated:
            break
    assert info["collision"] and env.simulator.episodes[0]["collision"].item()[:2] == (1, 1)


@pytest.mark.parametrize(("boxes", "obstacle", "height"), [([TABLE], 0, 0.79), ([], ROOM, 0.04)])
def test_on_other_tasks_a_landing_is_a_collision(backend, boxes, obstacle, height):
    scene = SCENE | EXACT | {"start": [-2, 0, 2], "boxes": boxes, "solid_room": False, "initial_swing_deg": 0}
    env = gym.make("MAVPDelivery-v0", vehicle_type="quadrotor", backend=backend, **scene).unwrapped
    observation = env.reset(seed=0)[0]
    terminated = False
    while not terminated:
        observation, _, terminated, _, info = env.step(steer(env.layout.view(observation), [0, 0, -0.5]))
    assert info["collision"] and env.simulator.episodes[0]["collision"].item()[:2] == (1, obstacle)
    assert env.snapshot().load_position[2] == pytest.approx(height, abs=1e-3)


@pytest.mark.parametrize("climb", [0.2, 0.8])
def test_the_filters_follow_it_through_lift_off_and_set_down(hoist, climb):
    env = hoist(conditions="field")
    layout = Quadrotor.state
    for seed in range(4):
        log = carry(env, seed, climb)
        errors = layout.split((log["belief"] - log["state"]).T)
        assert np.abs(np.r_[errors.quad_position, errors.load_position]).max() < 0.01
        assert np.sqrt(np.mean(np.r_[errors.quad_velocity, errors.load_velocity][:, 3:] ** 2)) < 0.025
        # The cable is taken to be its longest until the load rises.
        assert log["belief"][:15, layout["cable_length"]] == pytest.approx(0.9, abs=1e-3)
        assert np.abs(errors.cable_length[:, 120:]).max() < 0.005
        found = log["sensor"]["unknowns"]["model"]["params"][-1]
        true = log["params"][-1]
        assert found["load_mass"] / found["quad_mass"] == pytest.approx(
            true["load_mass"] / true["quad_mass"], abs=0.03
        )
