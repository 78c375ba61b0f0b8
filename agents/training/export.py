"""From a trained policy to a policy file."""

import copy
import logging
import warnings

import numpy as np
import onnx
import torch
from onnx_ir.passes import common as passes
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.policy_file import METADATA_KEY, Metadata, graph_ports
from mavp_gym.agents.training.networks import ActorCritic
from mavp_gym.formats.policies import ACTOR_PREFIX

OPSET = 18  # old enough for every ONNX Runtime that the package allows
_traced: dict[str, onnx.ModelProto] = {}


class Actor(nn.Module):
    """From raw observations to the policy's deterministic actions. With memory, also from state to state."""

    def __init__(self, policy: ActorCritic | SACPolicy, features: Features) -> None:
        super().__init__()
        self.policy = policy
        self.features = features

    def forward(self, observations: Tensor, state: Tensor | None = None) -> Tensor | tuple[Tensor, Tensor]:
        if state is None:
            return self._act(observations)
        extended, state = self.features.memory(observations, state)
        return self._act(extended), state

    def _act(self, observations: Tensor) -> Tensor:
        parts, signs = self.features.parts(observations, self.policy.device)
        if isinstance(self.policy, SACPolicy):
            actor = self.policy.actor
            return actor.mu(actor.latent_pi(actor.features_extractor(parts))).tanh().cpu() * signs
        return nn.functional.hardtanh(self.policy.mean_action(parts)).cpu() * signs


def export(
    policy: ActorCritic | SACPolicy, features: Features, metadata: Metadata, float16: bool = False
) -> bytes:
    """Tracing takes seconds, so each architecture is traced once, and later calls only replace its tensors."""
    actor = Actor(policy, features)
    last_layer = [getattr(policy, name, None) for name in ("action_scale", "levels")]
    architecture = repr((policy, last_layer, features.settings, metadata.interface))
    if architecture not in _traced:
        inputs, outputs = graph_ports(features.observation_size, features.memory.state_size)
        _traced[architecture] = trace(actor, inputs, outputs)
    model = copy.deepcopy(_traced[architecture])
    tensors = actor.state_dict()
    for stored in model.graph.initializer:
        if stored.name in tensors:
            stored.CopyFrom(onnx.numpy_helper.from_array(tensors[stored.name].cpu().numpy(), stored.name))
    if float16:
        _store_in_float16(model.graph)
    stamped = metadata.model_copy(update={"state_size": features.memory.state_size})
    onnx.helper.set_model_props(model, {METADATA_KEY: stamped.model_dump_json()})
    return model.SerializeToString()


def _store_in_float16(graph: onnx.GraphProto) -> None:
    """Round the layers' matrices. The graph turns them back into float32, which a runtime does once, on loading."""
    for stored in graph.initializer:
        name = stored.name
        if not (name.startswith(ACTOR_PREFIX) and name.endswith("weight")):
            continue
        rounded = onnx.numpy_helper.to_array(stored).astype(np.float16)
        stored.CopyFrom(onnx.numpy_helper.from_array(rounded, name))
        widened = f"{name}.float32"
        for described in graph.value_info:
            if described.name == name:
                described.name = widened
        for node in graph.node:
            node.input[:] = [widened if each == name else each for each in node.input]
        graph.node.insert(0, onnx.helper.make_node("Cast", [name], [widened], to=onnx.TensorProto.FLOAT))


def trace(module: nn.Module, inputs: dict[str, int], outputs: list[str]) -> onnx.ModelProto:
    """`inputs` has the width of each (n x width) input."""
    # They report on torchvision, and on each tensor that they leave alone.
    for library in ("torch.onnx", "onnx_ir"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):  # about torch's own internals
        program = torch.onnx.export(
            module.eval(),
            tuple(torch.zeros(2, width) for width in inputs.values()),
            input_names=list(inputs),
            output_names=outputs,
            dynamic_shapes=({0: "n"},) * len(inputs),
            opset_version=OPSET,
            optimize=False,
            verbose=False,
        )
    assert program
    # While they are inputs, the optimiser can neither merge nor rename the tensors that `export` replaces.
    passes.AddInitializersToInputsPass()(program.model)
    program.optimize()
    passes.RemoveInitializersFromInputsPass()(program.model)
    passes.ClearMetadataAndDocStringPass()(program.model)  # stack traces, with this machine's paths
    return program.model_proto
