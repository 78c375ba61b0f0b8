"""From a trained policy to a policy file."""

import copy
import logging
import warnings

import onnx
import torch
from onnx_ir.passes import common as passes
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.policy_file import INPUTS, METADATA_KEY, OUTPUTS, Metadata
from mavp_gym.agents.training.networks import ActorCritic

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


def export(policy: ActorCritic | SACPolicy, features: Features, metadata: Metadata) -> bytes:
    """Tracing takes seconds, so each architecture is traced once, and later calls only replace its tensors."""
    actor = Actor(policy, features)
    outputs = [getattr(policy, name, None) for name in ("action_scale", "levels")]
    architecture = repr((policy, outputs, features.settings, metadata.interface))
    if architecture not in _traced:
        widths = [features.observation_size]
        if features.memory.state_size:
            widths.append(features.memory.state_size)
        inputs = dict(zip(INPUTS, widths, strict=False))
        _traced[architecture] = trace(actor, inputs, OUTPUTS[: len(inputs)])
    model = copy.deepcopy(_traced[architecture])
    tensors = actor.state_dict()
    for stored in model.graph.initializer:
        if stored.name in tensors:
            stored.CopyFrom(onnx.numpy_helper.from_array(tensors[stored.name].cpu().numpy(), stored.name))
    stamped = metadata.model_copy(update={"state_size": features.memory.state_size})
    onnx.helper.set_model_props(model, {METADATA_KEY: stamped.model_dump_json()})
    return model.SerializeToString()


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
