"""PPO's groups of episodes with common random numbers."""

import numpy as np

from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.training.reinforcement.ppo import group_baselines
from mavp_gym.agents.training.trainer import Trainer

RECIPE = {
    "features": {"memory": [0.3]},
    "network": {"encoder": [8], "hidden": [16]},
    "training": {
        "scenes": [{"config": {"wind": {"gust": 0.5}}}, {"procedural": {"length": [5, 9], "boxes": [0, 2]}}]
    },
    "ppo": {"steps": 10**5, "n_envs": 22, "n_steps": 8, "batch_size": 88, "group_size": 4},
}


def test_a_baseline_is_the_mean_of_the_others_whose_episodes_last():
    rng, sources = np.random.default_rng(0), np.array([0, 0, 0, 3, 3, 5])
    advantages, starts = rng.normal(size=(9, 6)), rng.random((9, 6)) < 0.15
    for (step, row), baseline in np.ndenumerate(group_baselines(advantages, starts, sources)):
        lasting = ~starts[1 : step + 1].any(axis=0)
        others = lasting & (sources == sources[row]) & (np.arange(6) != row)
        assert np.isclose(baseline, advantages[step, others].mean() if lasting[row] and others.any() else 0)


def test_copies_that_act_alike_fly_alike_in_scenes_that_change():
    learner = Trainer.prepare(load_recipe(RECIPE)).learners[0]
    figures = [learner.advance() for _ in range(12)]
    assert all(each["train/variance_kept"] > 0 for each in figures)
    sources, rng = learner.env.regroup(4), np.random.default_rng(0)
    assert len(set(sources)) == 6
    for _ in range(10):
        seen = learner.env.step(rng.uniform(-1, 1, (22, 3))[sources])[0]
        np.testing.assert_allclose(seen, seen[sources], atol=1e-5)
    assert len(np.unique(seen.round(2), axis=0)) >= 6
