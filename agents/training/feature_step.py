"""The memory and the features of one decision, for a batch of arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.policy_file import INPUTS, open_session
from mavp_gym.agents.training.export import trace

ROWS = 512  # in one call of ONNX Runtime, so that its intermediate results stay in the processor's cache


@dataclass(frozen=True)
class Seen:
    features: np.ndarray
    signs: np.ndarray  # turn the network's actions into the environment's, and back
    x_signs: np.ndarray  # -1 where the scene is mirrored
    recalled: np.ndarray  # what the memory appends to the observation
    state: np.ndarray


class _Graph(nn.Module):
    def __init__(self, features: Features) -> None:
        super().__init__()
        self.features = features

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        """The fields of `Seen`."""
        features = self.features
        extended, state = features.memory(observations, state)
        seen, signs = features(extended)
        ones = torch.ones(observations.shape[0], features.n_actions)
        x_signs = 1 - 2 * features.turn.negative(extended) if features.turn else ones
        recalled = extended[:, features.observation_size :]
        if not features.memory.state_size:
            state = recalled  # as empty; the exporter would rename an input that is also an output
        return seen, signs * ones, x_signs[:, 0], recalled, state


class FeatureStep:
    """If `exported`, ONNX Runtime runs it. That is twice as quick as torch, but takes seconds to start."""

    def __init__(self, features: Features, exported: bool = False) -> None:
        self._graph = _Graph(features)
        self._exported = exported
        self._session: Any = None
        self._state_size = features.memory.state_size

    def start(self, count: int) -> np.ndarray:
        return np.zeros((count, self._state_size), np.float32)

    def __call__(self, observations: np.ndarray, state: np.ndarray) -> Seen:
        if not self._exported:
            with torch.inference_mode():
                outputs = self._graph(torch.from_numpy(observations), torch.from_numpy(state))
            return Seen(*(each.numpy() for each in outputs))
        if not self._session:  # not sooner, since the normalisation becomes part of the graph
            widths = dict(zip(INPUTS, (observations.shape[1], self._state_size), strict=True))
            self._session = open_session(trace(self._graph, widths, []).SerializeToString())
        parts = []
        for first in range(0, len(observations), ROWS):
            rows = slice(first, first + ROWS)
            inputs = dict(zip(INPUTS, (observations[rows], state[rows]), strict=True))
            parts.append(self._session.run(None, inputs))
        return Seen(*map(np.concatenate, zip(*parts, strict=True)))
