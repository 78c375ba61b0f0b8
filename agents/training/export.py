"""From a trained policy to a policy file."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.sac.policies import SACPolicy
from torch import nn

from mavp_gym.agents.policy_file import METADATA_KEY, Metadata
from mavp_gym.agents.training.features import Drawn, Features
from mavp_gym.agents.training.graph import Graph, Value, concat
from mavp_gym.agents.training.networks import Student


def export(policy: Student | SACPolicy, features: Features, metadata: Metadata) -> bytes:
    """The ONNX graph from raw observations to the policy's deterministic actions."""
    graph = Graph(features.observation_size)
    drawn = features.draw(graph)
    if isinstance(policy, SACPolicy):
        actor = policy.actor
        encoded = _encode(drawn, actor.features_extractor)
        action = _layers(encoded, [*actor.latent_pi, actor.mu]).then("Tanh")
    else:
        encoded = _encode(drawn, policy.pi_features_extractor)
        action = _layers(encoded, [*policy.mlp_extractor.policy_net, policy.action_net]).clip(-1, 1)
    if drawn.signs:
        action *= drawn.signs
    return graph.serialise(
        {"action": (action, features.n_actions)}, {METADATA_KEY: metadata.model_dump_json()}
    )


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def _layers(value: Value, layers: list[Any]) -> Value:
    for layer in layers:
        if isinstance(layer, nn.ReLU):
            value = value.then("Relu")
        else:
            value = value.then("Gemm", _array(layer.weight).T, _array(layer.bias))
    return value


def _encode(drawn: Drawn, encoder: Any) -> Value:
    if drawn.slots is None:
        return drawn.own
    context = _layers(drawn.own, [encoder.context]).reshape(1, -1)
    hidden = drawn.slots @ _array(encoder.slot_weights()).T + context
    for layer in encoder.later:
        hidden = hidden.then("Relu") @ _array(layer.weight).T
    return concat([drawn.own, hidden.then("ReduceMax", axes=[1], keepdims=0).then("Relu")])
