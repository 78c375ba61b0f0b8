"""The recipe `delivery-quick`: its features, scenes and shaped reward, and the same pieces for SB3's own PPO."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.features.mirror import mirror_of
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.recipes.policy_settings import FeatureSettings
from mavp_gym.agents.recipes.procedural import draw_config
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.recipes.scene_settings import Procedural
from mavp_gym.agents.sb3 import ActorCritic, Muon, RecipeEnv
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert

DELIVERY = "MAVPDelivery-v0"
SMALL = {
    "network": {"encoder": [16, 16], "hidden": [32]},
    "ppo": {"n_envs": 16, "n_steps": 8, "batch_size": 128, "steps": 4096},
}


def test_a_recipe_lies_over_its_base_and_a_circle_of_bases_is_refused(tmp_path):
    (tmp_path / "middle.yaml").write_text("base: delivery-quick\nppo: {gamma: 0.9}\n")
    (tmp_path / "top.yaml").write_text("base: middle.yaml\nseed: 3\n")
    assert load_recipe(tmp_path / "top.yaml") == load_recipe(
        "delivery-quick", {"seed": 3, "ppo": {"gamma": 0.9}}
    )
    (tmp_path / "middle.yaml").write_text("base: top.yaml\n")
    with pytest.raises(ConfigError, match="leads in a circle"):
        load_recipe(tmp_path / "top.yaml")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"network": {"levels": [0, -1]}}, "rising order"),
        ({"network": {"action_scale": 0.5}}, "action_scale must be 1"),
        ({"network": {"shared_encoder": False}}, "needs shared_encoder"),
        ({"ppo": None, "sac": {}}, "need continuous actions"),
        ({"ppo": {"std": 0.2}}, "no ppo.std"),
        ({"ppo": {"curriculum": [{"config": {}, "weights": [1]}]}}, "a number for each of training.scenes"),
        ({"ppo": {"critic_hidden": [8]}}, "layers of its own"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(changes, cause):
    with pytest.raises(ConfigError, match=cause):
        load_recipe("delivery-quick", changes)


def test_the_features_give_the_gap_to_a_box_and_see_only_obstacles_that_are_present():
    env = gym.make(DELIVERY).unwrapped
    features, observation = (
        Features(env, FeatureSettings(proximity=True)),
        np.zeros((1, env.layout.size), "f"),
    )
    slots = env.layout.view(observation)["obstacles"]
    slots[0, 0] = ([1.4, -1.0, 0], [-1, 0, 0], [0.4, 0.4, 1.8], 1)

    def first_slot():
        return features.numpy(observation)[0][0, features.own_width :].reshape(features.slot_width, -1)[:, 0]

    alone = first_slot()
    gap = np.array([1.2, -0.8])
    np.testing.assert_allclose(alone[4:7], [*gap / np.hypot(*gap), np.hypot(*gap) - 1.3], atol=2e-3)
    slots[0, 1] = ([0.6, -0.9, 0], [1, 0, 0], [0.4, 0.4, 1.8], 0)
    np.testing.assert_array_equal(first_slot(), alone)
    slots["present"][0, 1] = 1
    assert np.abs(first_slot() - alone).max() > 0.5


def test_the_features_have_a_finite_gradient_at_rest_on_the_goal():
    env = gym.make(DELIVERY).unwrapped
    observation = torch.zeros(1, env.layout.size, requires_grad=True)
    Features(env, FeatureSettings(proximity=True))(observation)[0].sum().backward()
    assert observation.grad.isfinite().all() and observation.grad.any()


def test_shaping_adds_a_potential_and_the_penalties_rise_to_their_full_size():
    def rewards(steps, **shaping):
        env = RecipeEnv("delivery-quick", SMALL | {"ppo": SMALL["ppo"] | {"n_steps": 64} | shaping})
        env.reset()
        for simulator in env.simulators:
            goal = simulator.episodes["bodies"]["load_position"]
            simulator.episodes["goal"] = goal + np.array([0, 0, 0.4])
        env.step(np.zeros((16, 3)))
        env.shaping.warm_up(steps)
        first = env.scenes[0].layout.view(env.observations.copy())
        paid, ended = zip(*(env.step(np.tile([0, 0, -1.0], (16, 1)))[1:3] for _ in range(25)), strict=True)
        lasting = np.cumsum(ended, axis=0) == ended
        return (10 * np.array(paid) * lasting).sum(axis=0), first, np.any(ended, axis=0)

    full, first, crashed = rewards(0, shaping_potential=0, penalty_warmup=0)
    assert crashed.all()
    start, half, end = (
        rewards(steps, shaping_potential=0, penalty_warmup=1000)[0] for steps in (0, 500, 2000)
    )
    np.testing.assert_allclose(end, full, atol=1e-4)
    np.testing.assert_allclose(half, (start + full) / 2, atol=1e-3)
    assert (start - full > 0.9 * 30).all()
    # The potential telescopes: what was had at first is given back, less the little that is left at the floor.
    distance = np.linalg.norm(first["goal"] - first["load_position"], axis=1)
    potential = 4 * np.exp(-distance / 0.4 - np.linalg.norm(first["load_velocity"], axis=1))
    left = rewards(0, shaping_potential=4, penalty_warmup=0)[0] - full + potential
    assert potential.min() > 0.5 and (left > 0).all() and (left < 0.5).all()


@pytest.mark.slow
def test_generated_rooms_have_every_kind_of_piece_and_the_expert_can_fly_them():
    ranges = Procedural(furniture=(1, 1), goal_table=0.3, recipient=0.3, people_density=(0, 0))
    base, random = gym.make(DELIVERY).unwrapped, np.random.default_rng(0)
    configs = [draw_config(ranges, base, random) for _ in range(60)]
    names = {name for config in configs for key in ("boxes", "walkers") for name in config.get(key, ())}
    pieces = {f"generated-0{part}" for part in ("", "-left", "-right", "-lintel", "-0", "-1")}
    assert names == pieces | {"goal-table", "recipient"}
    envs = [gym.make(DELIVERY, config=config) for config in configs[:10]]
    assert sum(run_episodes(env, make_expert(env), [0])["success"][0] for env in envs) >= 9


def test_scripted_people_take_the_place_of_generated_ones_and_keep_their_pace():
    ranges = Procedural(people_density=(0.2, 0.2), scripted=1)
    config = draw_config(ranges, gym.make(DELIVERY).unwrapped, np.random.default_rng(0))
    env = gym.make(DELIVERY, config=config).unwrapped
    assert env.config.n_humans == 0 and len(env.config.walkers) >= 4
    env.reset(seed=0)
    speeds = np.linalg.norm(env.simulator.obstacles["velocity"], axis=2)
    for _ in range(20):
        env.step([0, 0, 0])
    np.testing.assert_allclose(np.linalg.norm(env.simulator.obstacles["velocity"], axis=2), speeds)


@pytest.mark.slow
def test_stable_baselines3_s_own_ppo_trains_the_recipe_s_network_and_its_file_acts_alike(tmp_path):
    venv = RecipeEnv("delivery-quick", SMALL | {"training": {"scenes": [{}]}})
    model = PPO(ActorCritic, venv, 0.02, 8, 128, policy_kwargs=venv.policy_kwargs, seed=0).learn(512)
    assert isinstance(model.policy.optimizer, Muon) and 0.1 < venv.shaping.penalty_scale < 0.11
    model.save(tmp_path / "model.zip")
    model = PPO.load(tmp_path / "model.zip")
    venv.save_policy(model, tmp_path / "mine.onnx")
    envs = gym.make_vec(DELIVERY, 16)
    policy, seen = load_policy(tmp_path / "mine.onnx", envs), venv.reset()
    actions = policy.predict(venv.observations)[0]
    assert policy.metadata.kind == "learned"
    assert np.abs(actions).mean() > 0.02
    with torch.no_grad():
        np.testing.assert_allclose(
            actions, model.predict(seen, deterministic=True)[0] * venv.seen.signs, atol=1e-4
        )
    for axis in "xy":
        mirror = mirror_of(envs.unwrapped, axis)
        reflected = policy.predict(venv.observations @ mirror.observation, None, np.ones(16, bool))[0]
        np.testing.assert_allclose(reflected @ mirror.action, actions, atol=1e-5)
    model.policy.save(tmp_path / "policy.pt")
    loaded = copy.deepcopy(ActorCritic.load(tmp_path / "policy.pt"))
    assert np.array_equal(*(each.predict(seen, deterministic=True)[0] for each in (loaded, model)))
    assert loaded.action_net.weight in loaded.optimizer.outputs


def test_what_a_recipe_env_cannot_honour_is_refused(tmp_path):
    venv, small = RecipeEnv("demo", {"ppo": {"n_envs": 4}}), {"n_steps": 16}
    for model, cause in (
        (PPO(ActorCritic, venv, **small), "policy_kwargs"),
        (PPO(ActorCritic, VecNormalize(venv), policy_kwargs=venv.policy_kwargs, **small), "norm_obs=False"),
    ):
        with pytest.raises(ConfigError, match=cause):
            venv.save_policy(model, tmp_path / "mine.onnx")
    with pytest.raises(ConfigError, match="only phase is ppo"):
        RecipeEnv("dagger")
    with pytest.raises(ConfigError, match="neither can be ignored"):
        RecipeEnv("demo", {"features": {"ignore": ["load_velocity"]}})


def test_the_next_level_of_a_curriculum_truncates_the_episodes_under_way():
    level = {"config": {"n_humans": 0}, "max_fraction": 0}
    venv = RecipeEnv("demo", {"ppo": {"n_envs": 4, "n_steps": 2, "curriculum": [level]}})
    venv.reset()
    (*_, first, _), (*_, second, infos) = (venv.step(np.zeros((4, 3))) for _ in range(2))
    assert not first.any() and second.all() and all(info["TimeLimit.truncated"] for info in infos)


def test_a_level_s_weights_replace_those_of_the_scenes():
    level = {"config": {}, "max_fraction": 0.5, "success_threshold": 1, "weights": [1, 0]}
    venv = RecipeEnv("demo", {"training": {"scenes": [{}, {}]}, "ppo": {"n_envs": 10, "curriculum": [level]}})
    venv.reset()
    assert [each.count for each in venv.simulators] == [9, 1]
    assert venv.adapt(0.5)[1] and venv.reset().shape[0] == 10
    assert [each.count for each in venv.simulators] == [5, 5]


@pytest.mark.slow
def test_guidance_draws_ppo_towards_its_expert_and_resumes_with_its_labels():
    dagger = {"expert": "hover", "labels": 64, "rounds": 2, "n_envs": 4, "batch_size": 32}
    ppo = SMALL["ppo"] | {"learning_rate": 0.03, "guidance": {"dagger": dagger, "weight": 10}}
    learner, resumed = (
        Trainer.prepare(load_recipe("demo", SMALL | {"ppo": ppo})).learners[0] for _ in range(2)
    )
    losses = [learner.advance()["train/imitation_loss"] for _ in range(16)]
    assert losses[-1] < 0.2 * losses[0]
    resumed.load_state_dict(learner.state_dict())
    kept, restored = (each.guide.state_dict() for each in (learner, resumed))
    assert restored["done"] == 64 and len(kept["labels"]["actions"]) == 64
    torch.testing.assert_close(restored["labels"], kept["labels"])


@pytest.mark.slow
def test_levels_are_cloned_handed_over_and_learned_from_a_share_of_each_rollout():
    dagger = {
        "expert": "straight",
        "labels": 1024,
        "rounds": 2,
        "updates": 200,
        "n_envs": 16,
        "batch_size": 64,
    }
    ppo = SMALL["ppo"] | {"n_steps": 64, "critic_warmup": 1024, "final_ent_coef": 0.1}
    cloning, learner = Trainer.prepare(load_recipe("demo", SMALL | {"dagger": dagger, "ppo": ppo})).learners
    losses = [cloning.advance()["train/imitation_loss"] for _ in range(2)]
    assert losses[-1] < 0.8 * 3 * np.log(7)  # of a uniform choice among the levels
    learner.inherit(cloning.policy.state_dict())
    seen = cloning.labels.features[:64].float()
    learner.advance()
    assert torch.equal(learner.policy.mean_action(seen), cloning.policy.mean_action(seen))
    learner.advance()
    assert not torch.equal(learner.policy.mean_action(seen), cloning.policy.mean_action(seen))
    assert learner.model.ent_coef == pytest.approx(0.75 * 0.006 + 0.25 * 0.1)
    batches = list(learner.model.rollout_buffer.get(128))
    advantages, weights = (
        torch.cat([getattr(each, key) for each in batches]) for key in ("advantages", "weights")
    )
    rollout = learner.model.rollout_buffer.advantages
    advantages = (advantages - rollout.mean()) / rollout.std()
    assert len(weights) == 512 and advantages.square().mean() > 1.3
    assert (weights * advantages.square()).mean() == pytest.approx(1, abs=0.1)
    doubled = batches[0]._replace(weights=2 * batches[0].weights)
    torch.testing.assert_close(learner.model._losses(doubled), 2 * learner.model._losses(batches[0]))
