"""The PyBullet back end: against the native engine, closed forms and conservation laws."""

import copy
import gc
import math
import multiprocessing
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.vehicles.base import GRAVITY

pybullet = pytest.importorskip("pybullet")

VEHICLES = ["Humans", "Tunnel", "Tracking", "Waypoints", "Throw"]
CALM = {"initial_swing_deg": 0, "vehicle": {"quad_drag": 0, "load_drag": 0}}


def make(name, backend="pybullet", seed=1, **keywords):
    env = gym.make(f"MAVP{name}-v0", backend=backend, **keywords).unwrapped
    env.reset(seed=seed)
    return env


def fly(env, action, duration):
    """Snapshots after each step under `action(time)`, whether or not the episode ends."""
    period, snapshots = env.config.control_period, []
    for step in range(round(duration / period)):
        env.step(action((step + 0.5) * period))
        snapshots.append(env.snapshot())
    return snapshots


def series(snapshots, name):
    return np.array([getattr(snapshot, name) for snapshot in snapshots])


def hover(env):
    return lambda time: np.zeros(env.action_space.shape)


def gentle(name):
    def action(time):
        slow, quick = math.cos(math.pi * time), math.cos(2 * math.pi * time)
        rotors = 0.1 * math.sin(3 * time) + 0.008 * quick * np.array([1, 0.5, -1, 0])
        return {
            "Humans": [0.5 * math.sin(2 * time), 0.4 * slow, 0.3 * math.sin(3 * time)],
            "Tunnel": [0.05 * slow, 0.01 * quick - 0.0353 * slow, 0.01 * slow, 0.05 * quick, -0.2 * slow],
            "Tracking": [0.05 * slow, 0.05 * quick, 0.05 * slow, 0.1 * quick],
            "Waypoints": rotors,
            "Throw": [*rotors, time > 1.5],
        }[name]

    return action


def open_loop_gap(name, **keywords):
    """The furthest that the engines put either body apart, and how far the load moved."""
    native, bullet = (fly(make(name, each, **keywords), gentle(name), 2) for each in ("native", "pybullet"))
    gaps = [series(native, body) - series(bullet, body) for body in ("quad_position", "load_position")]
    return np.linalg.norm(gaps, axis=2).max(), np.linalg.norm(np.ptp(series(native, "load_position"), axis=0))


def hang(env, offset, velocity=(0, 0, 0)):
    """Put the cable's end somewhere, relative to a quadrotor at rest."""
    x = env.task.vehicle.state.split(env.simulator.episodes["state"][0])
    quad = env.snapshot().quad_position
    x.load_position[:], x.load_velocity[:] = quad + offset, velocity
    if hasattr(x, "cable_direction"):
        x.cable_direction[:] = offset / np.linalg.norm(offset)
    if hasattr(x, "gripper_position"):
        x.gripper_position[:], x.gripper_velocity[:] = x.load_position, velocity


def end_mass(env):
    return env.config.vehicle.load_mass + getattr(env.config.vehicle, "gripper_mass", 0)


def swing_period(name, backend):
    env = make(name, backend, **CALM)
    hang(env, env.config.vehicle.cable_length * np.array([math.sin(0.1), 0, -math.cos(0.1)]))
    snapshots = fly(env, hover(env), 5)
    x, time = (
        (series(snapshots, "load_position") - series(snapshots, "quad_position"))[:, 0],
        series(snapshots, "time"),
    )
    crossings = [
        np.interp(0, np.abs(x[i : i + 2]) * [-1, 1], time[i : i + 2])
        for i in np.flatnonzero(x[:-1] * x[1:] < 0)
    ]
    return 2 * np.diff(crossings).mean()


@pytest.mark.parametrize("name", VEHICLES)
def test_a_gentle_input_flies_alike_in_both_engines(name):
    gap, moved = open_loop_gap(name)
    assert 1e-6 < gap < 0.1
    assert moved > 0.3


