"""What a network sees: the observation relative to the drone, and a row of features for each obstacle.

Whatever is linear in the observation is one matrix, with a row for each output. With networks this small, time goes
on the number of operations, both in torch and in a policy file.
"""

import itertools
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear  # hardtanh is clamp, with a quicker backward pass

from mavp_gym.agents.features import building, team
from mavp_gym.agents.features.mirror import Mirror, Reflection, mirror_of
from mavp_gym.agents.features.obstacles import NEAR, SLOT_WIDTH, ObstacleFeatures
from mavp_gym.agents.features.proximity import ObstacleProximity, OwnProximity, own_history
from mavp_gym.agents.memory.axis_state import wind_rows
from mavp_gym.agents.memory.filters import Memory, obstacle_slots
from mavp_gym.agents.memory.tensors import constant, length
from mavp_gym.agents.planning import clearance_map, lookahead
from mavp_gym.agents.planning.planning_memory import PlanningMemory
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.recipes.policy_settings import FeatureSettings
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.vehicles.base import Parts
from mavp_gym.vehicles.tilting import TiltingQuadrotor

# Metres beyond which farther makes no difference, so that a policy carries over to larger rooms.
GOAL_RANGE = 4.0
WALL_RANGE = 1.5
MIN_LOGGED = 0.01
MIN_SPREAD = 0.05
MAX_DEVIATIONS = 10.0
PLACE_SPREAD = 0.5  # of features that lie between -1 and 1


