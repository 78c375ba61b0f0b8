"""The memory of a policy with a planning layer."""

from collections.abc import Sequence

import numpy as np
import scipy
import torch
from torch import Tensor

from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.planning import stationary
from mavp_gym.agents.planning.forecast import N_PATHS, STATE, TIMES, Forecast
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.sensing.obstacles import SLOT, SLOTS

PATHS = (2, SLOTS, N_PATHS, len(TIMES), 2)  # the forecast's means, and then its deviations
MAX_REPLAYED = 150_000  # steps, whose paths take over 1 GB


class PlanningMemory(Memory):
    """It also keeps the state of the `Forecast`, and appends its paths to what the filters recall.

    A stationary obstacle's paths are its position, and they alone have no deviation.
    """

    def __init__(self, env: BaseEnv, time_constants: Sequence[float], ignore: Sequence[str] = ()) -> None:
        super().__init__(env, time_constants, ignore, planning=True)
        self.forecast = Forecast(self)
        self.stationary = stationary.Stationary(env)
        self.width += int(np.prod(PATHS))
        self.state_size += SLOTS * (STATE + stationary.STATE)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        sizes = [sum(self.state_sizes), SLOTS * STATE, SLOTS * stationary.STATE]
        state, hidden, spots = state.split(sizes, dim=1)
        extended, state, association = self.filter(observations, state)
        forecast = self.forecast
        scene = self.forecast.scene(extended.detach())
        hidden = forecast.update(
            forecast.encode(scene), association, hidden.detach().unflatten(1, (SLOTS, -1))
        )
        mean, deviation = forecast(forecast.context(scene, hidden))
        slots = stationary.Slots.of(observations.detach()[:, self.layout["obstacles"]])
        stays, spots = self.stationary(slots, association, spots.detach().unflatten(1, (SLOTS, -1)))
        moves = 1 - stays[..., None, None]
        mean = moves * mean + (stays * slots.position[..., :2])[:, :, None, None]
        paths = torch.stack([mean, moves * deviation], dim=1)
        state = torch.cat([state, hidden.flatten(1), spots.flatten(1)], dim=1)
        return torch.cat([extended, paths.flatten(1)], dim=1), state

    def replay(self, observations: np.ndarray) -> np.ndarray:
        if len(observations) > MAX_REPLAYED:
            raise ConfigError(f"With features.lookahead, a data set may have at most {MAX_REPLAYED:,} steps.")
        return super().replay(observations)

    def mirror(self, observation: np.ndarray) -> np.ndarray:
        signs = np.ones(PATHS, np.float32)
        signs[0] = observation.diagonal()[self.layout["obstacles"]][SLOT["position"]][:2]
        return scipy.linalg.block_diag(super().mirror(observation), np.diag(signs.ravel()))
