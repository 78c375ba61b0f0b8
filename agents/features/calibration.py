"""Typical observations, from which a run fixes the features' normalisation before it starts."""

import numpy as np
import torch

from mavp_gym.agents.datasets.demonstrations import Demonstrations
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.recipes.scenes import batch_of, sample_scenes
from mavp_gym.agents.recipes.teacher import make_teacher
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.sim.seeds import training_seeds

EXPERT_EPISODES = 16
RANDOM_EPISODES = 128
MAX_STEPS = 300
MAX_ROWS = 50_000


def typical_observations(recipe: Recipe, demonstrations: Demonstrations | None, memory: Memory) -> np.ndarray:
    """From the data set if there is one, or else from the expert's flights, or else from random ones."""
    if demonstrations:
        stride = len(demonstrations.actions) // MAX_ROWS + 1
        return np.ascontiguousarray(memory.replay(demonstrations.observations)[::stride])
    scenes = list(sample_scenes(recipe, draws=1))
    episodes = EXPERT_EPISODES if recipe.dagger else RANDOM_EPISODES
    return np.vstack([_fly(recipe, env, max(episodes // len(scenes), 2), memory) for env in scenes])


def _fly(recipe: Recipe, env: MAVPEnv, count: int, memory: Memory) -> np.ndarray:
    expert = make_teacher(recipe.dagger, env) if recipe.dagger else None
    random = np.random.default_rng(recipe.seed)
    simulator = batch_of(recipe, env, count)
    observations, _ = simulator.reset(training_seeds(recipe.seed, count))
    actions = np.zeros((count, *simulator.action_space.shape))
    state = None
    seen: list[np.ndarray] = []
    live = np.ones(count, bool)
    agent = Agent.of(env)
    remembered = memory.start(count * agent.count)
    while live.any() and len(seen) < MAX_STEPS:
        extended, remembered = memory(torch.from_numpy(agent.split_observations(observations)), remembered)
        seen.append(extended.numpy()[live.repeat(agent.count)])
        if expert:
            actions, state = expert.predict(observations, state, np.full(count, len(seen) == 1))
        else:
            actions = 0.9 * actions + random.normal(0, 0.25, actions.shape)
        observations, outcomes = simulator.step(actions, actions.shape, autoreset=False)
        live &= ~(outcomes["terminated"] | outcomes["truncated"])
    return np.vstack(seen)
