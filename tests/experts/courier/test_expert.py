import numpy as np
import pytest

from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert
from tests.experts.courier.scenes import ROOM, column, courier, fly, wall


@pytest.mark.parametrize("keywords", [{}, {"conditions": "field"}, {"conditions": "field", "config": "lab"}])
def test_it_delivers_among_people(keywords):
    env = courier(**keywords)
    assert run_episodes(env, make_expert(env), range(8))["success"].all()


def test_straight_does_the_job_only_where_nothing_is_in_the_way():
    empty = courier(**ROOM)
    building = courier()
    assert run_episodes(empty, make_expert(empty, name="straight"), range(2))["success"].all()
    assert run_episodes(building, make_expert(building, name="straight"), range(20))["success"].mean() <= 0.2


@pytest.mark.parametrize("seed", range(3))
def test_it_lifts_and_sets_down_gently_and_damps_the_swing(seed):
    env = courier(**ROOM, conditions="field")
    snapshots, info = fly(env, make_expert(env), seed)
    load = column(snapshots, "load_position")
    speeds = np.linalg.norm(column(snapshots, "load_velocity"), axis=1)
    low = load[:, 2] < load[0, 2] + 0.03
    at_mark = load[:, 0] > 0
    offsets = np.linalg.norm((column(snapshots, "quad_position") - load)[:, :2], axis=1)
    assert info["is_success"]
    assert speeds[low & ~at_mark].max() < 0.6
    assert speeds[low & at_mark].max() < 0.35
    assert offsets[low & at_mark].max() < 0.06
    assert np.linalg.norm(load[-1, :2] - [3.5, 0]) < 0.1


@pytest.mark.parametrize(
    "vehicle",
    [
        {"quad_mass": 0.05, "load_mass": 0.01, "cable_length": 0.4},
        {"quad_mass": 4, "load_mass": 1.5, "cable_length": 1},
        {"load_mass": 0.7, "max_thrust": 26},  # the lift stalls without the integral term
        {"max_tilt_deg": 10, "tilt_frequency": 6},
    ],
)
def test_it_flies_other_drones_with_the_same_settings(vehicle):
    env = courier(**ROOM, vehicle=vehicle, conditions="field", n_humans=2)
    assert run_episodes(env, make_expert(env), range(4))["success"].all()


@pytest.mark.parametrize(
    "scene",
    [
        {"start": [-4.2, -2.2, 0], "goal": [4.2, 2.2, 0]},  # 0.1 m from the hull to two walls
        {"boxes": wall(0.65), "start": [-3.5, 1.5, 0]},
        {"boxes": [{"center": [0, 0, 0.8], "size": [0.1, 5, 1.6]}]},
        {"goal": [3.5, 0, 1.6], "boxes": [{"center": [3.5, 0, 0.8], "size": [0.4, 0.4, 1.6]}]},
        {"walkers": [{"path": [[3.5, 1.0]], "speed": 0}]},  # who waits for the load
        {"randomize": {"load_radius": 0.6}},
    ],
)
def test_it_delivers_in_awkward_scenes(scene):
    env = courier(**ROOM | scene, conditions="field")
    assert run_episodes(env, make_expert(env), range(4))["success"].all()


def test_it_finds_the_way_round_people_who_stand():
    row = [{"path": [[0, y]], "speed": 0} for y in (-1.8, -0.6, 0.6)]
    env = courier(**ROOM, walkers=row, time_limit=20)
    assert run_episodes(env, make_expert(env), [0])["success"].all()
    waiting = make_expert(env, config={"reference": {"detour": 0}})
    assert run_episodes(env, waiting, [0])["timeout"].all()


def test_it_waits_beside_a_doorway_for_someone_who_comes_through():
    walker = {"path": [[3, 0], [-2, 0], [-4, 2]], "speed": 0.9}
    env = courier(**ROOM, boxes=wall(1.2), walkers=[walker], time_limit=20)
    snapshots, info = fly(env, make_expert(env))
    drone = column(snapshots, "quad_position")
    in_doorway = np.abs(column(snapshots, "humans")[:, 0, 0]).argmin()
    assert info["is_success"]
    assert drone[in_doorway, 0] < -0.7 and abs(drone[in_doorway, 1]) > 0.5

    pushy = make_expert(env, config={"people": {"yield_time": 0}})
    lost = [run_episodes(env, each, [0])["time_lost_by_people"][0] for each in (make_expert(env), pushy)]
    assert lost[0] < 0.5 * lost[1]


def test_it_labels_a_pilot_who_idles_and_then_takes_over_gently():
    env = courier(**ROOM, vehicle={"load_mass": 0.15, "cable_length": 0.8})
    expert = make_expert(env)
    unloaded = np.array([0, 0, -0.15 / 0.95])
    observation, _ = env.reset(seed=0)
    labels = []
    for _ in range(60):
        labels.append(expert.predict(observation)[0])
        observation = env.step(unloaded)[0]
    thrust = np.array(labels)[:, 2]
    assert not expert.failed.any()
    assert (thrust > unloaded[2]).all() and thrust.max() < 0.25


def test_a_batch_acts_as_its_rows_do_alone():
    env = courier(conditions="field")
    together = make_expert(env)
    alone = make_expert(env)
    simulator = env.simulator.sibling(3)
    observations, _ = simulator.reset([4, 5, 6])
    for _ in range(40):
        actions = together.predict(observations)[0]
        assert np.array_equal(actions[1], alone.predict(observations[1])[0])
        observations, _ = simulator.step(actions, actions.shape, autoreset=False)
    planned = together.planned_path(1)["quad_position"]
    assert np.allclose(planned[0], observations[1, env.layout["quad_position"]], atol=0.15)
