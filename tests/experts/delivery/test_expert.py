"""The Delivery expert and its oracle, and the parts of their search against the simulator and plain geometry."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym.evaluation import evaluate, record_flight, run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.experts.delivery.candidates import N_SECOND, TILTS
from mavp_gym.experts.delivery.horizon import TIMES
from mavp_gym.leaderboard.suite import load_suite

DELIVERY = "MAVPDelivery-v0"


def memory_of(expert):
    return expert._workspaces["memory"][0]["people"]


def scratch_of(expert):
    """As the last decision left it."""
    return expert._scratches["controller"][0]


def fly(env, expert, seed, steps):
    observation, _ = env.reset(seed=seed)
    for _ in range(steps):
        observation = env.step(expert.predict(observation)[0])[0]
    expert.predict(observation)


@pytest.mark.parametrize(
    ("name", "keywords", "count", "least"),
    [(DELIVERY, {}, 12, 11), (DELIVERY, {"conditions": "field"}, 10, 7), ("MAVPDeliveryCrowd-v0", {}, 4, 3)],
)
def test_the_expert_delivers_and_never_passes_over_a_person(name, keywords, count, least):
    env = gym.make(name, **keywords)
    episodes = run_episodes(env, make_expert(env), range(count))
    delivered = episodes[episodes["success"]]
    assert len(delivered) >= least
    assert not delivered["time_over_person"].any() and not delivered["time_outside_room"].any()
    assert delivered["person_distance"].min() > 0.15 and delivered["final_load_speed"].max() < 0.25


@pytest.mark.slow
def test_flying_straight_delivers_only_in_an_empty_room():
    def successes(**keywords):
        env = gym.make(DELIVERY, **keywords)
        return run_episodes(env, make_expert(env, name="straight"), range(12))["success"].sum()

    assert successes(n_humans=0) == 12 and successes() <= 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "scene",
    [
        {"boxes": [{"center": [0, 0, 1.3], "size": [0.5, 0.8, 2.6]}], "n_humans": 2},
        {"boxes": [{"center": [0, 0, 0.5], "size": [0.8, 3, 1.0]}], "n_humans": 0},
        {"walkers": [{"path": [[0, -0.9]]}, {"path": [[0, 0]]}], "n_humans": 0},
        {"room": [3, 6, 2.6], "start": [0, -2.4, 1.5], "goal": [0.5, 2.4, 0.6], "n_humans": 2},
    ],
    ids=["a pillar", "a table", "standing people", "along y"],
)
def test_it_flies_a_users_scene(scene):
    env = gym.make(DELIVERY, **scene)
    assert run_episodes(env, make_expert(env), range(3))["success"].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "conditions"),
    [
        ("table", "nominal"),
        ("table-under-goal", "nominal"),
        ("doorway", "nominal"),
        ("recipient", "nominal"),
        ("recipient", "field"),
    ],
)
def test_it_delivers_in_an_ordinary_room(track, conditions):
    env = gym.make(DELIVERY, conditions=conditions, **load_suite("rooms").tracks[track])
    assert run_episodes(env, make_expert(env), range(3))["success"].all()


@pytest.mark.slow
def test_the_oracle_delivers_to_a_recipient():
    env = gym.make(DELIVERY, **load_suite("rooms").tracks["recipient"])
    assert run_episodes(env, make_expert(env, name="oracle"), range(2))["success"].all()


@pytest.mark.parametrize(("speed", "steps", "stationary"), [(0, 45, False), (0, 60, True), (0.1, 60, False)])
def test_only_somebody_who_outstays_a_pause_is_expected_to_stay(speed, steps, stationary):
    walker = {"path": [[0, 1], [0, 9]], "speed": speed}
    env = gym.make(DELIVERY, n_humans=0, walkers=[walker], sensing="estimated")
    expert = make_expert(env)
    fly(env, expert, 0, steps)
    assert scratch_of(expert)["forecast"]["stationary"][0] == stationary


def test_it_waits_until_a_person_has_left_the_goal():
    walker = {"path": [[2.4, 0], [2.4, 9]], "speed": 0.1}
    env = gym.make(DELIVERY, n_humans=0, walkers=[walker], start=[-2.4, 0, 1.5], goal=[2.4, 0, 0.6])
    flight = record_flight(env, make_expert(env), 0)
    assert flight.outcome == "success" and flight.snapshots[-1].time > 4


def test_the_linear_model_predicts_the_simulator_in_wind():
    keywords = {"n_humans": 0, "room": [40, 40, 5], "wind": {"speed": 1.5}, "goal": [15, 5, 1]}
    env = gym.make(DELIVERY, **keywords).unwrapped
    expert = make_expert(env)
    fly(env, expert, 0, 60)
    axes = scratch_of(expert)["tree"]["axes"]
    for first in (0, len(TILTS) - 1):
        ahead = copy.deepcopy(env)
        flown = []
        for _ in range(10):
            ahead.step([TILTS[first], TILTS[first], 0])
            flown.append(ahead.snapshot().quad_position[:2])
        assert pytest.approx(np.array(flown[1::2]), abs=0.01) == axes["positions"][:, 1:6, first * N_SECOND].T


def test_the_matrix_product_is_the_risk_of_each_pair_of_candidates():
    env = gym.make(DELIVERY).unwrapped
    expert = make_expert(env, config={"prediction": {"futures": 1}})
    fly(env, expert, 0, 20)
    tree = scratch_of(expert)["tree"]
    forecast = scratch_of(expert)["forecast"]
    options = expert.config.search
    paths = forecast["paths"][0, : forecast["n_people"]]
    radius = 0.15 + 0.19
    found = []
    expected = []
    for pair in np.random.default_rng(0).integers(len(tree["costs"]), size=(300, 2)):
        low, high = (
            np.array([axis[end][:, c] for axis, c in zip(tree["axes"], pair, strict=True)])
            for end in ("low", "high")
        )
        distances = np.linalg.norm(np.maximum(np.maximum(low - paths - 0.2, paths - 0.2 - high), 0), axis=1)
        gaussian = np.exp(
            (radius**2 - distances**2) / (2 * radius * (options.risk_range + options.inflation * TIMES))
        )
        expected.append(
            options.risk
            * np.sum(gaussian * np.diff(TIMES, prepend=0) / (1 + options.discount_rate * TIMES) ** 2)
        )
        found.append(tree["costs"][*pair] - tree["certain"][*pair])
    assert max(expected) > 100
    # The exponential is approximated, and its tail too light.
    assert found == pytest.approx(expected, rel=0.25, abs=4)


@pytest.mark.slow
def test_sampled_futures_cover_the_truth_better_than_constant_velocity():
    env = gym.make(DELIVERY, detection_range=20).unwrapped
    expert = make_expert(env)
    sampled = []
    constant = []
    for seed in range(10):
        fly(env, expert, seed, 15)
        now = env.snapshot()
        paths = scratch_of(expert)["forecast"]["paths"][:12, :6, :, 10]
        for _ in range(round(TIMES[10] / 0.05)):
            env.step(np.zeros(3))
        later = env.snapshot().humans[:, :2]
        tracks = memory_of(expert)["tracker"]["tracks"][:6]
        order = np.linalg.norm(tracks["position"][:, None] - now.humans[:, :2], axis=2).argmin(axis=1)
        sampled += np.linalg.norm(paths - later[order], axis=2).min(axis=0).tolist()
        constant += np.linalg.norm(
            (now.humans + TIMES[10] * now.human_velocities)[:, :2] - later, axis=1
        ).tolist()
    assert np.mean(sampled) < 0.4 * np.mean(constant)


def test_the_particle_filter_knows_velocities_better_than_the_sensor_does():
    env = gym.make(DELIVERY, sensing="estimated", detection_range=20).unwrapped
    expert = make_expert(env)
    sensor = []
    filtered = []
    for seed in range(4):
        observation = env.reset(seed=seed)[0]
        ended = False
        while not ended:
            action = expert.predict(observation)[0]
            now = env.snapshot()
            tracks = memory_of(expert)["tracker"]["tracks"][:6]
            order = np.linalg.norm(tracks["position"][:, None] - now.humans[:, :2], axis=2).argmin(axis=1)
            sensor.append(tracks["velocity"] - now.human_velocities[order, :2])
            filtered.append(tracks["estimate"][:, 1] - now.human_velocities[order, :2])
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
    assert np.mean(np.square(filtered)) < 0.8 * np.mean(np.square(sensor))


def test_it_follows_a_goal_that_is_moved():
    env = gym.make(DELIVERY, n_humans=0).unwrapped
    expert = make_expert(env)
    goal = [-1.0, 0.8, 0.5]
    observation = env.reset(seed=0)[0]
    ended = False
    while not ended:
        if env.snapshot().time == pytest.approx(1.5):
            env.set_goal(goal)
        observation, _, terminated, truncated, info = env.step(expert.predict(observation)[0])
        ended = terminated or truncated
    assert info["is_success"] and np.linalg.norm(env.snapshot().load_position - goal) < 0.15


def test_the_oracle_is_told_the_true_paths_and_changes_nothing():
    env = gym.make(DELIVERY).unwrapped
    plain = gym.make(DELIVERY).unwrapped
    oracle = make_expert(env, name="oracle")
    fly(env, oracle, 3, 10)
    told = scratch_of(oracle)["forecast"]["paths"][0, :6, :, -1]
    plain.reset(seed=3)
    for step in range(10 + round(TIMES[-1] / 0.05)):
        plain.step(np.zeros(3))
        if step == 9:
            assert np.array_equal(plain.snapshot().humans, env.snapshot().humans)
    assert np.sort(told, axis=0) == pytest.approx(np.sort(plain.snapshot().humans[:, :2], axis=0), abs=1e-6)


def test_only_the_oracle_is_privileged():
    env = gym.make(DELIVERY)
    oracle, expert = (evaluate(env, make_expert(env, name=name), range(2)) for name in ("oracle", "nmpc"))
    assert oracle["privileged"] and oracle["success_rate"] == 1 and not expert["privileged"]


def test_the_oracle_refuses_what_it_cannot_fly():
    env = gym.make(DELIVERY)
    other = gym.make(DELIVERY)
    with pytest.raises(ValueError, match="environment that it was made for"):
        make_expert(env, name="oracle").predict(other.reset(seed=0)[0])
    with pytest.raises(mavp_gym.ConfigError, match="geometry: box"):
        make_expert(env, name="oracle", config="paper")
