"""The memory and the features of one decision, for a batch of arrays."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from mavp_gym.agents.graph.interpreter import Interpreter
from mavp_gym.agents.graph.lowering import lower
from mavp_gym.agents.training.export import trace
from mavp_gym.agents.training.features import Features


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

    def forward(self, inputs: Tensor) -> Tensor:
        """From an observation and a state, side by side, to the fields of `Seen`."""
        size = self.features.observation_size
        extended, state = self.features.memory(inputs[:, :size], inputs[:, size:])
        seen, signs = self.features(extended)
        ones = inputs[:, : self.features.n_actions] * 0 + 1
        x_signs = 1 - 2 * self.features.turn.negative(extended) if self.features.turn else ones[:, :1]
        remembered = [extended[:, size:], state] if self.features.memory.state_size else []
        return torch.cat([seen, signs * ones, x_signs, *remembered], dim=1)


class FeatureStep:
    """If `compiled`, it runs as a policy file does. That is four times as quick as torch, and starts slowly."""

    def __init__(self, features: Features, compiled: bool = False) -> None:
        self._graph, self._compiled = _Graph(features), compiled
        self._interpreter: Interpreter | None = None
        n_recalled = features.memory.width - features.observation_size
        self._ends = np.cumsum([features.width, features.n_actions, 1, n_recalled])
        self._state_size = features.memory.state_size

    def start(self, count: int) -> np.ndarray:
        return np.zeros((count, self._state_size), np.float32)

    def __call__(self, observations: np.ndarray, state: np.ndarray) -> Seen:
        features, signs, x_signs, recalled, state = np.hsplit(
            self._run(np.hstack([observations, state])), self._ends
        )
        return Seen(features, signs, x_signs[:, 0], recalled, state)

    def _run(self, inputs: np.ndarray) -> np.ndarray:
        if not self._compiled:
            with torch.inference_mode():
                return self._graph(torch.from_numpy(inputs)).numpy()
        if not self._interpreter:  # not sooner, since the normalisation becomes part of the program
            ports = {"inputs": inputs.shape[1]}
            model = trace(self._graph, ports, ["outputs"]).SerializeToString()
            self._interpreter = Interpreter(lower(model, ports, ["outputs"]))
        return self._interpreter.run(inputs)[0]
