"""Starting a larger network from a smaller one, with the same actions.

A small network learns more in the first minutes, and a large one in a long run. After Chen, Goodfellow and Shlens,
"Net2Net: Accelerating Learning via Knowledge Transfer".
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from mavp_gym.agents.recipes.policy_settings import Network

ENCODER_LAYER = "pi_features_extractor.later.{}"
HIDDEN_LAYER = "mlp_extractor.policy_net.{}"


def _with_new_layers(widths: list[int], count: int) -> list[int]:
    """New layers come after the first, and begin by passing its outputs on."""
    return widths[:1] * (1 + count - len(widths)) + widths[1:]


def can_grow(small: Network, large: Network) -> bool:
    """Whether the two differ only in that `large` has wider layers, or more of them."""
    sizes = {"encoder", "hidden"}
    if small.model_dump(exclude=sizes) != large.model_dump(exclude=sizes):
        return False
    for old, new in ((small.encoder, large.encoder), (small.hidden, large.hidden)):
        if len(new) < len(old):
            return False
        if any(before > after for before, after in zip(_with_new_layers(old, len(new)), new, strict=True)):
            return False
    return True


def deepen(weights: Mapping[str, Tensor], small: Network, large: Network) -> dict[str, Tensor]:
    """The weights of `small`, with an identity for each layer that only `large` has."""
    deeper = dict(weights)
    # The names of all layers but the first. In `policy_net`, every second module is an activation.
    encoder = [ENCODER_LAYER.format(index) for index in range(len(large.encoder) - 1)]
    hidden = [HIDDEN_LAYER.format(2 * index) for index in range(1, len(large.hidden))]
    for names, widths in ((encoder, small.encoder), (hidden, small.hidden)):
        added = len(names) + 1 - len(widths)
        for kind, identity in (("weight", torch.eye(widths[0])), ("bias", torch.zeros(widths[0]))):
            for name in names[:added]:
                deeper[f"{name}.{kind}"] = identity
            for old, new in zip(names, names[added:], strict=False):
                if f"{old}.{kind}" in weights:
                    deeper[f"{new}.{kind}"] = weights[f"{old}.{kind}"]
    return deeper


def widen(weights: Mapping[str, Tensor], fresh: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The weights in the shapes of `fresh`. New units keep their random inputs, and no old unit reads them."""
    wider = {}
    for name in weights.keys() & fresh.keys():
        old = weights[name]
        new = fresh[name].clone()
        new[: len(old)] = 0
        new[tuple(slice(size) for size in old.shape)] = old
        wider[name] = new
    return wider
