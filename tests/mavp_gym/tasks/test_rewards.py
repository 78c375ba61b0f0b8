"""Reward terms, the signs of their weights, and the figure that ranks a task."""

import re
import warnings

import gymnasium as gym
import pytest

from mavp_gym import ConfigError, env_ids
from mavp_gym.config import Reward
from mavp_gym.sim.reward import signed_weights
from mavp_gym.tasks.base import SHARED_TERMS, RewardTerm
from mavp_gym.tasks.navigation import Navigation
from tests.paths import ROOT


def test_trackings_progress_is_the_fall_in_error_less_the_time_out_of_view():
    env = gym.make("MAVPTracking-v0", blind_cost=3, reward={"progress": 2})
    error = env.reset(seed=1)[1]["error"]
    seen = set()
    for _ in range(20):
        _, reward, _, _, info = env.step([0, 0.3, 0, 0])
        blind = 3 * 0.025 * (1 - info["in_view"])
        assert info["reward_progress"] == pytest.approx(2 * (error - info["error"] - blind))
        assert reward == pytest.approx(sum(value for key, value in info.items() if key.startswith("reward_")))
        error = info["error"]
        seen.add(info["in_view"])
    assert seen == {0, 1}


@pytest.mark.parametrize("name", [term.name for term in SHARED_TERMS])
def test_a_negative_weight_is_refused(name):
    effect = "a reward into a cost" if name in ("progress", "tracking", "success") else "a cost into a reward"
    with pytest.raises(ConfigError, match=rf"reward\.{name} is -2, which would turn {effect}"):
        gym.make("MAVPHumans-v0", reward={name: -2})
    env = gym.make("MAVPHumans-v0", reward={name: 0}).unwrapped
    with pytest.raises(ConfigError, match="did you mean 2"):
        env.configure(reward={name: -2})


def test_so_is_that_of_a_tasks_own_term(humans):
    class Own(Reward):
        noise: float = -1

    class Quiet(Navigation):
        reward_terms = (RewardTerm("noise", cost=True),)

    config = humans.unwrapped.config
    with pytest.raises(ConfigError, match=r"reward\.noise is -1, which would turn a cost into a reward"):
        signed_weights(Quiet, config.model_copy(update={"reward": Own()}))
    with pytest.raises(ConfigError, match=r"needs the config key reward\.noise"):
        signed_weights(Quiet, config)
    with pytest.raises(ConfigError, match="blind_cost"):
        gym.make("MAVPTracking-v0", blind_cost=-2)


def test_the_weights_in_the_docs_can_be_typed_as_they_are_printed(humans):
    page = (ROOT / "docs" / "environments.md").read_text(encoding="utf-8").partition("## Rewards")[2]
    printed = dict(re.findall(r"^\| `(\w+)` \| ([-+.\d]+) \|", page.partition("\n## ")[0], re.M))
    assert printed.keys() == {term.name for term in SHARED_TERMS}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make("MAVPHumans-v0", reward={name: float(text) for name, text in printed.items()})
    assert env.unwrapped.config == humans.unwrapped.config


def test_the_tasks_of_fixed_length_are_ranked_by_error():
    declared = {name: gym.make(name).unwrapped.task.ranked_by for name in env_ids()}
    others = {name: figure for name, figure in declared.items() if figure != "time_to_goal"}
    assert others == {"MAVPCircle-v0": "error", "MAVPTracking-v0": "error"}
