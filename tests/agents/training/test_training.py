"""Recipes, their phases, and run folders. The runs are tiny."""

import copy
import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.utils import set_random_seed
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.recipes.scenes import training_scenes
from mavp_gym.agents.training.checkpoint import load_checkpoint
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.agents.training.validation import Validator, rank
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts.registry import Hover
from mavp_gym.formats import schema
from mavp_gym.jobs.warning_log import record_warnings
from mavp_gym.scripts.main import build_app
from mavp_gym.sim.seeds import TRAINING_START, VALIDATION_START
from tests.paths import DATA

TINY = {
    "config": {"time_limit": 0.5},
    "precision": "float32",
    "network": {"encoder": [16], "hidden": [16]},
    "validation": {"episodes": 4, "n_evaluations": 2},
}
PHASES = {
    "bc": {"dataset": str(DATA / "dataset-v1"), "updates": 300, "batch_size": 16},
    "dagger": {"labels": 120, "rounds": 3, "updates": 30, "n_envs": 4, "batch_size": 16},
    "apg": {"steps": 384, "n_envs": 4, "horizon": 4},
    "ppo": {"steps": 1024, "n_envs": 32, "n_steps": 8, "batch_size": 64, "critic_warmup": 256},
    "sac": {"steps": 384, "n_envs": 2, "learning_starts": 100, "batch_size": 8, "buffer_size": 200},
}


def tiny(*phases, **changes):
    return load_recipe(TINY | {name: PHASES[name] for name in phases}, changes)


def actions_of(policy):
    envs = gym.make_vec("MAVPHumans-v0", num_envs=8)
    return load_policy(policy, envs).predict(envs.reset(seed=0)[0])[0]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def interrupt(trainer, rounds):
    def listener(*_):
        if trainer.log.rounds == rounds:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        trainer.run(listener)


