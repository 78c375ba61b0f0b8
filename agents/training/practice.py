"""The episodes that a stage trains on: a mixture of scenes, seen through the features."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mavp_gym import schema
from mavp_gym.agents.interface import Interface
from mavp_gym.agents.training.features import Features
from mavp_gym.agents.training.networks import feature_space
from mavp_gym.agents.training.recipe import Flying, Recipe, Scene
from mavp_gym.agents.vec_env import WholeBatch
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.seeds import training_seeds

NO_INFO: dict[str, Any] = {}
FEWEST_EPISODES = 50  # on which a rate is acted on


def make_scenes(recipe: Recipe, scenes: Sequence[Scene], *layers: Mapping[str, Any]) -> list[MAVPEnv]:
    """An environment for each scene. The recipe's `config` applies only to scenes of its own environment."""
    wanted, envs = Interface.of(MAVPEnv(recipe.env, recipe.config)), []
    for scene in scenes:
        env_id = scene.env or recipe.env
        own = recipe.config if env_id == recipe.env else {}
        envs.append(MAVPEnv(env_id, schema.overlay(own, *layers[:1], scene.config, *layers[1:])))
        if difference := Interface.of(envs[-1]).difference(wanted):
            raise ConfigError(f"One policy cannot fly both {env_id} and {recipe.env}: {difference}.")
    return envs


def practice_scenes(recipe: Recipe, level: Mapping[str, Any] | None = None) -> list[MAVPEnv]:
    return make_scenes(recipe, recipe.practice.scenes, recipe.practice.config, level or {})


class Tally:
    """Sums over the episodes that have ended."""

    def __init__(self) -> None:
        self.episodes, self.successes, self.cost, self.reward = 0, 0, 0.0, 0.0

    def rates(self) -> dict[str, float]:
        totals = {"success_rate": self.successes, "cost": self.cost, "return": self.reward}
        return {name: total / self.episodes for name, total in totals.items()} if self.episodes else {}


class Practice(WholeBatch):
    """A `VecEnv` whose observations are features, and whose actions are in the features' mirrored frame."""

    def __init__(
        self, recipe: Recipe, stage: Flying, features: Features, random: np.random.Generator
    ) -> None:
        self.features, self.curriculum, self._random = features, stage.curriculum, random
        self.repeat = getattr(stage, "action_repeat", 1)
        self.reward_scale = getattr(stage, "reward_scale", 1.0)
        self.cost_limit = getattr(stage, "cost", None)
        self.level, self.multiplier = 0, 0.0
        configs = [*(level.config for level in stage.curriculum), None]
        self._levels = [practice_scenes(recipe, config) for config in configs]
        shares = np.cumsum([0, *(scene.share for scene in recipe.practice.scenes)])
        spare = stage.n_envs - len(recipe.practice.scenes)  # after one for each scene
        edges = np.round(spare * shares / shares[-1]).astype(int) + np.arange(len(shares))
        self.rows = [slice(*pair) for pair in itertools.pairwise(edges.tolist())]
        super().__init__(stage.n_envs, feature_space(features), self.scenes[0].action_space)

    @property
    def scenes(self) -> list[MAVPEnv]:
        return self._levels[self.level]

    def reset(self) -> np.ndarray:
        self._simulators = [
            env.simulator.sibling(rows.stop - rows.start)
            for env, rows in zip(self.scenes, self.rows, strict=True)
        ]
        self.observations = np.vstack(
            [
                simulator.reset(training_seeds(int(self._random.integers(2**63)), simulator.count))[0]
                for simulator in self._simulators
            ]
        )
        self._returns, self._tally = np.zeros(self.num_envs), Tally()
        seen, self.signs = self.features(self.observations)
        return seen

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        actions = self._actions * self.signs
        self.observations = np.empty_like(self.observations)
        rewards, costs = np.zeros((2, self.num_envs))
        ended, infos = np.zeros(self.num_envs, bool), [NO_INFO] * self.num_envs
        for simulator, rows in zip(self._simulators, self.rows, strict=True):
            own, over = actions[rows], ended[rows]
            for _ in range(self.repeat):
                observations, outcomes = simulator.step(own, own.shape, autoreset=False)
                live = ~over
                rewards[rows] += outcomes["reward"] * live
                costs[rows] += outcomes["cost"] * live
                self._tally.successes += np.count_nonzero(outcomes["is_success"] & live)
                if len(cut := np.flatnonzero(outcomes["truncated"] & live)):
                    for row, last in zip(cut, self.features(observations[cut])[0], strict=True):
                        infos[rows.start + row] = {"terminal_observation": last, "TimeLimit.truncated": True}
                over |= outcomes["terminated"] | outcomes["truncated"]
            self.observations[rows] = simulator.reset(mask=over)[0] if over.any() else observations
        self._returns += rewards
        self._tally.episodes += np.count_nonzero(ended)
        self._tally.cost += costs.sum()
        self._tally.reward += self._returns[ended].sum()
        self._returns[ended] = 0
        seen, self.signs = self.features(self.observations)
        shaped = self.reward_scale * (rewards - self.multiplier * costs)
        return seen, shaped.astype(np.float32), ended, infos

    def review(self, progress: float) -> tuple[dict[str, float], bool]:
        """Adapt to the latest episodes. Returns their figures, and whether a new level needs a `reset`."""
        rates = {}
        if self._tally.episodes >= FEWEST_EPISODES:
            rates, self._tally = self._tally.rates(), Tally()
        figures = {f"practice/{name}": float(value) for name, value in rates.items()}
        if (cost := self.cost_limit) and rates:
            raised = self.multiplier + cost.rate * (rates["cost"] - cost.limit)
            figures["practice/multiplier"] = self.multiplier = float(np.clip(raised, 0, cost.most))
        if self.curriculum:
            figures["practice/level"] = self.level
        if self.level < len(self.curriculum):
            level = self.curriculum[self.level]
            if rates.get("success_rate", -1) >= level.success or progress >= level.until:
                self.level += 1
                return figures, True
        return figures, False

    def state_dict(self) -> dict[str, Any]:
        return {"level": self.level, "multiplier": self.multiplier}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.level, self.multiplier = state["level"], state["multiplier"]
