"""One drone's policy for a team: its features, its rows in training, and flying its file. The runs are tiny."""

import gymnasium as gym
import numpy as np
import onnx
import pytest
import torch

import mavp_gym
from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.datasets.demonstrations import Demonstrations
from mavp_gym.agents.features import RelativeObservation
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.features.team import drone_wind_rows
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.policies.policy_file import Metadata
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.export import export
from mavp_gym.agents.training.shaping import Shaping
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.envs.per_drone import DRONE_LAYOUT, split_by_drone
from mavp_gym.envs.single import MAVPEnv
from tests.agents.policies.exported import actions_in_c

TEAM = "MAVPTeam-v0"
SIZES = 2, 3, 4
PPO = {"steps": 384, "n_envs": 16, "n_steps": 4, "batch_size": 32}
TINY = {
    "env": TEAM,
    "config": {"time_limit": 0.5},
    "precision": "float32",
    "features": {"canonicalize_x": True, "memory": [0.2, 1.0], "proximity": True},
    "network": {"encoder": [16], "hidden": [16]},
    "training": {"scenes": [{"config": {"n_drones": size}} for size in SIZES]},
}


def flight(n_drones, steps=8, **keywords):
    """The environment, and the observations of an episode's start."""
    env = MAVPEnv(TEAM, {"n_drones": n_drones, **keywords})
    first = env.reset(seed=0)[0]
    actions = np.random.default_rng(0).uniform(-0.2, 0.2, (steps - 1, 3 * n_drones))
    return env, np.array([first, *(env.step(action)[0] for action in actions)])


def actions_along(policy, observations):
    policy.reset()
    return np.array([policy.predict(observation)[0] for observation in observations])


@pytest.fixture(scope="module")
def trainer():
    return Trainer.prepare(load_recipe(TINY, {"ppo": PPO | {"single_file_cost": 1}}))


@pytest.fixture(scope="module")
def path(trainer, tmp_path_factory):
    """A policy file, after a round of PPO on all sizes, whose actions are made large."""
    learner = trainer.learners[0]
    learner.advance()
    torch.nn.init.normal_(learner.policy.action_net.weight, std=0.1)
    file = tmp_path_factory.mktemp("team") / "policy.onnx"
    file.write_bytes(export(learner.policy, trainer.features, Metadata.of_training(TEAM, trainer.env, {})))
    return file


def test_each_drone_is_a_row_that_flies_its_own_action_and_shares_its_teams_end(trainer):
    settings = trainer.recipe.ppo
    env = TrainingEnv(trainer.recipe, settings, trainer.features, np.random.default_rng(0))
    env.reset()
    assert env.num_envs == 3 * settings.n_envs
    actions = np.random.default_rng(0).uniform(-1, 1, (env.num_envs, 3)).astype(np.float32)
    result = env.transition(actions)
    np.testing.assert_allclose(DRONE_LAYOUT.view(result.after)["recent_actions"][:, 0], actions)
    for size, rows in zip(SIZES, env.rows, strict=True):
        rewards = result.rewards[rows].reshape(-1, size)
        assert (rewards == rewards[:, :1]).all() and len(set(rewards[:, 0])) == len(rewards)
        assert (DRONE_LAYOUT.view(env.observations[rows])["neighbours"]["present"].sum(1) == size - 1).all()


@pytest.mark.parametrize("n_drones", SIZES)
def test_drones_that_ask_in_turn_get_the_teams_actions(path, n_drones):
    env, observations = flight(n_drones)
    policy = load_policy(path, env)
    together = actions_along(policy, observations)
    in_turn = actions_along(policy, split_by_drone(observations, n_drones).reshape(-1, DRONE_LAYOUT.size))
    np.testing.assert_allclose(in_turn.reshape(together.shape), together, atol=1e-6)
    assert abs(actions_along(policy, observations[-1:]) - together[-1]).max() > 1e-3  # so it has a memory