@pytest.mark.parametrize("name", VEHICLES)
def test_the_swing_has_the_period_of_two_masses_on_a_string(name):
    env, period = make(name), swing_period(name, "pybullet")
    vehicle = env.config.vehicle
    share = vehicle.quad_mass / (vehicle.quad_mass + end_mass(env))
    assert period == pytest.approx(2 * math.pi * math.sqrt(share * vehicle.cable_length / GRAVITY), rel=0.005)
    assert period == pytest.approx(swing_period(name, "native"), rel=0.005)


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("name", VEHICLES)
def test_zero_action_hovers_with_the_weight_on_the_cable(name, factor):
    env = make(name, initial_swing_deg=0, vehicle={"load_mass": factor * make(name).config.vehicle.load_mass})
    start, end = env.snapshot(), fly(env, hover(env), 0.5)[-1]
    assert math.dist(start.load_position, end.load_position) < 1e-4
    stop = env.simulator.bullet.world.drone.rig.cable.stop
    tension = abs(pybullet.getJointState(*stop._joint, stop._client)[3] - stop._bias)
    assert tension == pytest.approx(GRAVITY * end_mass(env), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", VEHICLES)
def test_wild_actions_never_stretch_the_cable(name):
    env, random = make(name), np.random.default_rng(0)
    snapshots = fly(env, lambda time: random.choice([-1, 1], env.action_space.shape), 4)
    lengths = np.linalg.norm(series(snapshots, "cable_end") - series(snapshots, "quad_position"), axis=1)
    assert lengths.max() < 1.01 * env.config.vehicle.cable_length


def drop(offset, velocity=(0, 0, 0)):
    """The energy, counting the steady thrust's work, and the distance between the bodies, from the start on."""
    env = make("Waypoints", **CALM)
    hang(env, np.array(offset), velocity)
    snapshots, mass = fly(env, hover(env), 2), end_mass(env)
    cable = np.vstack([offset, series(snapshots, "load_position") - series(snapshots, "quad_position")])
    load = np.vstack([velocity, series(snapshots, "load_velocity")])
    quad = np.vstack([np.zeros(3), series(snapshots, "quad_velocity")])
    kinetic = env.config.vehicle.quad_mass * (quad**2).sum(axis=1) + mass * (load**2).sum(axis=1)
    return kinetic / 2 + mass * GRAVITY * cable[:, 2], np.linalg.norm(cable, axis=1)


@pytest.mark.parametrize(
    "offset", [(0, 0, -0.4), (0.3, 0, 0.2), (0.02, 0, 0.7), (0, 0, 0.5), (0.6, 0.1, -0.3)]
)
def test_a_drop_from_slack_gains_no_energy_and_does_not_bounce(offset):
    energy, lengths = drop(offset)
    assert (energy[1:] < energy[0]).all()
    assert energy[-1] < energy[0] - 0.05
    snap = np.argmax(lengths > 0.8199)
    assert snap > 2
    assert lengths[snap:] == pytest.approx(0.82, rel=1e-3)


def test_the_winch_reels_as_newton_says_and_halts_at_its_stops():
    env = make("Tunnel", **CALM)
    p = env.config.vehicle
    torque = -0.5 * (p.max_winch_torque - p.load_mass * GRAVITY * p.winch_radius)
    inertia = p.winch_inertia / p.winch_radius**2 + 1 / (1 / p.quad_mass + 1 / p.load_mass)
    for sign, begin, end in (
        (1, p.cable_length, p.min_cable_length),
        (-1, p.min_cable_length, p.cable_length),
    ):
        action = [0, sign * torque / p.max_moment[0], 0, 0, -0.5 * sign]
        lengths = series(fly(env, lambda time, action=action: action, 2), "state")[
            :, env.layout["cable_length"]
        ]
        assert lengths[9] - begin == pytest.approx(
            sign * torque / p.winch_radius / inertia * 0.4**2 / 2, rel=0.01
        )
        assert lengths[-1] == pytest.approx(end, abs=1e-4)


def test_a_released_load_falls_freely_and_stays_where_it_lands():
    env = make("Throw", **CALM)
    hang(env, np.array([0, 0, -0.82]), (1.5, 0, 0))
    start = env.simulator.episodes["state"][0, env.layout["load_position"]].copy()
    end = fly(env, lambda time: [0, 0, 0, 0, 1], 1)[-1]
    reach = 1.5 * math.sqrt(2 * (start[2] - 0.04) / GRAVITY)
    assert end.load_position == pytest.approx([start[0] + reach, start[1], 0.04], abs=0.003)
    assert not end.load_velocity.any()


@pytest.mark.parametrize("axis", range(3))
def test_the_bebops_loops_give_the_identified_step_responses(axis):
    def response(backend):
        env = make("Humans", backend, n_humans=0)
        observations = np.array([env.step(0.5 * np.eye(3)[axis])[0] for _ in range(30)])
        angles = observations[:, env.layout["attitude"]] / math.radians(7.5)
        return np.c_[angles, observations[:, env.layout["quad_velocity"]][:, 2] / 0.5][:, axis]

    bullet = response("pybullet")
    assert bullet == pytest.approx(response("native"), abs=0.04)
    assert bullet[-1] > 0.9


def test_the_observed_attitude_is_the_rigid_bodys():
    env = make("Humans")
    observation = [env.step([1, -0.5, 0])[0] for _ in range(3)][-1]
    body = env.simulator.bullet.world.drone.rig.airframe
    roll, pitch, _ = pybullet.getEulerFromQuaternion(
        pybullet.getBasePositionAndOrientation(body.id, body.client)[1]
    )
    assert observation[env.layout["attitude"]] == pytest.approx([pitch, roll], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", mavp_gym.env_ids())
def test_a_seed_is_the_same_episode_in_both_engines(env_id):
    envs = [gym.make(env_id, backend=each, wind={"speed": 1, "gust": 0.5}) for each in ("native", "pybullet")]
    assert envs[0].observation_space == envs[1].observation_space
    assert envs[0].action_space == envs[1].action_space
    np.testing.assert_equal(*(env.reset(seed=5) for env in envs))
    for _ in range(5):
        native, bullet = (env.step(np.zeros(env.action_space.shape)) for env in envs)
    assert bullet[4] == pytest.approx(native[4], abs=0.01)
    for name in ("humans", "boxes", "wind", "goal"):
        np.testing.assert_equal(*(getattr(env.unwrapped.snapshot(), name) for env in envs))


@pytest.mark.slow
def test_lag_wind_randomisation_and_long_periods_act_alike_in_both():
    keywords = {"lag": 0.23, "control_period": 0.1, "wind": {"speed": 2, "gust": 1}}
    assert (
        open_loop_gap("Waypoints", randomize={"load_mass": 0.3, "cable_length": 0.2}, **keywords)[0] < 0.005
    )


@pytest.mark.parametrize("name", ["Humans", "Opening", "Tunnel", "Waypoints"])
def test_bullets_clearances_are_those_of_the_native_shapes(name):
    native, random, found = gym.make_vec(f"MAVP{name}-v0", 200), np.random.default_rng(0), []
    native.reset(seed=0)
    simulator, bullet = native.simulator, make(name).simulator.bullet
    for episode, obstacles in zip(simulator.episodes, simulator.obstacles, strict=True):
        present = obstacles[obstacles["present"]]
        target = random.choice(present)
        place = target["position"] + (target["half"] + 0.7) * random.uniform(-1, 1, 3)
        obstacles["position"] += episode["bodies"]["quad_position"] - place
        episode["previous"] = episode["geometry"]
        found.append(bullet.clearance(episode, obstacles, 0.0)[0])
    expected = simulator.reset(mask=np.zeros(200, bool))[1]["clearance"]
    touching = np.mean(expected == 0)
    assert found == pytest.approx(expected, abs=0.0015)
    assert 0.05 < touching < 0.9


def test_nothing_jumps_a_thin_wall():
    wall = {"wall": {"center": [0, 0, 1.3], "size": [0.001, 3, 2.6]}}
    env = make("Humans", n_humans=0, boxes=wall)
    env.reset(seed=0, options={"quad_position": [-0.5, 0, 1.5]})
    x = env.task.vehicle.state.split(env.simulator.episodes["state"][0])
    x.quad_velocity[0] = x.load_velocity[0] = 22
    _, _, terminated, _, info = env.step([0, 0, 0])
    assert env.snapshot().load_position[0] > 0.3
    assert terminated and info["collision"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sensing"), [*((name, "exact") for name in VEHICLES), ("Humans", "estimated")]
)
def test_experts_succeed_without_retuning(name, sensing):
    env = make(name, sensing=sensing)
    assert run_episodes(env, make_expert(env), range(2))["success"].all()


@pytest.mark.parametrize("name", VEHICLES)
def test_an_episode_depends_on_neither_its_batch_nor_those_before_it(name):
    keywords = {"backend": "pybullet", "randomize": {"load_mass": 0.2}, "lag": 0.03}
    batch, alone = gym.make_vec(f"MAVP{name}-v0", 3, **keywords), gym.make(f"MAVP{name}-v0", **keywords)
    actions = np.random.default_rng(0).uniform(-0.2, 0.2, (6, *batch.action_space.shape))
    for seed in (50, 7):
        batch.reset(seed=seed)
        together = [batch.step(action)[0][2] for action in actions]
    alone.reset(seed=9)
    np.testing.assert_equal([alone.step(action[2])[0] for action in actions], together)


@pytest.mark.parametrize("name", VEHICLES)
def test_copies_and_closed_environments_continue_identically(name):
    env = make(name)
    fly(env, gentle(name), 0.2)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    copies[2].close()
    copies[2].close()
    with pytest.raises(ValueError, match="finite"):
        copies[0].step(np.full(env.action_space.shape, np.nan))
    expected = series(fly(env, gentle(name), 0.2), "state")
    for each in copies:
        np.testing.assert_equal(series(fly(each, gentle(name), 0.2), "state"), expected)


def test_a_batch_larger_than_a_group_of_filters_is_sensed_as_each_episode_alone():
    def last_observation(seeds):
        envs = gym.make_vec("MAVPHumans-v0", len(seeds), backend="pybullet", conditions="field")
        envs.reset(seed=seeds)
        for _ in range(3):
            observations = envs.step(np.full((len(seeds), 3), 0.3))[0]
        return observations[-1]

    np.testing.assert_array_equal(last_observation(list(range(19))), last_observation([18]))


def test_a_batch_replaces_the_episodes_that_end():
    batch = gym.make_vec("MAVPHumans-v0", 2, backend="pybullet", time_limit=0.1)
    batch.reset(seed=0)
    steps = [batch.step(np.ones((2, 3))) for _ in range(5)]
    assert [step[3].all() for step in steps] == [False, True, False, False, True]
    climb = [step[0][:, batch.layout["quad_velocity"]][:, 2] for step in steps]
    assert climb[4] == pytest.approx(climb[1], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_workers_fly_the_same_episode(method):
    env, name = make("Humans", seed=3), "mavp_gym:MAVPHumans-v0"
    workers = gym.vector.AsyncVectorEnv([lambda: gym.make(name, backend="pybullet")], context=method)
    workers.reset(seed=3)
    np.testing.assert_equal(workers.step(np.ones((1, 3)))[0][0], env.step(np.ones(3))[0])
    workers.close()


def test_each_environment_has_its_own_client_and_the_configs_bodies():
    envs = [
        make("Tunnel", vehicle={"quad_mass": mass, "inertia": [0.01, 0.02, 0.025]}) for mass in (1.5, 2.5)
    ]
    for env in envs:
        env.step(np.zeros(5))
    rigs = [env.simulator.bullet.world.drone.rig for env in envs]
    assert rigs[0].client != rigs[1].client
    for rig, mass in zip(rigs, (1.5, 2.5), strict=True):
        airframe, load = (
            pybullet.getDynamicsInfo(body.id, -1, rig.client) for body in (rig.airframe, rig.cable)
        )
        assert (airframe[0], *airframe[2], load[0]) == pytest.approx((mass, 0.01, 0.02, 0.025, 0.1))
    envs[0].close()
    assert [pybullet.isConnected(rig.client) for rig in rigs] == [0, 1]
    del envs, env
    gc.collect()
    assert not pybullet.isConnected(rigs[1].client)


def test_bullets_default_damping_is_off():
    env = make("Waypoints", **CALM)
    x = env.task.vehicle.state.split(env.simulator.episodes["state"][0])
    x.quad_velocity[1] = x.load_velocity[1] = x.body_rates[2] = 2
    fly(env, hover(env), 1)
    assert (x.quad_velocity[1], x.load_velocity[1], x.body_rates[2]) == pytest.approx((2, 2, 2), abs=1e-5)


@pytest.mark.slow
def test_a_thousand_resets_leak_nothing():
    env, counts, shapes = make("Tunnel", control_period=0.002), set(), []
    for _ in range(1000):
        env.reset()
        env.step(np.zeros(5))
        world = env.simulator.bullet.world
        counts.add((world.client.id, pybullet.getNumBodies(world.client.id)))
        shapes.append(len(world.contacts.shapes))
    assert len(counts) == 1
    assert max(shapes) < 2100 and min(np.diff(shapes)) < 0


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_pybullet_prints_nothing_even_from_c():
    result = run_python(
        "import gymnasium as gym; print('before')\n"
        "env = gym.make('mavp_gym:MAVPHumans-v0', backend='pybullet', render_mode='rgb_array')\n"
        "env.reset(); env.step([0, 0, 0]); env.render(); env.close(); print('after')"
    )
    assert result.stdout == "before\nafter\n"
    assert "bullet" not in result.stderr.lower()


@pytest.mark.slow
def test_without_the_extra_the_error_names_the_install_command():
    result = run_python(
        "import sys, gymnasium as gym; sys.modules['pybullet'] = None\n"
        "env = gym.make('mavp_gym:MAVPHumans-v0', render_mode='rgb_array'); env.reset(); env.render()\n"
        "for keywords in ({'backend': 'pybullet'}, {'camera': 'chase', 'render_mode': 'rgb_array'}):\n"
        "    try: gym.make('MAVPHumans-v0', **keywords)\n"
        "    except ImportError as error: print(error)"
    )
    assert result.stdout.count('pip install "mavp-gym[bullet]"') == 2