def mavp(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("mavp_gym.agents.training.trainer.draw_curve", lambda *_: None)


def test_one_command_runs_every_phase_and_fills_the_run_folder(tmp_path):
    recipe, run = tmp_path / "mine.yaml", tmp_path / "run"
    recipe.write_text(tiny("bc", "dagger", "ppo").model_dump_json(), encoding="utf-16")
    command = ["train", recipe, "--out", run, "--seed", 7, "--set", "bc.updates=1e2", "--json"]
    report = json.loads(mavp(*command).stdout)
    assert report["finished"] and report["seed"] == 7 and list(report["phases"]) == ["bc", "dagger", "ppo"]
    assert json.loads((run / "run.json").read_text()).items() <= report.items()
    assert report["versions"]["torch"] == torch.__version__ and len(report["commands"]) == 1
    resolved = load_recipe(run / "recipe.yaml")
    assert resolved == tiny("bc", "dagger", "ppo", seed=7, bc={"updates": 100})
    assert gym.make("MAVPHumans-v0", config=run / "env.yaml").unwrapped.config.time_limit == 0.5
    assert (run / "curve.png").read_bytes().startswith(b"\x89PNG")
    logs = EventAccumulator(str(run / "tensorboard")).Reload()
    assert len(logs.Scalars("validation/success_rate")) == len(report["history"]) == 5
    for name, row in (("best", max(report["history"], key=rank)), ("last", report["history"][-1])):
        assert Validator(resolved)((run / f"{name}.onnx").read_bytes()).items() <= row.items()

    before = contents(run)
    assert json.loads(mavp(*command, "--resume").stdout)["history"] == report["history"]
    with pytest.raises(FileExistsError, match="--overwrite"):
        mavp(*command)
    with pytest.raises(ConfigError, match="other settings for seed"):
        mavp("train", run, "--resume", "--seed", 8)
    assert contents(run) == before


@pytest.mark.slow
def test_dagger_and_ppo_each_learn_to_fly_to_a_goal(tmp_path, no_plots):
    easy = {"n_humans": 0, "time_limit": 5, "goal_radius": 0.5, "hold_time": 0, "reward": {"crash": 2}}
    common = {
        "config": easy,
        "features": {"canonicalize_x": True, "ignore": ["time", "recent_actions", "obstacles"]},
    }
    common |= {"network": {"hidden": [32, 32]}, "validation": {"episodes": 20}}
    dagger = {
        "expert": "straight",
        "labels": 2000,
        "rounds": 4,
        "updates": 400,
        "batch_size": 64,
        "n_envs": 8,
    }
    ppo = {"steps": 100_000, "n_envs": 128, "batch_size": 256, "action_repeat": 4, "learning_rate": 0.005}
    for name, phase in {"dagger": dagger, "ppo": ppo | {"gamma": 0.9}}.items():
        report = Trainer.start(tiny(name, **common, **{name: phase}), tmp_path / name).run()
        assert report["best"]["success_rate"] >= 0.8


@pytest.mark.slow
def test_delivery_trains_in_the_field_for_the_load_and_counts_breaches_as_unsafe(tmp_path, no_plots):
    config = {"conditions": "field", "time_limit": 8}
    recipe = tiny(
        "apg", "ppo", env="MAVPDelivery-v0", config=config, validation={"episodes": 16, "n_evaluations": 1}
    )
    assert recipe.features.target == ("goal", "load_position")
    with record_warnings(lambda _: None):
        warnings.warn("A doubt.", stacklevel=1)
        report = Trainer.start(recipe, tmp_path).run()
    env, last = gym.make(recipe.env, config=config), report["history"][-1]
    episodes = run_episodes(
        env, load_policy(tmp_path / "last.onnx", env), range(VALIDATION_START, VALIDATION_START + 16)
    )
    assert episodes["breach"].any() and "A doubt." in report["warnings"]
    assert (
        last["unsafe_rate"] == (episodes["breach"] | episodes["collision"] | episodes["out_of_bounds"]).mean()
    )


def test_a_seed_decides_the_run(tmp_path, no_plots):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        Trainer.start(tiny("ppo", seed=seed), tmp_path / name).run()
    first, again, other = (actions_of(tmp_path / name / "last.onnx") for name in "abc")
    assert (first == again).all() and (first != other).any()


@pytest.mark.slow
@pytest.mark.parametrize("phases", [("bc",), ("dagger",), ("apg",), ("bc", "ppo"), ("sac",)])
def test_an_interrupted_run_resumes_with_all_that_it_had(tmp_path, no_plots, phases):
    trainer, rounds = Trainer.start(tiny(*phases, checkpoint_seconds=0), tmp_path), 3 * len(phases) - 1
    interrupt(trainer, rounds)
    resumed = Trainer.resume(tmp_path)
    assert resumed.log == trainer.log and resumed.learners[0].done > 0
    np.testing.assert_equal(*(plain(run.learners[0].state_dict()) for run in (resumed, trainer)))
    report = resumed.run()
    assert report["finished"] and len(report["commands"]) == 2
    assert [row["phase"] for row in report["history"]] == [name for name in phases for _ in range(2)]


def plain(state):
    if isinstance(state, dict):
        return {key: plain(value) for key, value in state.items()}
    return state.detach().numpy() if isinstance(state, torch.Tensor) else state


def test_a_truncated_checkpoint_is_refused_and_the_folder_is_left_alone(tmp_path, no_plots):
    interrupt(Trainer.start(tiny("ppo", checkpoint_seconds=0), tmp_path), 2)
    checkpoint = tmp_path / "checkpoint.npz"
    whole = checkpoint.read_bytes()
    for damaged in (whole[: len(whole) // 2], b"", whole[:-9000] + bytes(100) + whole[-8900:]):
        checkpoint.write_bytes(damaged)
        before = contents(tmp_path)
        with pytest.raises(ConfigError, match="damaged or truncated"):
            Trainer.resume(tmp_path)
        assert contents(tmp_path) == before


def test_a_version_1_checkpoint_is_read():
    state = load_checkpoint(DATA / "checkpoint-v1.npz")
    assert state["log"]["rounds"] == 1 and state["learner"]["done"] == 100
    assert state["learner"]["optimizer"]["state"][1]["step"] == 100


def test_ppo_acts_like_the_clone_until_its_critic_is_warm(tmp_path, no_plots):
    trainer = Trainer.start(
        tiny("bc", "ppo", ppo={"critic_warmup": 512}, validation={"n_evaluations": 4}), tmp_path
    )
    actions, critics = [], []

    def listener(phase, learner, _):
        actions.append(actions_of(tmp_path / "last.onnx"))
        critics.append(learner.policy.value_net.weight.detach().clone())

    trainer.run(listener)
    clone, first, second, third, _ = actions[2:]
    assert (first == clone).all() and (second == clone).all() and (third != clone).any()
    assert (critics[3] != critics[4]).any()


@pytest.mark.slow
def test_the_kl_penalty_holds_ppo_near_the_policy_that_it_started_from(tmp_path, no_plots):
    start, drift = DATA / "policy-v1.onnx", {}
    for kl_coef in (0, 50):
        recipe = tiny("ppo", init=str(start), ppo={"kl_coef": kl_coef, "steps": 4096, "learning_rate": 0.003})
        report = Trainer.start(recipe, tmp_path).run()
        drift[kl_coef] = np.abs(actions_of(tmp_path / "last.onnx") - actions_of(start)).mean()
        assert rank(Validator(recipe)(start.read_bytes())) == pytest.approx(rank(report["history"][0]))
        assert rank(report["best"]) >= rank(report["history"][0])
    assert drift[50] < 0.25 * drift[0]


def test_without_its_two_penalties_the_update_is_stable_baselines3_s(tmp_path):
    recipe = tiny("ppo", ppo={"n_epochs": 2, "ent_coef": 0.01, "clip_range": 0.02, "final_std": None})
    learner = Trainer.start(recipe, tmp_path).learners[0]
    learner.advance()
    model, start, results = learner.model, copy.deepcopy(learner.state_dict()), []
    model.lr_schedule = lambda _: learner.policy.optimizer.param_groups[0]["lr"]
    for train in (type(model).train, sb3.PPO.train):
        learner.load_state_dict(copy.deepcopy(start))
        set_random_seed(0)
        train(model)
        results.append(copy.deepcopy(learner.policy.state_dict()))
    torch.testing.assert_close(*results)
    assert all((results[0][name] != weights).any() for name, weights in start["policy"].items())


@pytest.mark.parametrize("start", ["release 0.1", "trained"])
def test_a_run_begins_with_the_actions_of_its_init(tmp_path, no_plots, start):
    """The files of release 0.1 store their weights differently."""
    if start == "release 0.1":
        start = DATA / "policy-v1.onnx"
        recipe = tiny("apg", init=str(start))
    else:
        Trainer.start(tiny("bc"), tmp_path).run()
        recipe = tiny("apg", init=str(start := tmp_path / "last.onnx"))
    trainer = Trainer.prepare(recipe)
    seen, signs = trainer.features.numpy(gym.make_vec("MAVPHumans-v0", num_envs=8).reset(seed=0)[0])
    actions = trainer.learners[0].policy.predict(seen, deterministic=True)[0] * signs
    np.testing.assert_allclose(actions, actions_of(start), atol=1e-5)


@pytest.mark.slow
def test_sac_s_file_acts_like_its_actor(tmp_path, no_plots):
    trainer = Trainer.start(tiny("sac"), tmp_path)
    model = trainer.learners[0].model
    trainer.run()
    seen, _ = trainer.features.numpy(gym.make_vec("MAVPHumans-v0", num_envs=8).reset(seed=0)[0])
    expected = model.predict(seen, deterministic=True)[0]
    np.testing.assert_allclose(actions_of(tmp_path / "last.onnx"), expected, atol=1e-5)


class HalfFailing(Hover):
    def act(self, observations, starts):
        self.failed = np.arange(len(observations)) % 2 == 1
        return np.outer(self.failed, [0, 0, 0.5])


def test_dagger_learns_nothing_from_failed_solves(tmp_path):
    learner = Trainer.start(tiny("dagger", dagger={"expert": f"{__name__}:HalfFailing"}), tmp_path).learners[
        0
    ]
    assert learner.advance()["train/expert_failure_rate"] == 0.5
    assert learner.labels.count == 20 and not learner.labels.actions[:20].any()


def test_the_training_environment_mixes_randomised_scenes_and_climbs_its_curriculum(tmp_path):
    scenes = [{"config": {"n_humans": 2}, "weight": 3}, {"env": "MAVPPillar-v0"}]
    levels = [{"config": {"n_humans": 0}, "max_fraction": 0.5}]
    training = {"scenes": scenes, "config": {"randomize": {"load_mass": 0.5}}}
    learner = Trainer.start(tiny("ppo", training=training, ppo={"curriculum": levels}), tmp_path).learners[0]
    people = []
    for _ in range(3):
        learner.advance()
        simulators = learner.env.simulators
        people.append(len(simulators[0].snapshot().humans))
    assert people == [0, 0, 2] and [simulator.count for simulator in simulators] == [23, 9]
    for simulator in simulators:
        assert simulator.episodes["params"]["load_mass"].std() > 0.001
        assert (simulator.episodes["seed"] >= TRAINING_START).all()


def test_repeated_actions_sum_the_rewards_of_one_episode_only(tmp_path):
    recipe = tiny("ppo", config={"n_humans": 0}, ppo={"action_repeat": 4, "reward_scale": 1})
    training_env = Trainer.start(recipe, tmp_path).learners[0].env
    training_env.reset()
    env = gym.make("MAVPHumans-v0", config=recipe.config)
    env.reset(seed=int(training_env.simulators[0].episodes["seed"][0]))
    singles = [env.step([0.5, 0, 0]) for _ in range(10)]
    steps = [training_env.step(np.tile([0.5, 0, 0], (32, 1))) for _ in range(3)]
    expected = [sum(step[1] for step in singles[start : start + 4]) for start in (0, 4, 8)]
    assert [step[1][0] for step in steps] == pytest.approx(expected)
    assert [step[2][0] for step in steps] == [False, False, True]
    last = training_env.features.numpy(singles[-1][0][None])[0][0]
    np.testing.assert_allclose(steps[-1][3][0]["terminal_observation"], last, atol=1e-4)


def test_the_multiplier_rises_with_crashes_and_is_charged_for_them(tmp_path):
    recipe = tiny(
        "ppo",
        config={"time_limit": 2, "reward": {"time": 0}},
        ppo={"lagrangian": {"cost_limit": 0.1, "learning_rate": 10}, "n_envs": 64},
    )
    training_env = Trainer.start(recipe, tmp_path).learners[0].env

    def worst_reward(climb):
        training_env.reset()
        worst = min(training_env.step(np.tile([0, 0, climb], (64, 1)))[1].min() for _ in range(40))
        training_env.adapt(0)
        return worst

    assert worst_reward(-1) == pytest.approx(-4, abs=0.03) and training_env.multiplier == pytest.approx(
        9, abs=0.3
    )
    charged = training_env.multiplier
    assert worst_reward(-1) == pytest.approx(-4 - 0.1 * charged, abs=0.03)
    raised = training_env.multiplier
    worst_reward(0)
    assert training_env.multiplier < raised


@pytest.mark.parametrize(
    ("phases", "changes", "cause"),
    [
        ((), {}, "nothing to do"),
        (("ppo",), {"ppo": {"step": 5}}, "Did you mean 'steps'"),
        (("ppo",), {"ppo": {"std": [0.1, 0.2]}}, "each of 3 actions"),
        (("ppo",), {"ppo": {"batch_size": 100}}, "must divide n_envs x n_steps"),
        (("dagger",), {"dagger": {"labels": 1e9}}, "dagger.labels"),
        (("dagger",), {"dagger": {"expert": "nmcp"}}, "Did you mean nmpc"),
        (("bc", "sac"), {}, "from scratch"),
        (("apg",), {"env": "MAVPTunnel-v0"}, "apg needs"),
        (("bc", "ppo"), {"ppo": {"steps": 256}}, "must exceed ppo.critic_warmup"),
        (("bc", "dagger"), {"dagger": {"expert": "nmcp"}}, "Did you mean nmpc"),
        (
            ("apg",),
            {"init": "nowhere/delivery-quick"},
            "mavp train delivery-quick --out nowhere/delivery-quick",
        ),
        (("ppo",), {"device": "abacus"}, "cannot use the device 'abacus'"),
        (("ppo",), {"features": {"ignore": ["wind"]}}, "no block 'wind'"),
        (("ppo",), {"training": {"scenes": [{"env": "MAVPTunnel-v0"}]}}, "cannot fly both"),
        (("ppo",), {"ppo": {"curriculum": [{"config": {"n_humans": -1}}]}}, "n_humans"),
        (("ppo",), {"init": str(DATA / "policy-v1.onnx"), "network": {"hidden": [8]}}, "needs its network"),
        (("bc",), {"env": "MAVPPillar-v0"}, "collected in MAVPHumans-v0"),
        (("bc",), {"bc": {"dataset": "nowhere"}}, "no data set nowhere"),
    ],
)
def test_a_bad_recipe_is_refused_before_the_folder_is_touched(tmp_path, phases, changes, cause):
    (tmp_path / "best.onnx").write_text("from an earlier run")
    before = contents(tmp_path)
    with pytest.raises(ConfigError, match=cause):
        Trainer.start(tiny(*phases, **changes), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", sorted(path.stem for path in schema.shipped("training").glob("*.yaml")))
def test_shipped_recipes_describe_valid_environments(name):
    recipe = load_recipe(name)
    assert len(training_scenes(recipe)) == len(recipe.training.scenes) and Validator(recipe).envs


def test_a_bad_recipe_leaves_a_folder_of_seeds_as_it_was(tmp_path):
    (tmp_path / "seed-0").mkdir()
    (tmp_path / "seed-0/checkpoint.npz").write_bytes(b"dear")
    before = contents(tmp_path)
    arguments = [
        "train",
        "ppo",
        "--seeds",
        "0",
        "--set",
        "init=none.onnx",
        "--out",
        str(tmp_path),
        "--overwrite",
    ]
    assert CliRunner().invoke(build_app(), arguments).exit_code == 1
    assert contents(tmp_path) == before


def test_init_is_found_beside_the_recipe_and_each_seed_starts_from_its_own(tmp_path, no_plots):
    interrupt(Trainer.start(tiny("ppo", seed=1, checkpoint_seconds=0), tmp_path / "base/seed-1"), 2)
    (tmp_path / "next.yaml").write_text(tiny("ppo", seed=1, init="base").model_dump_json())
    recipe = load_recipe(tmp_path / "next.yaml")
    assert Path(recipe.locate_init()).samefile(tmp_path / "base/seed-1")
    with pytest.warns(UserWarning, match="has not finished"):
        Trainer.prepare(recipe)