def test_the_parallel_environment_flies_the_same_episode(path):
    parallel = mavp_gym.parallel_env(TEAM)
    env = MAVPEnv(TEAM)
    own = load_policy(path, parallel)
    whole = load_policy(path, env)
    observations = parallel.reset(seed=0)[0]
    observation = env.reset(seed=0)[0]
    for _ in range(5):
        observations = parallel.step({name: own.predict(seen)[0] for name, seen in observations.items()})[0]
        observation = env.step(whole.predict(observation)[0])[0]
    np.testing.assert_allclose(parallel.state(), observation, atol=1e-5)


def test_a_drones_action_depends_on_its_own_observation_alone(path):
    env, observations = flight(3)
    policy = load_policy(path, env)
    changed = observations.copy()
    seen = env.layout.view(changed)
    random = np.random.default_rng(0)
    # All that the first drone does not observe.
    for others in (seen["autopilots"][:, 5:], seen["attitudes"][:, 2:], seen["recent_actions"][..., 3:]):
        others += random.normal(0, 0.1, others.shape)
    seen["cable_lengths"][:, 1:] += 0.05
    seen["slacks"][:, 1:] += 0.05
    difference = abs(actions_along(policy, changed) - actions_along(policy, observations))
    assert not difference[:, :3].any()
    assert difference[:, 3:].max(axis=0).min() > 1e-3


def test_a_batch_keeps_a_memory_for_each_drone_of_each_episode(path):
    env, observations = flight(3)
    policy = load_policy(path, env)
    alone = actions_along(policy, observations)
    policy.reset()
    state = None
    for step, observation in enumerate(observations):
        actions, state = policy.predict([observations[step % 3], observation], state, [step % 3 == 0, False])
        np.testing.assert_allclose(actions, alone[[step % 3, step]], atol=1e-6)


def test_a_file_without_metadata_may_be_one_drones(tmp_path):
    env, observations = flight(3, steps=2)
    start = DRONE_LAYOUT["station"].start
    text = f"""<ir_version: 8, opset_import: ["": 18]>
        policy (float[1, {DRONE_LAYOUT.size}] seen) => (float[1, 3] action)
        <int64[3] places = {{{start}, {start + 1}, {start + 2}}}>
        {{ action = Gather <axis = 1> (seen, places) }}"""
    onnx.save(onnx.parser.parse_model(text), tmp_path / "own.onnx")
    action = load_policy(tmp_path / "own.onnx", env).predict(observations[0])[0]
    np.testing.assert_allclose(action, [0, 1, 0, -0.866, -0.5, 0, 0.866, -0.5, 0], atol=1e-3)


def test_the_exported_c_is_one_drones(path):
    env, observations = flight(3)
    in_c = actions_in_c(path, split_by_drone(observations, 3)[:, 1], "--env", TEAM)
    np.testing.assert_allclose(in_c, actions_along(load_policy(path, env), observations)[:, 3:6], atol=1e-4)
    header = (path.with_suffix(".exported") / "mavp_policy.h").read_text()
    assert f"MAVP_OBSERVATION_STATION {DRONE_LAYOUT['station'].start} " in header and "for drone 2" in header


def test_a_mirrored_team_flies_the_mirrored_actions(path):
    env, observations = flight(4)
    policy = load_policy(path, env)
    expected = actions_along(policy, observations) @ env.task.vehicle().action_mirrors["x"]
    np.testing.assert_allclose(
        actions_along(policy, observations @ env.layout.mirror("x")), expected, atol=1e-5
    )


def test_the_wind_is_estimated_from_one_drones_motion():
    keywords = {"wind": {"speed": 1.0}, "n_humans": 0, "wall": None, "solid_room": False, "room": [20, 20, 5]}
    env = MAVPEnv(TEAM, keywords | {"randomize": {"load_mass": 0, "cable_length": 0}})
    observations = np.array([env.reset(seed=0)[0], *(env.step(np.zeros(9))[0] for _ in range(60))])
    memory = Features(env, load_recipe(TINY, {"ppo": {}}).features).memory
    rows = np.eye(memory.width)
    matrix = drone_wind_rows(env, memory, DRONE_LAYOUT.split(rows), rows[DRONE_LAYOUT.size :])
    vehicle = env.config.vehicle
    expected = vehicle.quad_drag * env.snapshot().wind[:2] / (vehicle.quad_mass + vehicle.load_mass / 3)
    for own in split_by_drone(observations, 3).swapaxes(0, 1):
        np.testing.assert_allclose(matrix @ memory.replay(own)[-1], expected, atol=0.08)


