"""A batch of episodes whose step torch can differentiate, for users' own training loops."""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from torch import Tensor

from mavp_gym.agents.recipes.phase_settings import SmoothCost
from mavp_gym.agents.training.analytic.differentiable import Linearisation
from mavp_gym.agents.training.analytic.smooth_cost import FlightCost
from mavp_gym.envs.vector import MAVPVectorEnv
from mavp_gym.formats import schema

# The true shapes and the exact gradient, without the shaping that `apg` adds.
COLLISIONS_ALONE = {
    "distance": 0,
    "arrival": 0,
    "collision": 1,
    "walls": 1,
    "vertical_scale": 1,
    "taper": 0,
    "per_metre": False,
}


class Step(NamedTuple):
    """The first three have gradients. All but `observation` describe the end of the step, before any reset."""

    observation: Tensor  # what the policy sees next; where an episode has ended, the first of a new one
    state: Tensor  # laid out as an observation, with the vehicle's true values in the place of estimates
    # Each obstacle, keep-out zone and side of the room adds 0 at the margin, and 1 at contact.
    collision_cost: Tensor
    reward: Tensor
    terminated: Tensor
    truncated: Tensor
    info: dict[str, np.ndarray]


class DifferentiableEnv:
    """What `make_differentiable_env` returns.

    Its `envs` is the vector environment inside, for `configure`, `render` and `snapshot`.

    Args:
        env_id: An id such as "MAVPDelivery-v0".
        n_envs: The number of environments, n.
        margin: The clearance at which the collision cost begins, in m.
        config: A mapping, a YAML file or a shipped scenario's name, which is laid over the id's defaults.
        **keywords: Config keys, as for `gym.make`. They are laid over `config`.
    """

    def __init__(
        self, env_id: str, n_envs: int, margin: float, config: schema.Source | None, **keywords: Any
    ) -> None:
        self._cost = FlightCost(schema.check(SmoothCost, COLLISIONS_ALONE | {"margin": margin}, "argument"))
        self.envs = MAVPVectorEnv(env_id, n_envs, config, autoreset_mode=AutoresetMode.DISABLED, **keywords)
        self.layout = self.envs.layout
        self._graph = Linearisation([self.envs.simulator])

    def reset(self, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Tensor, dict[str, Any]]:
        """Begin new episodes.

        Args:
            seed: As for the vector environment, so row i gets the episode of `seed + i`.
            options: As for the vector environment.

        Returns:
            The observations, a tensor of shape (n, layout.size), and `info`.
        """
        self._observations, info = self.envs.reset(seed=seed, options=options)
        if (mask := (options or {}).get("reset_mask")) is None:
            self._graph.detach()
        else:
            self._graph.cut(np.asarray(mask))
        return self._observed(), info

    def step(self, actions: Tensor) -> Step:
        """Fly one control period, and replace the episodes that end. An action that is clipped has no gradient.

        Args:
            actions: A tensor of shape (n, n_actions), in [-1, 1].

        Returns:
            A named tuple. Its `observation` and `state`, of shape (n, layout.size), and its `collision_cost`, of
            shape (n,), have gradients. `reward`, `terminated`, `truncated` and `info` follow.
        """
        self._require_reset("step")
        if not isinstance(actions, Tensor):
            raise TypeError(f"The actions must be a torch tensor, not {type(actions).__name__}.")
        before = self._graph.deviation
        self._graph.advance(actions.clamp(-1, 1))
        try:
            after, reward, terminated, truncated, info = self.envs.step(actions.double().numpy(force=True))
        except ValueError:  # the simulator has refused the actions, and is as it was
            self._graph.deviation = before
            raise
        state = self._graph.observed(after, true=True)
        cost = self._graph.function_of_state(*self._cost(self.envs.simulator, after[:, self.layout["goal"]]))
        self._observations = after
        if (ended := terminated | truncated).any():
            self._observations = self.envs.reset(options={"reset_mask": ended})[0]
            self._graph.cut(ended)
        flags = torch.from_numpy(terminated), torch.from_numpy(truncated)
        return Step(self._observed(), state, cost, torch.from_numpy(reward).float(), *flags, info)

    def detach(self) -> Tensor:
        """Fly on from here with no gradient for earlier actions, as after an update. Returns the observation."""
        self._require_reset("detach")
        self._graph.detach()
        return self._observed()

    def close(self) -> None:
        """Close the vector environment inside."""
        self.envs.close()

    def _observed(self) -> Tensor:
        return self._graph.observed(self._observations.copy())

    def _require_reset(self, method: str) -> None:
        if not hasattr(self, "_observations"):
            raise ResetNeeded(f"Call reset() before {method}().")