class Features(nn.Module):
    """`own_width` normalised features of the vehicle and its task, and then `slot_width` x `slots` of obstacles.

    They are computed from observations that have passed through `memory`. In a team, those are one drone's.
    """

    def __init__(self, env: BaseEnv, settings: FeatureSettings) -> None:
        super().__init__()
        agent = Agent.of(env)
        _check(env, agent, settings)
        layout = agent.layout
        pairs = [settings.target, *settings.differences]
        self.settings = settings
        self.agent = agent
        self.observation_size = layout.size
        self.n_actions = len(agent.actions)
        memory_type = PlanningMemory if settings.lookahead else Memory
        self.memory = memory_type(env, settings.memory, settings.ignore)
        self.slots = self.memory.slots
        rows = np.eye(layout.size + self.memory.recalled.size)
        memory_rows = rows[layout.size :]
        parts = layout.split(rows)
        recalled = vars(self.memory.recalled.split(memory_rows))
        history = recalled.pop("obstacle_history", rows[:0])
        recalled.pop("lag_errors", None)
        used = [name for name in layout if name not in settings.ignore]
        goal, *differences = (getattr(parts, one) - getattr(parts, other) for one, other in pairs)
        bounded = goal / GOAL_RANGE
        special = {settings.target[0]}  # blocks that have features of their own
        if self.slots:
            special.add("obstacles")
        self.errand = None
        if building.has_building(layout):
            self.errand = building.Errand(parts)
            special |= building.BLOCKS
        self.formation = None
        if agent.count > 1:
            self.formation = team.Formation(parts)
            special |= team.BLOCKS
        if "room" in used and layout.shapes["room"] == (3,):
            above_floor = parts.quad_position + parts.room * [[0.5], [0.5], [0]]
            bounded = np.vstack([bounded, above_floor / WALL_RANGE, (parts.room - above_floor) / WALL_RANGE])
            special |= {"room", "quad_position"}
        plain = [_relative(layout, parts, name) for name in used if name not in special]
        self.proximity = None
        if settings.proximity:
            self.proximity = OwnProximity(parts, goal)
            if settings.memory and (self.formation or issubclass(env.task.vehicle, TiltingQuadrotor)):
                estimate_wind = team.drone_wind_rows if self.formation else wind_rows
                wind = estimate_wind(env, self.memory, parts, memory_rows)
                recalled = {"summary": own_history(wind, self.memory, parts, memory_rows)}
        logged = [getattr(parts, name) for name in settings.logarithms]
        blocks = np.vstack([*plain, *differences, *recalled.values()]), bounded, goal, *logged
        self.matrix = constant(np.vstack(blocks))
        self.sizes = [len(block) for block in blocks]
        self.linear_width = len(rows)  # the forecast's paths follow, which no matrix reads
        kind = ObstacleProximity if settings.proximity else ObstacleFeatures
        self.obstacles: Any = kind(parts, history, self.slots) if self.slots else None
        if self.errand:
            self.obstacles = building.PeopleFeatures(parts)
            self.slots = self.obstacles.slots
        self.turn_y = None
        if settings.canonicalize_y:
            self.turn_y = Reflection(self.mirror(env, "y"), parts.quad_position[1:])
        self.turn = None
        if settings.canonicalize_x:
            # A team's drones must agree on who leads, so their frame stays the same for the whole episode.
            forwards = parts.goal - parts.opening if self.formation else goal
            self.turn = Reflection(self.mirror(env, "x"), forwards)
        self.own_width = sum(self.sizes)
        if self.proximity:
            self.own_width += self.proximity.width
        if self.errand:
            self.own_width += self.errand.width
        if self.formation:
            self.own_width += self.formation.width
        self._places_end = self.own_width  # of the features that are scaled by hand
        self.clearances = None
        if settings.clearance_map:
            accelerations = None
            if settings.memory:
                accelerations = history[: 2 * self.slots].reshape(2, self.slots, -1) / settings.memory[0]
            self.clearances = clearance_map.ClearanceMap(parts, self.slots, accelerations)
            self.own_width += clearance_map.WIDTH
        self.lookahead = None
        self.suggested = 0  # so many of the vehicle's last features are an action
        if settings.lookahead:
            self.lookahead = lookahead.Lookahead(env, self.memory, parts, memory_rows, settings.target[1])
            self.suggested = lookahead.N_SUGGESTED
            self.own_width += lookahead.WIDTH
        self.slot_width = self.obstacles.width if self.obstacles else SLOT_WIDTH
        self.width = self.own_width + self.slots * self.slot_width
        self.mean = constant(np.zeros(self.own_width))
        self.spread = constant(np.ones(self.own_width))

    def mirror(self, env: BaseEnv, axis: str) -> Mirror:
        """`mirror_of`, for observations that have passed through the memory."""
        plain = mirror_of(env, axis)
        return Mirror(self.memory.mirror(plain.observation), plain.action)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The features of a batch, and the signs that turn the network's actions into the environment's, and back."""
        (own, *slots), signs = self.parts(observations)
        return torch.cat([own, *(each.flatten(0, 1).T for each in slots)], dim=1), signs

    def parts(self, observations: Tensor, device: Any = "cpu") -> tuple[tuple[Tensor, ...], Tensor]:
        """`forward` with any obstacles' features apart, as (feature, slot, batch), for a network on `device`."""
        observations, signs = self._mirrored(observations)
        own = (self._unnormalised(observations) - self.mean) / self.spread
        slots = [self.obstacles(observations[:, : self.linear_width])] if self.obstacles else []
        parts = hardtanh(own, -MAX_DEVIATIONS, MAX_DEVIATIONS), *slots
        return tuple(part.to(device) for part in parts), signs

    def _mirrored(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        if self.turn:
            observations, signs = self.turn(observations)
        else:
            signs = torch.ones(())
        if self.turn_y:
            observations, y_signs = self.turn_y(observations)
            signs = signs * y_signs
        return observations, signs

    def _unnormalised(self, observations: Tensor) -> Tensor:
        paths = observations[:, self.linear_width :]
        observations = observations[:, : self.linear_width]
        plain, bounded, goal, *logged = linear(observations, self.matrix).split(self.sizes, dim=1)
        direction = goal / length(goal, NEAR, dim=1)
        columns = [plain, hardtanh(bounded), direction]
        columns += [block.clamp(min=MIN_LOGGED).log() for block in logged]
        if self.proximity:
            columns.append(self.proximity(observations))
        if self.errand:
            columns.append(self.errand(observations))
        if self.formation:
            columns.append(self.formation(observations))
        if self.clearances:
            columns.append(self.clearances(observations))
        if self.lookahead:
            columns.append(self.lookahead(observations, paths))
        return torch.cat(columns, dim=1)

    def numpy(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`forward` for arrays."""
        with torch.inference_mode():
            features, signs = self(torch.as_tensor(observations))
        return features.numpy(), signs.numpy()

    def learned(self) -> dict[str, Tensor]:
        """What a run fits before its first phase. `load_state_dict` takes it back, with `strict=False`."""
        weights = {name: parameter.data for name, parameter in self.named_parameters()}
        return {"mean": self.mean, "spread": self.spread} | weights

    def calibrate(self, observations: np.ndarray) -> None:
        """Fix the normalisation from typical observations. Obstacles' features are near 1 as they are."""
        turned = self._mirrored(torch.as_tensor(observations))[0]
        own = torch.cat([self._unnormalised(rows) for rows in turned.split(1024)]).double()
        own[:, self.own_width - self.suggested :] = 0  # an action stays as it is
        spread = own.std(dim=0, correction=0)
        self.mean.copy_(own.mean(dim=0))
        self.spread.copy_(torch.where(spread < 1e-5, 1.0, spread.clamp(min=MIN_SPREAD)))
        if self.proximity or self.errand or self.formation:
            # Random flights stay near the start, so they show nothing of the places' ranges.
            plain, bounded, goal = np.cumsum(self.sizes[:3])
            places = slice(plain, self._places_end)
            self.mean[places] = 0
            self.spread[places] = PLACE_SPREAD
            self.spread[bounded:goal] = GOAL_RANGE


def _check(env: BaseEnv, agent: Agent, settings: FeatureSettings) -> None:
    """Whether the environment's observation has all that the settings read."""
    layout = agent.layout
    pairs = [settings.target, *settings.differences]
    for name in itertools.chain(settings.ignore, settings.logarithms, *pairs):
        if name not in layout:
            raise ConfigError(f"features: {env.env_id} has no block {name!r}, only {', '.join(layout)}.")
    for pair in pairs:
        if any(layout.shapes[name] != (3,) for name in pair):
            raise ConfigError(f"features: {' and '.join(pair)} must both be vectors of three numbers.")
    slots = obstacle_slots(layout, settings.ignore) if "room" in layout else 0
    tilting = issubclass(env.task.vehicle, TiltingQuadrotor)
    whole = not set(agent.observed) & set(settings.ignore)
    in_building = building.has_building(layout)
    if agent.count > 1:
        _check_team(settings)
    if settings.clearance_map and not slots:
        raise ConfigError(
            f"features.clearance_map needs a room and a list of boxes, which {env.env_id} lacks."
        )
    if settings.proximity and not (slots or in_building):
        raise ConfigError(f"features.proximity needs a room and a list of boxes, which {env.env_id} lacks.")
    if in_building and (needed := building.BLOCKS.intersection(settings.ignore)):
        raise ConfigError(f"features.ignore: the features of {env.env_id} always read {min(needed)}.")
    if settings.proximity and not (whole and "room" not in settings.ignore):
        raise ConfigError(
            "features.proximity reads the room and the whole vehicle, so neither can be ignored."
        )
    if settings.lookahead and not (
        tilting and whole and slots == SLOTS and settings.canonicalize_x and settings.memory
    ):
        raise ConfigError(
            "features.lookahead needs features.canonicalize_x, features.memory, and the whole observation of "
            "the Bebop or the Crazyflie among boxes."
        )


def _check_team(settings: FeatureSettings) -> None:
    for key in ("clearance_map", "lookahead"):
        if getattr(settings, key):
            raise ConfigError(f"features.{key} plans for a single drone, and cannot serve a team.")
    if settings.canonicalize_y:
        raise ConfigError(
            "features.canonicalize_y cannot serve a team: drones that are each other's mirror image would "
            "act alike, and could not agree on who leads."
        )
    if needed := team.BLOCKS.intersection(settings.ignore):
        raise ConfigError(f"features.ignore: the features of a team always read {min(needed)}.")


def _relative(layout: Layout, parts: Parts, name: str) -> np.ndarray:
    block = getattr(parts, name)
    if name == "load_velocity":
        return block - parts.quad_velocity
    if name == "quad_position":
        return block
    return block - layout.points()[layout[name]] @ parts.quad_position
