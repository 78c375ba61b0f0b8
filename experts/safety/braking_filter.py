"""Courier's safety filter. It passes an action only if the vehicle can still come to rest within the rules afterwards.

This is model-predictive shielding (Bastani, 2019): the fallback is a fixed feedback law, and nothing is optimised.
"""

import functools
import math
from typing import Annotated, Any

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, fill, jit
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.records import Observation, RecordArray, TypedRecord
from mavp_gym.envs.unwrapping import unwrap
from mavp_gym.experts.courier.hanging import (
    DRONE,
    LOAD,
    QUADROTOR,
    RESTING_HEIGHT,
    braking_gains,
    load_clearance,
    measure_load_radius,
)
from mavp_gym.experts.courier.scene import pack_rules, place_of, read_scene
from mavp_gym.experts.mpc.controller import load_settings
from mavp_gym.experts.mpc.decision import jumped
from mavp_gym.experts.mpc.observer import build_observer, observer_settings
from mavp_gym.experts.mpc.policy import PLANNED
from mavp_gym.experts.mpc.records import ObserverMemory, ObserverSettings
from mavp_gym.experts.mpc.rows import allocate_rows
from mavp_gym.experts.safety.action_filter import ActionFilter
from mavp_gym.experts.safety.braking_config import BrakingFilterConfig
from mavp_gym.experts.safety.braking_rollout import Rollout, RolloutSettings, can_stop_after, fallback_action
from mavp_gym.formats import schema
from mavp_gym.sensing.identification import equivalent_action
from mavp_gym.sim.phases import OBSERVATION_LIMIT
from mavp_gym.vehicles.quadrotor import Quadrotor

# The actions that are tried in turn: how far each goes from the policy's to the fallback's, in tilt and in thrust.
BLENDS = np.array(
    [(0.0, 0.0), (0.0, 0.5), (0.33, 0.0), (0.0, 1.0), (0.67, 0.0), (0.5, 0.5), (1.0, 0.0), (1.0, 1.0)]
)
PICK_UP, MARK = range(2)

_observer = build_observer(Quadrotor)
_observe = _observer.observe
_compensate = _observer.compensate
_effect_of = equivalent_action(QUADROTOR, inverse=False)


class Settings(TypedRecord):
    observer: Annotated[ObserverSettings, _observer.settings]
    rollout: RolloutSettings


class Memory(TypedRecord):
    """Of one episode."""

    steps: int
    time: float  # s, of the last observation
    load_radius: float  # m
    failed: bool  # not even the fallback was found to keep the margins
    observer: Annotated[ObserverMemory, _observer.memory]
    rollout: Rollout
    # The rest is working space.
    fallback: Annotated[Array, 3]
    command: Annotated[Array, 3]
    effect: Annotated[Array, 3]


@jit
def _look(memory: Memory, observation: Observation, settings: Settings, starts: bool) -> None:
    observer = memory.observer
    rollout = memory.rollout
    if starts or jumped(observation.time, memory.time, settings.rollout.period):
        memory.steps = 0
    _observe(observer, observation, settings.observer, memory.steps > 0)
    memory.load_radius = measure_load_radius(observer, settings.observer, memory.load_radius, memory.steps)
    if memory.steps == 0:
        copy(rollout.spots[PICK_UP], observer.observed[LOAD:])
        if load_clearance(observer.observed, observer.params) > RESTING_HEIGHT:
            rollout.spots[PICK_UP, 2] = math.inf  # the filter has joined in mid-flight
    copy(rollout.spots[MARK], observation.goal)
    drone = place_of(observer.state[DRONE:])
    read_scene(rollout.seen, observation, drone, settings.rollout.rules.detection_range)
    memory.steps += 1
    memory.time = observation.time


@jit
def _filter(action: Array, memory: Memory, settings: Settings) -> None:
    """Replace the policy's `action` by the first of the BLENDS that passes, or else by the fallback's."""
    observer = memory.observer
    rollout = memory.rollout
    fallback = memory.fallback
    fallback_action(fallback, rollout.escape, observer.state, observer, rollout.seen, settings.rollout)
    _compensate(fallback, observer, settings.observer)
    if not all_finite(fallback):
        clear(fallback)
    for blend in BLENDS:
        for i in range(3):
            share = blend[i // 2]
            memory.command[i] = action[i] + share * (min(max(fallback[i], -1.0), 1.0) - action[i])
        copy(memory.effect, memory.command)
        if settings.observer.compensate_actuators:
            nominal = settings.observer.params
            retrim = settings.observer.retrim
            _effect_of(
                observer.state,
                memory.command,
                observer.params,
                nominal,
                retrim,
                observer.gains,
                memory.effect,
            )
        memory.failed = not can_stop_after(memory.effect, rollout, observer, settings.rollout)
        if not memory.failed:
            break
    copy(action, memory.command)


def _filter_all(
    memories: RecordArray[Memory], settings: Array, observations: Array, starts: Array, actions: Array
) -> None:
    for n in range(len(memories)):
        _look(memories[n], observations[n, 0], settings[0], starts[n])
        _filter(actions[n], memories[n], settings[0])


@functools.cache
def _load(observation: np.dtype) -> Kernel:
    examples = (
        np.zeros(1, Memory.dtype()),
        np.zeros(1, Settings.dtype()),
        np.zeros((1, 1), observation),
        np.zeros(1, bool),
        np.zeros((1, 1), np.float32),
    )
    return load_kernel("Courier's safety filter", _filter_all, *examples)


class BrakingFilter(ActionFilter):
    """It keeps an observer for each row of the batch, and starts afresh when a row's episode does."""

    def __init__(self, env: Any, config: schema.Source | None = None) -> None:
        super().__init__(env)
        self.config = schema.check(
            BrakingFilterConfig, load_settings(config), "settings for the safety filter"
        )
        scene: Any = self.env_config
        rollout = {
            "rules": pack_rules(scene),
            "period": scene.control_period,
            "gains": braking_gains(scene.vehicle),
        }
        values = {
            "observer": observer_settings(Quadrotor, scene, self.config),
            "rollout": self.config.model_dump() | rollout,
        }
        self._settings = np.zeros(1, Settings.dtype())
        fill(self._settings, values)
        self._memories = np.zeros(0, Memory.dtype())
        self._observation = unwrap(env).simulator.observation_type
        _load(self._observation)  # now, and not in the middle of a flight

    def reset(self) -> None:
        self._memories["steps"] = 0

    @property
    def failed(self) -> np.ndarray:
        """For each row, whether the fallback acted without a stop that keeps the margins."""
        return self._memories["failed"].copy()

    def planned_path(self, row: int = 0) -> dict[str, np.ndarray]:
        """The stop that the last action leaves open: `quad_position` and `load_position`, in m.

        Args:
            row: Of the episode, in a batch.
        """
        rollout = self._memories["rollout"][row]
        path = rollout["path"][: 1 + rollout["steps"]]
        return {name: path[:, body].copy() for body, name in enumerate(PLANNED)}

    def safe_actions(self, observations: np.ndarray, actions: np.ndarray, starts: np.ndarray) -> np.ndarray:
        if len(observations) != len(self._memories):
            (self._memories,) = allocate_rows(len(observations), ((), self._memories.dtype))
        # Compiled code counts on the bounds of the observation space.
        named = observations.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT).view(self._observation)
        safe = actions.copy()
        _load(self._observation)(self._memories, self._settings, named, starts, safe)
        return safe
