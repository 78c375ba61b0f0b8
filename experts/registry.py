"""Which experts and baselines each task has."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mavp_gym.envs.unwrapping import AnyEnv, env_name, require_raw, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.experts import shipped
from mavp_gym.experts.mpc.extra_terms import ExtraTerms
from mavp_gym.formats.schema import Source
from mavp_gym.jobs.threads import check_threads
from mavp_gym.policy import BatchPolicy
from mavp_gym.registry import import_object

# Called as factory(env, solver=..., config=...). A string is "module:name".
Factory = Callable[..., Any] | str

_BEBOP: dict[str, Factory] = {
    "nmpc": shipped.BEBOP,
    "straight": shipped.BEBOP_STRAIGHT,
    "minimal-swing": shipped.MINIMAL_SWING,
    "pregenerated": shipped.PREGENERATED,
}
_ANY_VEHICLE: dict[str, Factory] = {
    "nmpc": "mavp_gym.experts.mpc.goal_mpc:GoalMPC",
    "straight": "mavp_gym.experts.mpc.goal_mpc:straight",
}
# A task that flies another vehicle than its own is named "task/vehicle", and "task/*" stands for all of those.
_factories: dict[str, dict[str, Factory]] = {
    **{f"{task}/*": dict(_ANY_VEHICLE) for task in ("navigation", "circle", "delivery")},
    "navigation": dict(_BEBOP),
    "circle": dict(_BEBOP),
    "delivery": _BEBOP | {"nmpc": shipped.DELIVERY, "oracle": shipped.ORACLE},
    "navigation/crazyflie": {**shipped.CRAZYFLIE.navigation_experts()},
    "circle/crazyflie": {**shipped.CRAZYFLIE.navigation_experts()},
    "delivery/crazyflie": {**shipped.CRAZYFLIE.delivery_experts()},
    "navigation/quadrotor": {**shipped.QUADROTOR.navigation_experts()},
    "circle/quadrotor": {**shipped.QUADROTOR.navigation_experts()},
    "delivery/quadrotor": {**shipped.QUADROTOR.delivery_experts()},
    "courier": {"nmpc": shipped.COURIER, "straight": shipped.COURIER_STRAIGHT},
    "team": {"nmpc": shipped.TEAM, "straight": shipped.TEAM_STRAIGHT},
    "tunnel": {"nmpc": shipped.PULLEY, "straight": shipped.PULLEY_STRAIGHT},
    "tracking": {"nmpc": shipped.CAMERA, "straight": shipped.CAMERA_STRAIGHT},
    "waypoints": {"nmpc": shipped.SLACK, "straight": shipped.SLACK_STRAIGHT},
    "throw": {"nmpc": shipped.SLACK, "straight": shipped.SLACK_STRAIGHT},
}


class Hover(BatchPolicy):
    def __init__(self, env: AnyEnv, solver: str = "realtime", config: Source | None = None) -> None:
        super().__init__(env)
        if config:
            raise ConfigError("hover has no settings.")

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.zeros((len(observations), len(self.task.vehicle.actions)), np.float32)


def register_expert(task: str, factory: Factory, name: str = "nmpc") -> None:
    """Offer a policy to `make_expert` and to `--policy NAME`.

    Args:
        task: A task's `name`. With another vehicle than its own it is `task/vehicle`, or `task/*` for all of those.
        factory: It is called as `factory(env, solver=..., config=...)`. A string is "module:name".
        name: The policy's, in lower case. "nmpc" is the task's expert.
    """
    if not isinstance(task, str):
        raise TypeError(f"Experts are registered under a task's name, not under {task!r}.")
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", name) or name in ("hover", "hybrid", "pretrained", "shielded"):
        raise ConfigError(
            f"{name!r} cannot name an expert. Use lower-case letters, digits, - and _, "
            "and none of hover, hybrid, pretrained and shielded."
        )
    _factories.setdefault(task, {})[name] = factory


def _offered(task: str) -> dict[str, Factory]:
    general = _factories.get(re.sub("/.*", "/*", task), {})
    return {**general, **_factories.get(task, {}), "hover": Hover}


def expert_names(task: str) -> list[str]:
    return list(_offered(task))


def expert_module(task: str, name: str) -> str:
    """The name of the module that defines it."""
    factory = _offered(task)[name]
    if isinstance(factory, str):
        return factory.partition(":")[0]
    return getattr(factory, "func", factory).__module__  # a functools.partial has a `func`


def make_expert(
    env: AnyEnv,
    solver: str = "realtime",
    config: Source | None = None,
    name: str = "nmpc",
    threads: int = 1,
    extra: ExtraTerms | None = None,
) -> Any:
    """The expert, or a baseline.

    Args:
        env: A single or a batched environment.
        solver: "realtime" for a few iterations of iLQR, or "reference" to solve each problem to convergence.
        config: A mapping, a YAML file or a preset's name, which is laid over the tuned settings. "paper" is one
            preset.
        name: "nmpc" for the expert, or a baseline such as "straight" or "hover".
        threads: How many share the real-time solves of a batch, which changes no result.
        extra: Costs and constraints of your own, to add to the expert's.

    Returns:
        A policy whose `predict` is that of Stable-Baselines3.
    """
    base = unwrap(env)
    offered = _offered(base.task.name)
    if name not in offered:
        raise ConfigError(f"{env_name(base)} has no expert {name!r}. It has {', '.join(offered)}.")
    require_raw(env, f"The expert {name}")
    if not isinstance(extra, ExtraTerms | None):
        raise TypeError(f"extra must be an instance of a subclass of ExtraTerms, not {extra!r:.80}.")
    expert = import_object(offered[name])(env, solver=solver, config=config)
    if extra is not None:
        if not hasattr(expert, "add_terms"):
            raise ConfigError(f"{name} is no MPC, so it takes no extra terms.")
        expert.add_terms(extra)
    if check_threads(threads) > 1 and hasattr(expert, "use_threads"):
        expert.use_threads(threads)
    return expert
