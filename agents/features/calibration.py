"""Typical observations, from which a run fixes the features' normalisation before it starts."""

import numpy as np
import torch

from mavp_gym.agents.datasets.demonstrations import Demonstrations
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.recipes.scenes import batch_of, draw_scene, training_scenes
from mavp_gym.agents.recipes.teacher import make_teacher
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.sim.seeds import training_seeds

EXPERT_EPISODES, RANDOM_EPISODES, MOST_STEPS, MOST_ROWS = 16, 128, 300, 50_000


def typical_observations(recipe: Recipe, demonstrations: Demonstrations | None, memory: Memory) -> np.ndarray:
    """From the data set if there is one, or else from the expert's flights, or else from random ones."""
    if demonstrations:
        stride = len(demonstrations.actions) // MOST_ROWS + 1
        return np.ascontiguousarray(memory.replay(demonstrations.observations)[::stride])
    pairs, random = (
        zip(recipe.practice.scenes, training_scenes(recipe), strict=True),
        np.random.default_rng(0),
    )
    scenes = [draw_scene(recipe, scene, env, random, {}) for scene, env in pairs]
    episodes = EXPERT_EPISODES if recipe.dagger else RANDOM_EPISODES
    return np.vstack([_fly(recipe, env, max(episodes // len(scenes), 2), memory) for env in scenes])


def _fly(recipe: Recipe, env: MAVPEnv, count: int, memory: Memory) -> np.ndarray:
    expert = make_teacher(recipe.dagger, env) if recipe.dagger else None
    random, simulator = np.random.default_rng(recipe.seed), batch_of(recipe, env, count)
    observations, _ = simulator.reset(training_seeds(recipe.seed, count))
    actions, state = np.zeros((count, *simulator.action_space.shape)), None
    seen: list[np.ndarray] = []
    live, remembered = np.ones(count, bool), memory.start(count)
    while live.any() and len(seen) < MOST_STEPS:
        extended, remembered = memory(torch.from_numpy(observations), remembered)
        seen.append(extended.numpy()[live])
        if expert:
            actions, state = expert.predict(observations, state, np.full(count, len(seen) == 1))
        else:
            actions = 0.9 * actions + random.normal(0, 0.25, actions.shape)
        observations, outcomes = simulator.step(actions, actions.shape, autoreset=False)
        live &= ~(outcomes["terminated"] | outcomes["truncated"])
    return np.vstack(seen)
