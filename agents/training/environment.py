"""The episodes that a phase trains on: a mixture of scenes, seen through the features."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mavp_gym import schema
from mavp_gym.agents.interface import Interface
from mavp_gym.agents.training.features import Features
from mavp_gym.agents.training.networks import feature_space
from mavp_gym.agents.training.recipe import OnlinePhase, Recipe, Scene
from mavp_gym.agents.vec_env import WholeBatch
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.seeds import training_seeds

NO_INFO: dict[str, Any] = {}
FEWEST_EPISODES = 50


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


def training_scenes(recipe: Recipe, level: Mapping[str, Any] | None = None) -> list[MAVPEnv]:
    return make_scenes(recipe, recipe.practice.scenes, recipe.practice.config, level or {})


@dataclass(frozen=True)
class Transition:
    """The result of one decision, for each row of the batch."""

    after: np.ndarray  # the observation, before any reset
    rewards: np.ndarray
    costs: np.ndarray
    ended: np.ndarray
    truncated: np.ndarray
    arrived: np.ndarray


class EpisodeStatistics:
    """Figures of the training episodes that have ended."""

    def __init__(self, count: int) -> None:
        self._returns, self._crashed = np.zeros(count), np.zeros(count, bool)
        self._episodes, self._sums = 0, np.zeros(3)

    def add(self, result: Transition) -> None:
        self._returns += result.rewards
        self._crashed |= result.costs > 0
        if len(rows := np.flatnonzero(result.ended)):
            crashed = self._crashed[rows]
            self._sums += (result.arrived[rows] & ~crashed).sum(), crashed.sum(), self._returns[rows].sum()
            self._episodes += len(rows)
            self._returns[rows], self._crashed[rows] = 0, False

    def take(self) -> dict[str, float]:
        """The means since they were last taken; nothing until there are enough episodes to act on."""
        if self._episodes < FEWEST_EPISODES:
            return {}
        means = (self._sums / self._episodes).tolist()
        self._episodes, self._sums[:] = 0, 0
        return dict(zip(("success_rate", "cost", "return"), means, strict=True))


class TrainingEnv(WholeBatch):
    """A `VecEnv` whose observations are features, and whose actions are in the features' mirrored frame."""

    def __init__(
        self,
        recipe: Recipe,
        phase: OnlinePhase,
        features: Features,
        random: np.random.Generator,
        through_crashes: bool = False,
    ) -> None:
        self.features, self.curriculum, self._random = features, phase.curriculum, random
        self.repeat = getattr(phase, "action_repeat", 1)
        self.reward_scale = getattr(phase, "reward_scale", 1.0)
        self.cost_limit = getattr(phase, "cost_limit", None)
        self.through_crashes = through_crashes  # then only success and the time limit end an episode
        self.level, self.multiplier = 0, 0.0
        configs = [*(level.config for level in phase.curriculum), None]
        self._levels = [training_scenes(recipe, config) for config in configs]
        shares = np.cumsum([0, *(scene.share for scene in recipe.practice.scenes)])
        spare = phase.n_envs - len(recipe.practice.scenes)  # after one for each scene
        edges = np.round(spare * shares / shares[-1]).astype(int) + np.arange(len(shares))
        self.rows = [slice(*pair) for pair in itertools.pairwise(edges.tolist())]
        super().__init__(phase.n_envs, feature_space(features), self.scenes[0].action_space)

    @property
    def scenes(self) -> list[MAVPEnv]:
        return self._levels[self.level]

    @property
    def durations(self) -> np.ndarray:
        """The seconds that a decision lasts, for each row."""
        periods = [self.repeat * scene.config.control_period for scene in self.scenes]
        return np.repeat(periods, [rows.stop - rows.start for rows in self.rows])

    def reset(self) -> np.ndarray:
        self.simulators = [
            env.simulator.sibling(rows.stop - rows.start)
            for env, rows in zip(self.scenes, self.rows, strict=True)
        ]
        self.observations = np.vstack(
            [
                simulator.reset(training_seeds(int(self._random.integers(2**63)), simulator.count))[0]
                for simulator in self.simulators
            ]
        )
        self._statistics = EpisodeStatistics(self.num_envs)
        seen, self.signs = self.features.numpy(self.observations)
        return seen

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        result, infos = self.transition(self._actions * self.signs), [NO_INFO] * self.num_envs
        if len(cut := np.flatnonzero(result.truncated)):
            for row, last in zip(cut, self.features.numpy(result.after[cut])[0], strict=True):
                infos[row] = {"terminal_observation": last, "TimeLimit.truncated": True}
        seen, self.signs = self.features.numpy(self.observations)
        shaped = self.reward_scale * (result.rewards - self.multiplier * result.costs)
        return seen, shaped.astype(np.float32), result.ended, infos

    def transition(self, actions: np.ndarray) -> Transition:
        """Hold the environment's own actions for one decision, and replace the episodes that end."""
        after, self.observations = np.empty_like(self.observations), np.empty_like(self.observations)
        rewards, costs = np.zeros((2, self.num_envs))
        ended, truncated, arrived = np.zeros((3, self.num_envs), bool)
        for simulator, rows in zip(self.simulators, self.rows, strict=True):
            own, over = actions[rows], ended[rows]
            for _ in range(self.repeat):
                observations, outcomes = simulator.step(own, own.shape, autoreset=False)
                live = ~over
                np.copyto(after[rows], observations, where=live[:, None])
                rewards[rows] += outcomes["reward"] * live
                costs[rows] += outcomes["cost"] * live
                arrived[rows] |= outcomes["is_success"] & live
                truncated[rows] |= outcomes["truncated"] & live
                if self.through_crashes:
                    over |= outcomes["is_success"] | (
                        simulator.episodes["steps"] >= simulator.config.max_steps
                    )
                else:
                    over |= outcomes["terminated"] | outcomes["truncated"]
            self.observations[rows] = simulator.reset(mask=over)[0] if over.any() else observations
        result = Transition(after, rewards, costs, ended, truncated, arrived)
        self._statistics.add(result)
        return result

    def adapt(self, progress: float) -> tuple[dict[str, float], bool]:
        """Update the multiplier and the curriculum. Returns the latest figures, and whether a `reset` is needed."""
        rates = self._statistics.take()
        figures = {f"practice/{name}": value for name, value in rates.items()}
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
