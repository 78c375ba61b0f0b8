"""What a policy can reach through its environment while it is evaluated, and a record of what it read.

The record keeps honest entries from being compared unfairly. It is no sandbox: a policy is ordinary Python.
"""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from typing import Any, cast

from mavp_gym.config import EnvConfig
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.sim.simulator import Simulator
from mavp_gym.sim.snapshot import Snapshot

# A simulator's attributes that follow from the nominal config. Any other may tell the true state.
NOMINAL = {
    *("task", "config", "upcoming_config", "layout", "observation_type", "observation_space", "action_space"),
    *("names", "count", "threads", "started", "sibling", "close"),
}
# A policy may be made for other masses, lag or wind, to test its robustness. For other values of these it is a mistake.
RULES = ("control_period", "keep_out", "solid_room")


class SimulatorView:
    """Stands in for the simulator that is being flown, until the policy uses its environment as a model to step."""

    def __init__(self, simulator: Simulator, replaced: Simulator) -> None:
        self._flown = self._shown = simulator
        self.replaced = replaced
        self.in_use = True
        self.privileged = False  # the true state was read
        self.onboard_images = False  # the onboard camera took a picture

    def __getattr__(self, name: str) -> Any:
        if name in ("reset", "step", "set_goal") and self._shown is self._flown:
            self._shown = self.replaced
            warnings.warn(
                "The policy steps or resets the environment that it was given. That is a separate episode, which "
                "the environment then shows in place of the one that is flown. To look ahead from the true state, "
                "step a copy.deepcopy(env), which counts as privileged.",
                stacklevel=1,
            )
        found = getattr(self._shown, name)
        self.privileged |= self._shown is self._flown and name not in NOMINAL
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of the environment holds the true state, and is the policy's own to step."""
        self.privileged |= self._shown is self._flown
        return copy.copy, (self._shown,)

    def configure(self, *arguments: Any) -> None:
        raise RuntimeError(
            "A policy must not configure the environment that it is evaluated in. Make another with gym.make."
        )

    def introduce(self, policy: Any) -> None:
        """Note what the policy declares, and give it the simulator if it asks for that."""
        self.privileged |= bool(getattr(policy, "privileged", False)) or hasattr(policy, "attach")
        if hasattr(policy, "attach"):
            policy.attach(self._flown)
        if isinstance(made_for := getattr(policy, "env_config", None), EnvConfig):
            for key in RULES:
                if (old := getattr(made_for, key)) != (new := getattr(self._flown.config, key)):
                    raise ConfigError(
                        f"The policy was made for {key}={old}, and is flown with {key}={new}. "
                        "Make or load it again for this environment."
                    )

    def camera_snapshot(self, index: int) -> Snapshot:
        self.onboard_images = True
        return self._shown.snapshot(index)


@contextlib.contextmanager
def expose(env: BaseEnv, simulator: Simulator) -> Iterator[SimulatorView]:
    """Inside the block, `env` shows the episodes of `simulator`. Afterwards it has its own again."""
    view = SimulatorView(simulator, env.simulator)
    env.simulator = cast(Simulator, view)
    try:
        yield view
    finally:
        view.in_use = False
        # Evaluations in several threads may end in any order.
        while isinstance(top := env.simulator, SimulatorView) and not top.in_use:
            env.simulator = top.replaced


def camera_snapshot(env: BaseEnv, index: int = 0) -> Snapshot:
    """The state that the onboard camera is to picture. A real drone has such a camera, so it is no privilege."""
    view: Any = env.simulator
    return view.camera_snapshot(index) if isinstance(view, SimulatorView) else env.snapshot(index)
