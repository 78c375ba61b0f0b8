"""From a trained policy to a policy file."""

from typing import Any

from stable_baselines3.sac.policies import SACPolicy
from torch import nn

from mavp_gym.agents.policy_file import METADATA_KEY, Metadata
from mavp_gym.agents.training.features import SLOT_WIDTH, Drawn, Features
from mavp_gym.agents.training.graph import Graph, Value, concat
from mavp_gym.agents.training.networks import SILENCE, Student


def export(policy: Student | SACPolicy, features: Features, metadata: Metadata) -> bytes:
    """The ONNX graph from raw observations to the policy's deterministic actions."""
    graph = Graph(features.observation_size)
    drawn, network = features.draw(graph), _Network(graph, policy)
    if isinstance(policy, SACPolicy):
        encoded = network.encode(drawn, policy.actor.features_extractor)
        action = network.layers(encoded, [*policy.actor.latent_pi, policy.actor.mu]).then("Tanh")
    else:
        encoded = network.encode(drawn, policy.pi_features_extractor)
        latent = network.layers(encoded, list(policy.mlp_extractor.policy_net)) * policy.action_scale
        action = network.layers(latent, [policy.action_net]).clip(-1, 1)
    if drawn.signs:
        action *= drawn.signs
    return graph.serialise(
        {"action": (action, features.n_actions)}, {METADATA_KEY: metadata.model_dump_json()}
    )


class _Network:
    """Weights are stored transposed, under their names in the policy, so that they can be read back."""

    def __init__(self, graph: Graph, policy: nn.Module) -> None:
        self._graph = graph
        self._names = {id(parameter): name for name, parameter in policy.named_parameters()}

    def _weights(self, parameter: Any) -> Value:
        return self._graph.constant(parameter.detach().cpu().numpy().T, self._names[id(parameter)])

    def layers(self, value: Value, layers: list[Any]) -> Value:
        for layer in layers:
            if isinstance(layer, nn.ReLU):
                value = value.then("Relu")
            else:
                value = value.then("Gemm", self._weights(layer.weight), self._weights(layer.bias))
        return value

    def encode(self, drawn: Drawn, encoder: Any) -> Value:
        if drawn.slots is None:
            return drawn.own
        silence = self._graph.constant([[SILENCE] * encoder.first.out_features])
        first = concat([self._weights(encoder.first.weight), silence], axis=0)
        rows = drawn.slots.reshape(SLOT_WIDTH, -1).then("Transpose", perm=[0, 2, 1])
        hidden = rows @ first + self.layers(drawn.own, [encoder.context]).reshape(1, -1)
        for layer in encoder.later:
            hidden = hidden.then("Relu") @ self._weights(layer.weight)
        return concat([drawn.own, hidden.then("ReduceMax", axes=[1], keepdims=0).then("Relu")])
