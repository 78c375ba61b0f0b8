"""Migrations of a policy file's metadata and weights."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from mavp_gym.formats.versions import Values

ACTOR_PREFIX = "policy."  # of the names of the network's weights, as against those of the features


def add_kind(metadata: Values) -> Values:
    """Releases 0.1 and 0.2 recorded no kind, but did record the recipe."""
    return metadata | {
        "kind": metadata.get("kind") or kind_of_recipe(metadata.get("training", {}).get("recipe"))
    }


def kind_of_recipe(recipe: Any) -> Literal["learned", "hybrid"] | None:
    """The kind of policy that a recipe makes, or None if the given data is no recipe."""
    features = recipe.get("features", {}) if isinstance(recipe, dict) else None
    if not isinstance(features, dict):
        return None
    return "hybrid" if features.get("lookahead") or features.get("clearance_map") else "learned"


def upgrade_weights(weights: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A graph's constants, with the network's named and laid out as in torch.

    Release 0.1 stored them transposed and without the prefix. Only their names tell, as 0.2 also wrote version 1.
    """
    if any(name.startswith(ACTOR_PREFIX) for name in weights):
        return dict(weights)
    upgraded = {}
    for name, array in weights.items():
        if name.endswith(("weight", "bias")):
            upgraded[ACTOR_PREFIX + name] = array.T
        else:
            upgraded[name] = array
    return upgraded
