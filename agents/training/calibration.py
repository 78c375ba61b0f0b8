"""Typical observations, from which a run fixes the features' normalisation and forecast before it starts."""

import numpy as np
import torch

from mavp_gym.agents.datasets import Demonstrations
from mavp_gym.agents.training.features import Features
from mavp_gym.agents.training.forecast import TIMES
from mavp_gym.agents.training.imitation import make_teacher
from mavp_gym.agents.training.memory import Memory
from mavp_gym.agents.training.recipe import Recipe
from mavp_gym.agents.training.scenes import batch_of, draw_scene, training_scenes
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.experts import make_expert
from mavp_gym.seeds import training_seeds

EXPERT_EPISODES, RANDOM_EPISODES, MOST_STEPS, MOST_ROWS = 16, 128, 300, 50_000
# The forecast learns from so many batches of episodes, each of a scene drawn by its share.
FORECAST_BATCHES, FORECAST_EPISODES = 64, 128
WATCHED, EXAMPLE_PERIOD = 8.0, 0.2  # s of each episode, and between its examples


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


def fit_forecast(recipe: Recipe, features: Features) -> None:
    if not features.lookahead:
        return
    scenes, envs = recipe.practice.scenes, training_scenes(recipe)
    random, ends = np.random.default_rng(recipe.seed), np.cumsum([scene.share for scene in scenes])
    examples = []
    for i in np.searchsorted(ends, (np.arange(FORECAST_BATCHES) + 0.5) / FORECAST_BATCHES * ends[-1]):
        env = draw_scene(recipe, scenes[i], envs[i], random, {})
        examples += _watch(
            recipe, env, features, training_seeds(int(random.integers(2**63)), FORECAST_EPISODES)
        )
    features.lookahead.forecast.fit(*map(torch.cat, zip(*examples, strict=True)))


def _watch(
    recipe: Recipe, env: MAVPEnv, features: Features, seeds: list[int]
) -> list[tuple[torch.Tensor, ...]]:
    """Examples for `Forecast.fit`. The drone flies straight to its goal, through whatever is in the way."""
    assert features.lookahead and features.turn
    simulator, pilot, period = (
        batch_of(recipe, env, len(seeds)),
        make_expert(env, name="straight"),
        env.config.control_period,
    )
    observations, remembered, state = simulator.reset(seeds)[0], features.memory.start(len(seeds)), None
    ahead, seen, places = np.rint(TIMES / period).astype(int), [], []
    for _ in range(round(WATCHED / period) + ahead[-1]):
        extended, remembered = features.memory(torch.from_numpy(observations), remembered)
        seen.append(extended)
        places.append(
            np.where(
                simulator.obstacles["present"][..., None], simulator.obstacles["position"][..., :2], np.inf
            )
        )
        actions, state = pilot.predict(observations, state)
        observations = simulator.step(actions, actions.shape, autoreset=False)[0]
    examples, paths = [], np.stack(places, axis=2, dtype=np.float32)
    for step in range(0, len(seen) - ahead[-1], max(round(EXAMPLE_PERIOD / period), 1)) if paths.size else ():
        slots = env.layout.view(seen[step].numpy()[:, : env.layout.size])["obstacles"]
        distances = np.abs(slots["position"][:, :, None, :2] - paths[:, None, :, step]).sum(axis=3)
        positions = torch.from_numpy(
            paths[:, :, step + ahead][np.arange(len(seeds))[:, None], distances.argmin(axis=2)]
        )
        positions[..., 0] *= 1 - 2 * features.turn.behind(seen[step])[..., None]
        known = torch.from_numpy(slots["present"] > 0) & positions.isfinite().flatten(2).all(dim=2)
        inputs = features.lookahead.forecast.inputs(features.turn(seen[step])[0])
        examples.append(tuple(each[known] for each in (*inputs, positions)))
    return examples