@pytest.mark.parametrize("n_drones", SIZES)
def test_the_places_in_the_single_file_keep_the_drones_apart(trainer, n_drones):
    shaping = Shaping(trainer.recipe.ppo, DRONE_LAYOUT, ("goal", "load_position"))
    offsets = np.linspace(-0.5, 0.5, 101)
    places = []
    for own in split_by_drone(flight(n_drones, steps=2)[1][0], n_drones):
        tried = np.tile(own, (len(offsets), 1))
        seen = DRONE_LAYOUT.view(tried)
        seen["quad_position"] = seen["load_position"] + np.outer(offsets, [1, 0, 0])
        places.append(offsets[shaping.single_file(tried).argmax()])
    assert np.diff(sorted(places)).min() > 0.2 and abs(sum(places)) < 0.02
    shaping.warm_up(trainer.recipe.ppo.single_file_steps)
    assert shaping.single_file(tried) == 0


def test_dagger_gives_each_drone_its_own_part_of_the_experts_action(path):
    dagger = {"expert": str(path), "labels": 96, "rounds": 1, "updates": 1, "n_envs": 16, "batch_size": 16}
    trainer = Trainer.prepare(load_recipe(TINY, {"dagger": dagger}))
    labeller = trainer.learners[0].labeller
    labeller._begin()
    labels = labeller._ask_experts()[0]
    expected = load_policy(path, trainer.env).predict(labeller.env.observations)[0]
    np.testing.assert_allclose(labels, expected, atol=1e-6)
    trainer.learners[0].advance()
    assert labeller.labels.count == 96


def test_demonstrations_keep_each_drones_episodes_in_one_piece():
    env, observations = flight(3)
    own = Demonstrations(observations, env.layout.view(observations)["recent_actions"][:, 0]).of_each(
        Agent.of(env)
    )
    seen = DRONE_LAYOUT.view(own.observations)
    np.testing.assert_allclose(seen["time"], np.tile(np.arange(8) * env.config.control_period, 3), atol=1e-6)
    np.testing.assert_array_equal(seen["recent_actions"][:, 0], own.actions)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"apg": {}}, "apg cannot serve a team"),
        ({"ppo": PPO | {"group_size": 2}}, "group_size cannot serve a team"),
        ({"ppo": PPO | {"privileged_critic": True}}, "privileged_critic .* cannot serve a team"),
        ({"ppo": PPO, "features": {"clearance_map": True}}, "clearance_map .* cannot serve a team"),
        ({"ppo": PPO, "features": {"canonicalize_y": True}}, "canonicalize_y cannot serve a team"),
        ({"ppo": PPO | {"n_envs": 18, "batch_size": 8}}, "multiple of 12"),
        ({"ppo": PPO | {"curriculum": [{"config": {"n_drones": 2}}]}}, "cannot change n_drones"),
    ],
)
def test_what_cannot_serve_a_team_says_so(keys, message):
    with pytest.raises(ConfigError, match=message):
        Trainer.prepare(load_recipe(TINY, keys))


def test_one_drones_features_are_not_given_for_a_whole_team():
    with pytest.raises(ConfigError, match="observes a whole team"):
        RelativeObservation(gym.make(TEAM))


def test_a_teams_policy_is_refused_for_a_single_drone(path):
    with pytest.raises(ConfigError, match="made for MAVPTeam-v0 and cannot fly"):
        load_policy(path, gym.make("MAVPDeliveryCrazyflie-v0"))
