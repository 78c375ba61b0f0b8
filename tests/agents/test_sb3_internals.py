"""What we rely on in Stable-Baselines3's private parts. If a new release of it fails here, mend `sb3_internals`."""

import ast
import inspect
import re

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from mavp_gym.agents.sb3_internals import BasePolicy, BasePPO, BaseVecEnv, action_distribution
from tests.paths import ROOT


class Pendulums(BaseVecEnv, DummyVecEnv):
    def __init__(self):
        super().__init__([lambda: gym.make("Pendulum-v1")] * 3)


class Widened(BasePolicy):
    def __init__(self, *args, extra=0, **kwargs):
        self.extra = extra
        super().__init__(*args, **kwargs)

    def _adjust_hidden_layers(self):
        self.mlp_extractor.latent_dim_pi += self.extra

    def _adjust_last_layers(self, lr_schedule):
        self.first_rates = self.optimizer.param_groups[0]["lr"], lr_schedule(1)

    def _saved_arguments(self):
        return {"extra": self.extra}


def test_a_vec_env_keeps_seeds_and_options_where_we_look():
    venv = Pendulums()
    assert [venv._rows(each) for each in (None, 1, [0, -1])] == [[0, 1, 2], [1], [0, 2]]
    venv.seed(5)
    venv.set_options({"x_init": 1})
    assert venv._pending_seeds == [5, 6, 7]
    assert venv._take_pending_options() == [{"x_init": 1}] * 3
    assert venv._take_pending_options() == [{}] * 3
    venv._set_pending_seeds([9, 9, 9])
    assert np.array_equal(venv.reset()[2], gym.make("Pendulum-v1").reset(seed=9)[0])


def test_a_policy_calls_our_hooks_while_it_is_built_and_saved(tmp_path):
    venv = Pendulums()
    policy = Widened(venv.observation_space, venv.action_space, lambda _: 0.1, net_arch=[4], extra=2)
    assert policy.action_net.in_features == 6 and policy.first_rates == (0.1, 0.1)
    latent = torch.ones(5, 6)
    assert torch.equal(action_distribution(policy, latent).mode(), policy.action_net(latent))
    policy.save(tmp_path / "policy.pt")
    assert Widened.load(tmp_path / "policy.pt").extra == 2


def test_ppo_begins_a_rollout_from_the_rows_that_we_copied_and_keeps_no_episodes():
    model = BasePPO("MlpPolicy", Pendulums(), n_steps=2, batch_size=6, n_epochs=1, seed=0)
    model.learn(6)
    model._copy_last_observations(np.array([0, 0, 2]))
    _, callback = model._setup_learn(6, reset_num_timesteps=False)
    model.ep_info_buffer = None  # the usual `_update_info_buffer` would fail on this
    model.collect_rollouts(model.env, callback, model.rollout_buffer, 2)
    first, second, third = model.rollout_buffer.observations[0]
    assert np.array_equal(first, second) and not np.array_equal(first, third)


def test_no_other_module_uses_its_private_parts():
    kinds = {base for kind in (VecEnv, ActorCriticPolicy, sb3.PPO, sb3.SAC) for base in kind.__mro__}
    theirs = [inspect.getsource(kind) for kind in kinds if kind.__module__.startswith("stable_baselines3")]
    private = set(re.findall(r"(?:def |self\.)(_[a-z]\w*)", "\n".join(theirs)))
    assert {"_last_obs", "_get_indices", "_build"} <= private
    found = set()
    for path in (ROOT / "agents").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if path.name != "sb3_internals.py" and re.search("stable_baselines3|sb3_internals", text):
            for node in ast.walk(ast.parse(text)):
                name = getattr(node, "attr", getattr(node, "name", None))
                if name in private:
                    found.add((path.name, name))
    assert found == {("vec_env.py", "_build")}  # that of our own `BaseEnv`
