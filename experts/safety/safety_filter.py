"""A predictive safety filter for the Bebop's tasks, flown by the Bebop, the Crazyflie or the quadrotor.

It looks for a safe plan whose first input is the policy's action. If that input has to differ by more than
TOLERANCE, it replaces the action. A good policy may have a safe trajectory that the solver does not find, so a
policy file or a memoryless policy keeps its action if a rollout of the policy itself (the backup rollout) stays clear.
Only its climb towards the ceiling is then limited.

On Courier, `Shielded` and `SafetyFilter` use the filter of `braking_filter.py` instead.
"""

import functools
from typing import Any, SupportsFloat

import casadi as ca
import gymnasium as gym
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from mavp_gym.envs.unwrapping import AnyEnv, env_name, require_raw, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.safety.action_filter import ActionFilter
from mavp_gym.experts.safety.backup_rollout import BackupRollout
from mavp_gym.experts.shipped import CRAZYFLIE, QUADROTOR, SHIELD
from mavp_gym.formats.schema import Source
from mavp_gym.policy import Policy
from mavp_gym.registry import import_object
from mavp_gym.vehicles.base import Vehicle, require_one_drone
from mavp_gym.vehicles.bebop import Bebop
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.quadrotor import Quadrotor

TOLERANCE = 0.15  # of the action; the regularising costs change it by less, and only a danger by more
CLEAR = 0.04  # m that a backup rollout must keep from every obstacle
BRAKING_FILTER = "mavp_gym.experts.safety.braking_filter:BrakingFilter"  # imported only where it flies
FACTORIES = {Bebop: SHIELD, Crazyflie: CRAZYFLIE.shield(), Quadrotor: QUADROTOR.shield()}


@functools.cache
def _effect_of_command(kind: type[Vehicle]) -> ca.Function:
    """`(state, command, trimmed, params, gains)`: the action in the model that a command amounts to."""
    vehicle = kind()
    state, command, params, *_ = vehicle.step_symbols()
    trimmed = vehicle.params.symbol("trimmed")
    gains = ca.SX.sym("gains", command.numel())
    split = vehicle.params.split
    action = vehicle.actuate(vehicle.state.split(state), command, split(trimmed), split(params), gains)
    return ca.Function("effect", [state, command, trimmed, params, gains], [action])


class Shield(ActionFilter, MPC):
    def __init__(self, env: AnyEnv, config: Source | None = None, policy: Policy | None = None) -> None:
        base = unwrap(env)
        require_one_drone(base.task.vehicle, "The safety filter")
        if base.task.vehicle not in FACTORIES:
            raise ConfigError(
                "The safety filter is for the Bebop, the Crazyflie and the quadrotor, "
                f"and {env_name(base)} flies another vehicle."
            )
        super().__init__(env, *FACTORIES[base.task.vehicle].configure(env, config))
        self._backup = None
        if policy and (getattr(policy, "memoryless", False) or hasattr(policy, "branch")):
            self._backup = BackupRollout(
                base, policy, bool(self._settings["controller"]["options"]["hull_inside"][0])
            )

    def _in_the_model(self, commands: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The policy's commands as actions of the plan, by the last estimates of the trim and the gains."""
        actions = commands.astype(float)
        settings = self._settings["observer"]
        rows = np.flatnonzero((self._workspaces["steps"] > 0) & ~starts)
        if settings["compensate_actuators"][0] and len(rows):
            observer = self._workspaces["observer"]
            params = structured_to_unstructured(observer["params"][rows])
            trimmed = params if settings["retrim"][0] else structured_to_unstructured(settings["params"])
            arguments = observer["state"][rows], actions[rows], trimmed, params, observer["gains"][rows]
            effect = _effect_of_command(self.controller.vehicle)
            actions[rows] = effect(*(each.T for each in arguments)).full().T
        return actions

    def safe_actions(self, observations: np.ndarray, actions: np.ndarray, starts: np.ndarray) -> np.ndarray:
        self._fit(len(observations))
        self._workspaces["data"]["constants"]["policy_action"] = self._in_the_model(actions, starts)
        safe = MPC.act(self, observations, starts)
        differs = np.abs(safe - actions).max(axis=1) > TOLERANCE
        if self._backup and len(rows := np.flatnonzero(differs)):
            winds = self._workspaces["observer"]["wind"][rows]
            least = self._backup.clearances(observations[rows], actions[rows], winds, rows)
            clear = rows[least >= CLEAR]
            safe[clear] = self._backup.limit_climb(observations[clear], actions[clear])
        return np.where(differs[:, None], safe, actions)


def _make_filter(env: AnyEnv, config: Source | None, policy: Policy | None = None) -> Any:
    if unwrap(env).task.name == "courier":
        return import_object(BRAKING_FILTER)(env, config)
    return Shield(env, config, policy)


class Shielded:
    """A policy behind the safety filter."""

    batch_size = MPC.batch_size

    def __init__(self, env: AnyEnv, policy: Policy, config: Source | None = None) -> None:
        self.policy = policy
        self.shield = _make_filter(env, config, policy)
        self.env_config = self.shield.env_config

    def __getattr__(self, name: str) -> Any:
        """A privileged policy stays so behind the filter."""
        if name not in ("privileged", "attach"):
            raise AttributeError(name)
        return getattr(self.policy, name)

    @property
    def intervened(self) -> np.ndarray:
        return self.shield.intervened

    @property
    def failed(self) -> np.ndarray:
        """That of whichever chose the last action."""
        return np.where(self.intervened, self.shield.failed, getattr(self.policy, "failed", False))

    def reset(self) -> None:
        self.policy.reset()
        self.shield.reset()

    def planned_path(self, row: int = 0) -> dict[str, np.ndarray]:
        """The filter's safe plan."""
        return self.shield.planned_path(row)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        action, state = self.policy.predict(observation, state, episode_start, deterministic=deterministic)
        return self.shield.filter(observation, action, episode_start), state


class SafetyFilter(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Filters every action. `info["intervened"]` tells whether this one was changed.

    Put it inside any wrapper that changes the observation. It follows the config from each reset on.

    Args:
        env: A single environment, whose vehicle is commanded in pitch and roll.
        config: A mapping, a YAML file or a preset's name, which is laid over the tuned settings.
    """

    def __init__(self, env: gym.Env, config: Source | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, config=config)
        gym.Wrapper.__init__(self, env)
        self.shield = _make_filter(env, config)
        self._settings = config
        require_raw(env, "SafetyFilter")
        self._observation: np.ndarray | None = None

    @property
    def intervention_rate(self) -> float:
        """The share of all steps so far on which the action was changed."""
        return self.shield.interventions / max(self.shield.decisions, 1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._observation = observation.copy()
        if unwrap(self.env).config is not (old := self.shield).env_config:
            self.shield = _make_filter(self.env, self._settings)
            self.shield.decisions = old.decisions
            self.shield.interventions = old.interventions
        self.shield.reset()
        return observation, info | {"intervened": False}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._observation is None:
            raise gym.error.ResetNeeded("Call reset() before step().")
        observation, reward, terminated, truncated, info = self.env.step(
            self.shield.filter(self._observation, action)
        )
        self._observation = observation.copy()
        return (
            observation,
            reward,
            terminated,
            truncated,
            info | {"intervened": bool(self.shield.intervened[0])},
        )
