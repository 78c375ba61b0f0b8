"""What a network sees: the observation relative to the drone, and a row of features for each obstacle.

The features exist only as an ONNX graph. Training runs that graph, and a policy file begins with it.
A linear function of the observation is written here as a matrix, with a row for each output.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from onnx import TensorProto

from mavp_gym.agents.policy_file import open_session
from mavp_gym.agents.training.graph import Graph, Value, concat
from mavp_gym.agents.training.mirror import mirror_of
from mavp_gym.agents.training.recipe import FeatureSettings
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOT

# Metres beyond which farther makes no difference, so that a policy carries over to larger rooms.
GOAL_RANGE, WALL_RANGE, OBSTACLE_RANGE = 4.0, 1.5, 2.5
NEAR = 0.3  # m; directions fade out within about this distance
LOOK_AHEAD = 2.0  # s
LEAST_LOGGED = 0.01
MEAN, SPREAD = "features.mean", "features.spread"  # the names of these constants in a graph
LEAST_SPREAD, MOST_DEVIATIONS = 0.05, 10.0
SLOT_WIDTH = 21  # the last is 1 for an empty slot


@dataclass(frozen=True)
class Drawn:
    own: Value  # n x own_width
    slots: Value | None  # n x (SLOT_WIDTH x slots)
    signs: Value | None  # turn the network's actions into the environment's, and back

    def flat(self) -> Value:
        return concat([self.own, self.slots]) if self.slots else self.own


class Features:
    def __init__(self, env: BaseEnv, settings: FeatureSettings) -> None:
        layout = env.layout
        pairs = [settings.target, *settings.differences]
        for name in itertools.chain(settings.ignore, settings.logarithms, *pairs):
            if name not in layout:
                raise ConfigError(f"features: {env.env_id} has no block {name!r}, only {', '.join(layout)}.")
        for pair in pairs:
            if any(layout.shapes[name] != (3,) for name in pair):
                raise ConfigError(f"features: {' and '.join(pair)} must both be vectors of three numbers.")
        self.observation_size, self.n_actions = layout.size, len(env.task.vehicle.actions)
        # Only in x. In y the goal changes sides during a flight, and a frame that turned over on the way
        # would make the policy dither in front of an obstacle.
        self._mirror = mirror_of(env, "x") if settings.mirror else None
        if self._mirror and not self._mirror.action.diagonal().all():
            raise ConfigError("features.mirror cannot swap rotors. Use reflect for this vehicle.")
        self._parts = parts = layout.split(np.eye(layout.size))
        used = [name for name in layout if name not in settings.ignore]
        listed = "obstacles" in used and layout.rows["obstacles"].blocks == SLOT.blocks
        self.slots = layout.shapes["obstacles"][0] if listed else 0
        self._goal, *differences = (getattr(parts, one) - getattr(parts, other) for one, other in pairs)
        self._bounded = self._goal / GOAL_RANGE
        special = {settings.target[0], *(["obstacles"] if listed else [])}
        if "room" in used and layout.shapes["room"] == (3,):
            above_floor = parts.quad_position + parts.room * [[0.5], [0.5], [0]]
            walls = np.vstack([above_floor, parts.room - above_floor]) / WALL_RANGE
            self._bounded = np.vstack([self._bounded, walls])
            special |= {"room", "quad_position"}
        plain = [self._relative(layout, name) for name in used if name not in special]
        self._plain = np.vstack([*plain, *differences])
        self._logged = [row for name in settings.logarithms for row in getattr(parts, name)]
        self.own_width = len(self._plain) + len(self._bounded) + 3 + len(self._logged)
        self.width = self.own_width + self.slots * SLOT_WIDTH
        self.normalise(np.zeros(self.own_width), np.ones(self.own_width))

    def _relative(self, layout: Layout, name: str) -> np.ndarray:
        block = getattr(self._parts, name)
        if name == "load_velocity":
            return block - self._parts.quad_velocity
        if name == "quad_position":
            return block
        return block - _points(layout, name, len(block)) @ self._parts.quad_position

    def normalise(self, mean: np.ndarray, spread: np.ndarray) -> None:
        self.mean, self.spread = mean, spread
        vars(self).pop("_session", None)

    def calibrate(self, observations: np.ndarray) -> None:
        """Fix the normalisation from typical observations. Obstacles' features are near 1 as they are."""
        self.normalise(np.zeros(self.own_width), np.full(self.own_width, 1e4))  # so that nothing is clipped
        own = 1e4 * self(observations)[0][:, : self.own_width].astype(float)
        spread = own.std(axis=0)
        self.normalise(own.mean(axis=0), np.where(spread < 1e-5, 1.0, np.maximum(spread, LEAST_SPREAD)))

    def __call__(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat features of a batch, and the signs of its actions."""
        features, *signs = self._session.run(None, {"observation": observations})
        return features, signs[0] if signs else np.ones((len(features), self.n_actions), np.float32)

    @cached_property
    def _session(self) -> Any:
        graph = Graph(self.observation_size)
        drawn = self.draw(graph)
        signs = {"signs": (drawn.signs, self.n_actions)} if drawn.signs else {}
        return open_session(graph.serialise({"features": (drawn.flat(), self.width), **signs}, {}))

    def draw(self, graph: Graph) -> Drawn:
        """Add the features to a graph."""
        seen, signs = graph.observation, None
        if mirror := self._mirror:
            behind = (seen @ self._goal[:1].T).then("Less", 0.0).then("Cast", to=TensorProto.FLOAT)
            seen = seen * behind.then(
                "Gemm", [mirror.observation.diagonal() - 1], np.ones(self.observation_size)
            )
            signs = behind.then("Gemm", [mirror.action.diagonal() - 1], np.ones(self.n_actions))
        goal = seen @ self._goal.T
        heading = goal / (goal * goal).then("Gemm", np.ones((3, 3)), np.full(3, NEAR**2)).then("Sqrt")
        columns = [seen @ self._plain.T, (seen @ self._bounded.T).clip(-1, 1), heading]
        if self._logged:
            columns.append((seen @ np.transpose(self._logged)).then("Max", LEAST_LOGGED).then("Log"))
        own = concat(columns)
        mean, spread = (
            graph.constant(self.mean, MEAN),
            graph.constant(self.spread, SPREAD),
        )
        own = ((own - mean) / spread).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
        return Drawn(own, self._draw_slots(seen) if self.slots else None, signs)

    def _draw_slots(self, seen: Value) -> Value:
        """Vectors are flat, with every slot's x first, because ONNX Runtime is slow on short last axes."""
        count, parts = self.slots, self._parts
        slot = SLOT.split(parts.obstacles.reshape(count, SLOT.size, -1).transpose(1, 0, 2))

        def linear(*blocks: np.ndarray) -> Value:
            return seen @ np.vstack([block.reshape(-1, self.observation_size) for block in blocks]).T

        def total(products: Value, plus: float, copies: int) -> Value:
            summing = np.tile(np.eye(count), (3, copies))
            return products.then("Gemm", summing, np.full(copies * count, plus))

        centre = slot.position - parts.quad_position[:, None]
        drift = slot.velocity - parts.quad_velocity[:, None]
        low, high, moving = linear(centre - slot.size / 2), linear(centre + slot.size / 2), linear(drift)
        gap = low.then("Relu").then("Min", high)  # to the box's nearest point
        softened = total(gap * gap, NEAR**2, 3).then("Sqrt")
        offset = linear(centre * np.array([1, 1, 0])[:, None, None])
        # When the centres would be closest, seen from above, if nothing changed its velocity.
        when = (total(offset * moving, 0.0, 3) / total(moving * moving, 0.1, 3)).clip(-LOOK_AHEAD, 0)
        miss = offset - moving * when
        first, flat = (np.eye(3 * count, axes * count) for axes in (1, 2))
        rows = [
            low,
            high,
            linear(slot.velocity),
            gap / softened,
            miss @ flat,
            total(miss * miss, 0.01, 1).then("Sqrt"),
            when @ first,
            softened @ first,
            softened.then("Reciprocal") @ (first * 2 * NEAR),
            (gap * moving / softened) @ np.tile(np.eye(count), (3, 1)),  # how fast the gap grows
            linear(slot.size[2] / 2),
            seen.then("Gemm", -slot.present[0].T, np.ones(count)),
        ]
        return concat(rows).clip(-OBSTACLE_RANGE, OBSTACLE_RANGE)


def _points(layout: Layout, name: str, size: int) -> np.ndarray:
    """For each entry of a block, which axis of an absolute position it is (size x 3); zeros if none."""
    if name in layout.rows:
        row = layout.rows[name]
        parts = [_points(row, field, part.stop - part.start) for field, part in row.items()]
        return np.tile(np.vstack(parts), (size // row.size, 1))
    if (name == "goal" or name.endswith("position")) and size % 3 == 0:
        return np.tile(np.eye(3), (size // 3, 1))
    return np.zeros((size, 3))
