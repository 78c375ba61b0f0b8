"""Typical observations, from which a run fixes the features' normalisation before it starts."""

import numpy as np

from mavp_gym.agents.datasets import Demonstrations
from mavp_gym.agents.training.environment import training_scenes
from mavp_gym.agents.training.imitation import make_teacher
from mavp_gym.agents.training.recipe import Recipe
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.seeds import training_seeds

EXPERT_EPISODES, RANDOM_EPISODES, MOST_STEPS, MOST_ROWS = 16, 128, 300, 50_000


def typical_observations(recipe: Recipe, demonstrations: Demonstrations | None) -> np.ndarray:
    """From the data set if there is one, or else from the expert's flights, or else from random ones."""
    if demonstrations:
        return np.ascontiguousarray(
            demonstrations.observations[:: len(demonstrations.actions) // MOST_ROWS + 1]
        )
    scenes = training_scenes(recipe)
    episodes = EXPERT_EPISODES if recipe.dagger else RANDOM_EPISODES
    return np.vstack([_fly(recipe, env, max(episodes // len(scenes), 2)) for env in scenes])


def _fly(recipe: Recipe, env: MAVPEnv, count: int) -> np.ndarray:
    expert = make_teacher(recipe.dagger, env) if recipe.dagger else None
    random, simulator = np.random.default_rng(recipe.seed), env.simulator.sibling(count)
    observations, _ = simulator.reset(training_seeds(recipe.seed, count))
    actions, state = np.zeros((count, *simulator.action_space.shape)), None
    seen: list[np.ndarray] = []
    live = np.ones(count, bool)
    while live.any() and len(seen) < MOST_STEPS:
        seen.append(observations[live])
        if expert:
            actions, state = expert.predict(observations, state, np.full(count, len(seen) == 1))
        else:
            actions = 0.9 * actions + random.normal(0, 0.25, actions.shape)
        observations, outcomes = simulator.step(actions, actions.shape, autoreset=False)
        live &= ~(outcomes["terminated"] | outcomes["truncated"])
    return np.vstack(seen)
