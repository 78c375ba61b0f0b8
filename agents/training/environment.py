"""The episodes that a phase trains on: a mixture of scenes, seen through the features."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from mavp_gym.agents.features.encoder import feature_space
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.recipes.phase_settings import Rollouts
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.recipes.scene_settings import CurriculumLevel
from mavp_gym.agents.recipes.scenes import (
    MAX_DRAWS,
    FailureReplay,
    batch_of,
    draw_scene,
    draw_seeds,
    training_scenes,
)
from mavp_gym.agents.training.feature_step import FeatureStep, Seen
from mavp_gym.agents.training.privileged import TRUE_SLOT_WIDTH, true_own, true_slots
from mavp_gym.agents.training.shaping import Shaping
from mavp_gym.agents.vec_env import WholeBatch
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.sim.simulator import Simulator

NO_INFO: dict[str, Any] = {}
MIN_EPISODES = 50
MIN_EXPORTED = 1_000_000  # steps of a phase, from which exporting the features to ONNX Runtime pays


@dataclass(frozen=True)
class Transition:
    """The result of one decision, for each row of the batch."""

    after: np.ndarray  # the observation, before any reset
    rewards: np.ndarray
    penalties: np.ndarray  # the part of the rewards that is for crashes and near misses
    costs: np.ndarray
    ended: np.ndarray
    truncated: np.ndarray
    arrived: np.ndarray
    replayed: np.ndarray  # the episode repeats an earlier failure


class EpisodeStatistics:
    """Figures of the training episodes that have ended, without those that were flown again."""

    def __init__(self, count: int) -> None:
        self._returns = np.zeros(count)
        self._crashed = np.zeros(count, bool)
        self._episodes = 0
        self._sums = np.zeros(3)

    def add(self, result: Transition) -> None:
        self._returns += result.rewards
        self._crashed |= result.costs > 0
        rows = np.flatnonzero(result.ended & ~result.replayed)
        if len(rows):
            crashed = self._crashed[rows]
            succeeded = result.arrived[rows] & ~crashed
            self._sums += [succeeded.sum(), crashed.sum(), self._returns[rows].sum()]
            self._episodes += len(rows)
        self._returns[result.ended] = 0
        self._crashed[result.ended] = False

    def copy_rows(self, sources: np.ndarray) -> None:
        self._returns = self._returns[sources]
        self._crashed = self._crashed[sources]

    def take(self) -> dict[str, float]:
        """The means since they were last taken; nothing until there are enough episodes to act on."""
        if self._episodes < MIN_EPISODES:
            return {}
        means = (self._sums / self._episodes).tolist()
        self._episodes = 0
        self._sums[:] = 0
        return dict(zip(("success_rate", "cost", "return"), means, strict=True))


class TrainingEnv(WholeBatch):
    """A `VecEnv` whose observations are features, and whose actions are in the features' mirrored frame.

    `observations` are the simulator's own. `reset` and `step` also pass them through the memory, into `seen`.

    Each drone of a team is a row of its own, with its own observation and action, and the team's reward and end.
    `rows` has the slice of each scene, and `whole_observations` a row for each of that scene's episodes.
    """

    observation_space: spaces.Box
    observations: np.ndarray
    seen: Seen

    def __init__(
        self,
        recipe: Recipe,
        phase: Rollouts,
        features: Features,
        random: np.random.Generator,
        continue_after_crash: bool = False,
    ) -> None:
        self.features = features
        self.curriculum = phase.curriculum
        self._random = random
        self.repeat = getattr(phase, "action_repeat", 1)
        self.reward_scale = getattr(phase, "reward_scale", 1.0)
        self.lagrangian = getattr(phase, "lagrangian", None)
        # With this, only success and the time limit end an episode.
        self.continue_after_crash = continue_after_crash
        self.level = 0
        self.multiplier = 0.0
        self._feature_step = FeatureStep(features, getattr(phase, "steps", 0) >= MIN_EXPORTED)
        self._recipe = recipe
        self._replay_fraction = phase.replay_failures
        self.procedural = [index for index, scene in enumerate(recipe.training.scenes) if scene.procedural]
        configs = [*(level.config for level in phase.curriculum), None]
        self._levels = [training_scenes(recipe, config) for config in configs]
        self.agents = [Agent.of(scene) for scene in self._levels[-1]]
        count = phase.n_envs * features.agent.count
        # Teams of any size can fill a block of so many rows.
        self._block = math.lcm(*(agent.count for agent in self.agents))
        if features.agent.count > 1:
            self._check_teams(phase, count)
        self.rows = self._divide_rows(count)
        self.scenes = [self._draw(index) for index in range(len(self.rows))]
        self.shaping = Shaping(phase, features.agent.layout, features.settings.target)
        # How many more features the critic gets: of the vehicle, and of each obstacle.
        self.privileged = (0, 0)
        if getattr(phase, "privileged_critic", False):
            self.privileged = true_own(self.scenes[0].simulator, np.ones(1)).shape[1], TRUE_SLOT_WIDTH
        action_space = spaces.Box(-1, 1, (features.n_actions,), np.float32)
        super().__init__(count, feature_space(features, self.privileged), action_space)

    def _check_teams(self, phase: Rollouts, count: int) -> None:
        if getattr(phase, "privileged_critic", False) or getattr(phase, "group_size", 1) > 1:
            raise ConfigError("ppo.privileged_critic and ppo.group_size cannot serve a team.")
        sizes = [agent.count for agent in self.agents]
        if any([scene.task.vehicle.n_drones for scene in level] != sizes for level in self._levels):
            raise ConfigError(
                "A curriculum cannot change n_drones. Give each size a scene, and use its weights."
            )
        least = self._block * len(sizes)
        if count % self._block or count < least:
            raise ConfigError(
                f"n_envs x n_drones is {count}. To share these drones among the training scenes' teams, "
                f"it must be a multiple of {self._block}, and at least {least}."
            )

    @property
    def _present_level(self) -> CurriculumLevel | None:
        """None once the curriculum is over."""
        return self.curriculum[self.level] if self.level < len(self.curriculum) else None

    def _divide_rows(self, count: int) -> list[slice]:
        """The rows of each scene, at the present level."""
        weights = [scene.weight for scene in self._recipe.training.scenes]
        if self._present_level and self._present_level.weights:
            weights = self._present_level.weights
        cumulative = np.cumsum([0, *weights])
        spare = count // self._block - len(weights)  # after one block for each scene
        edges = np.round(spare * cumulative / cumulative[-1]).astype(int) + np.arange(len(cumulative))
        return [slice(*pair) for pair in itertools.pairwise((self._block * edges).tolist())]

    def _draw(self, index: int) -> MAVPEnv:
        level = self._present_level.config if self._present_level else {}
        scene = self._recipe.training.scenes[index]
        base = self._levels[self.level][index]
        return draw_scene(self._recipe, scene, base, self._random, level)

    def _redraw(self, index: int) -> None:
        """Another generated scene, for the episodes that begin from now on."""
        self.scenes[index] = self._draw(index)
        simulator = self.simulators[index]
        simulator.configure([(self.scenes[index].config, range(simulator.count))])

    def _begin(self, index: int, seeds: list[int] | None, mask: np.ndarray | None) -> np.ndarray:
        """A generated scene in which some episode finds no start makes way for another."""
        redraws = MAX_DRAWS if index in self.procedural else 0
        for _ in range(redraws):
            try:
                return self.simulators[index].reset(seeds, mask=mask, observe_all=False)[0]
            except ConfigError:
                self._redraw(index)
        return self.simulators[index].reset(seeds, mask=mask, observe_all=False)[0]

    @property
    def durations(self) -> np.ndarray:
        """The seconds that a decision lasts, for each row."""
        periods = [self.repeat * scene.config.control_period for scene in self.scenes]
        return np.repeat(periods, [rows.stop - rows.start for rows in self.rows])

    def reset(self) -> np.ndarray:
        self.rows = self._divide_rows(self.num_envs)
        self.scenes = [self._draw(index) for index in range(len(self.rows))]
        counts = [
            (rows.stop - rows.start) // agent.count
            for rows, agent in zip(self.rows, self.agents, strict=True)
        ]
        self.simulators = [
            batch_of(self._recipe, scene, count) for scene, count in zip(self.scenes, counts, strict=True)
        ]
        self._replays = [FailureReplay(self._replay_fraction, count, self._random) for count in counts]
        seeds = [draw_seeds(self._random, count) for count in counts]
        self.whole_observations = [self._begin(index, own, None) for index, own in enumerate(seeds)]
        self._split_observations()
        self._statistics = EpisodeStatistics(self.num_envs)
        return self._observe(self._feature_step.start(self.num_envs))

    def regroup(self, size: int) -> np.ndarray:
        """Make each `size` neighbouring rows of a scene copies of the first. Returns each row's source."""
        sources = np.empty(self.num_envs, int)
        for simulator, replay, rows in zip(self.simulators, self._replays, self.rows, strict=True):
            own = np.arange(simulator.count) // size * size
            simulator.copy_episodes(own)
            replay.replaying = replay.replaying[own]
            sources[rows] = rows.start + own
        self._statistics.copy_rows(sources)
        self.observations = self.observations[sources]
        self.whole_observations = [self.observations[rows] for rows in self.rows]
        self.seen = Seen(*(each[sources] for each in vars(self.seen).values()))
        return sources

    def _observe(self, state: np.ndarray) -> np.ndarray:
        """The memory forgets by itself where `time` is zero."""
        self.seen = self._feature_step(self.observations, state)
        if any(self.privileged):
            width = self.observation_space.shape[0] - self.features.width
            self._true = np.empty((self.num_envs, width), np.float32)
            for simulator, rows in zip(self.simulators, self.rows, strict=True):
                own, slots = np.hsplit(self._true[rows], self.privileged[:1])
                own[:] = true_own(simulator, self.seen.x_signs[rows])
                if self.features.slots:
                    slots[:] = true_slots(simulator, self.observations[rows], self.seen.x_signs[rows])
        return self._with_true_state(self.seen.features, slice(None))

    def _with_true_state(self, features: np.ndarray, rows: Any) -> np.ndarray:
        if not any(self.privileged):
            return features
        own, slots = np.hsplit(features, [self.features.own_width])
        return np.hstack([own, self._true[rows], slots])

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        before = self.shaping.potential(self.observations)
        result = self.transition(self._actions * self.seen.signs)
        infos = [NO_INFO] * self.num_envs
        cut = np.flatnonzero(result.truncated)
        if len(cut):
            # The simulator has replaced these episodes, so their true state is a decision old.
            features = self._feature_step(result.after[cut], self.seen.state[cut]).features
            for row, last in zip(cut, self._with_true_state(features, cut), strict=True):
                infos[row] = {"terminal_observation": last, "TimeLimit.truncated": True}
        seen = self._observe(self.seen.state)
        waived = (1 - self.shaping.penalty_scale) * result.penalties
        shaped = result.rewards - waived - self.multiplier * result.costs
        shaped += self.shaping.potential(result.after) - before
        shaped += self.shaping.single_file(result.after) * self.durations
        return seen, (self.reward_scale * shaped).astype(np.float32), result.ended, infos

    def transition(
        self, actions: np.ndarray, before_reset: Callable[[Simulator, np.ndarray], Any] | None = None
    ) -> Transition:
        """Hold the environment's own actions for one decision, and replace the episodes that end.

        `before_reset` is given each simulator and its observations, while it still holds those episodes.
        """
        parts = [self._advance(index, actions[rows], before_reset) for index, rows in enumerate(self.rows)]
        result = Transition(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        self._split_observations()
        self._statistics.add(result)
        return result

    def _split_observations(self) -> None:
        self.observations = np.vstack(
            list(map(Agent.split_observations, self.agents, self.whole_observations))
        )

    def _advance(
        self, index: int, actions: np.ndarray, before_reset: Callable[[Simulator, np.ndarray], Any] | None
    ) -> Transition:
        """`transition` for the rows of one scene."""
        simulator = self.simulators[index]
        agent = self.agents[index]
        actions = agent.join_actions(actions)
        after = np.empty_like(self.whole_observations[index])
        rewards, penalties, costs = np.zeros((3, simulator.count))
        ended, truncated, arrived = np.zeros((3, simulator.count), bool)
        replayed = self._replays[index].replaying.copy()
        for _ in range(self.repeat):
            observations, outcomes = simulator.step(actions, actions.shape, autoreset=False)
            live = ~ended
            np.copyto(after, observations, where=live[:, None])
            rewards += outcomes["reward"] * live
            penalties += (outcomes["reward_crash"] + outcomes["reward_near_miss"]) * live
            costs += outcomes["cost"] * live
            arrived |= outcomes["is_success"] & live
            truncated |= outcomes["truncated"] & live
            if self.continue_after_crash:
                out_of_time = simulator.episodes["steps"] >= simulator.config.max_steps
                ended |= outcomes["is_success"] | out_of_time
            else:
                ended |= outcomes["terminated"] | outcomes["truncated"]
        self.whole_observations[index] = observations.copy()
        if before_reset:
            before_reset(simulator, observations)
        if ended.any():
            self._replays[index].choose(simulator, ended, ended & (costs > 0))
            self.whole_observations[index][ended] = self._begin(index, None, ended)[ended]
        shared = rewards, penalties, costs, ended, truncated, arrived, replayed
        return Transition(agent.split_observations(after), *(each.repeat(agent.count) for each in shared))

    def adapt(self, progress: float) -> tuple[dict[str, float], bool]:
        """Update the multiplier, curriculum and scenes. Returns the latest figures, and whether a `reset` is needed."""
        rates = self._statistics.take()
        figures = {f"rollout/{name}": value for name, value in rates.items()}
        if self.lagrangian and rates:
            excess = rates["cost"] - self.lagrangian.cost_limit
            raised = self.multiplier + self.lagrangian.learning_rate * excess
            self.multiplier = float(np.clip(raised, 0, self.lagrangian.max_multiplier))
            figures["rollout/multiplier"] = self.multiplier
        if self.curriculum:
            figures["rollout/level"] = self.level
        if level := self._present_level:
            mastered = rates.get("success_rate", -1) >= level.success_threshold
            if mastered or progress >= level.max_fraction:
                self.level += 1
                return figures, True
        for index in self.procedural:
            self._redraw(index)
        return figures, False

    def state_dict(self) -> dict[str, Any]:
        return {"level": self.level, "multiplier": self.multiplier}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.level = state["level"]
        self.multiplier = state["multiplier"]
