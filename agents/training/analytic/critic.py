"""The cost to go at the end of `apg`'s horizon, as in the short-horizon actor-critic, SHAC.

Xu et al., "Accelerated Policy Learning with Parallel Differentiable Simulation".
"""

import itertools
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from mavp_gym.agents.features.encoder import SetEncoder, feature_space
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.recipes.phase_settings import CriticSettings
from mavp_gym.sim.simulator import Simulator

SCALE = 10.0  # about the cost of a flight
ENCODER = [64, 64]
HIDDEN = [128, 128]
Inputs = tuple[Tensor, ...]  # `Features.parts`, with the hidden conditions after the vehicle's own features


def hidden_conditions(simulators: Sequence[Simulator]) -> np.ndarray:
    """What a critic may know and a policy may not: each episode's load, lag and gains. No mirror changes them."""

    def of(episodes: np.ndarray) -> np.ndarray:
        params = episodes["params"]
        clock = episodes["clock"]
        lag = clock["lag_periods"] * clock["period"] + clock["lag_rest"]
        load = params["load_mass"] / params["quad_mass"]
        return np.column_stack([5 * load, params["cable_length"], 10 * lag, 10 * (episodes["gains"] - 1)])

    return np.vstack([of(simulator.episodes) for simulator in simulators]).astype(np.float32)


def lambda_returns(
    costs: Tensor, values: Tensor, ended: Tensor, truncated: Tensor, settings: CriticSettings
) -> Tensor:
    """TD(lambda) targets. `values` has one more row of decisions than the others.

    An episode that ran out of time would have gone on, so its last value stands in for the one after.
    """
    returns = torch.empty_like(costs)
    later = values[-1]
    for t in reversed(range(len(costs))):
        later = torch.lerp(values[t + 1], later, settings.td_lambda)
        later = costs[t] + settings.gamma * torch.where(ended[t], truncated[t] * values[t], later)
        returns[t] = later
    return returns


class Critic(nn.Module):
    """Its hidden layers are smooth, since the actor follows its gradient."""

    def __init__(self, features: Features, settings: CriticSettings) -> None:
        super().__init__()
        self.settings = settings
        own_width = features.own_width + 3 + features.n_actions
        self.encoder = SetEncoder(
            feature_space(features), own_width, features.slots, ENCODER, features.slot_width
        )
        widths = itertools.pairwise([self.encoder.features_dim, *HIDDEN])
        layers = [layer for pair in widths for layer in (nn.Linear(*pair), nn.SiLU())]
        self.head = nn.Sequential(*layers, nn.Linear(HIDDEN[-1], 1))

    def inputs(self, parts: Sequence[Tensor], simulators: Sequence[Simulator]) -> Inputs:
        own, *slots = parts
        return torch.cat([own, torch.from_numpy(hidden_conditions(simulators)).to(own.device)], dim=1), *slots

    def forward(self, inputs: Inputs) -> Tensor:
        return SCALE * self.head(self.encoder(inputs))[:, 0].cpu()

    def fit(
        self,
        optimizer: torch.optim.Optimizer,
        inputs: Sequence[Inputs],
        costs: Tensor,
        ended: Tensor,
        truncated: Tensor,
    ) -> float:
        """Learn from one horizon, with `inputs` before each decision and after the last. Returns the RMS error."""
        with torch.no_grad():
            values = torch.stack([self(each) for each in inputs])
            returns = lambda_returns(costs, values, ended, truncated, self.settings).flatten()
            own, *slots = zip(*inputs[:-1], strict=True)
            all_own = torch.cat(own)
            all_slots = [torch.cat(each, dim=2) for each in slots]
        for _ in range(self.settings.n_epochs):
            for rows in torch.randperm(len(returns)).chunk(self.settings.minibatches):
                predicted = self((all_own[rows], *(each[:, :, rows] for each in all_slots)))
                optimizer.zero_grad()
                nn.functional.mse_loss(predicted / SCALE, returns[rows] / SCALE).backward()
                nn.utils.clip_grad_norm_(self.parameters(), 1.0)
                optimizer.step()
        return float((returns - values[:-1].flatten()).square().mean().sqrt())
