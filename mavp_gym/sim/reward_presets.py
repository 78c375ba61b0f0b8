"""Named sets of reward weights, chosen with the config key `reward.preset`."""

from collections.abc import Mapping
from typing import Any

from mavp_gym.errors import ConfigError

PRESETS = {
    # With the default cost of a crash, an untrained policy learns to stay where it is.
    "training": {
        "progress": 1.0,
        "tracking": 0.6,
        "time": 0.3,
        "near_miss": 6.0,
        "near_distance": 0.4,
        "success": 6.0,
        "crash": 6.0,
    },
}


def expand_reward(layer: dict[str, Any]) -> dict[str, Any]:
    """A layer of a config, with the preset that it names laid just under its own weights."""
    reward = layer.get("reward")
    if isinstance(reward, str):
        raise ConfigError(
            f"reward is a mapping of weights. To name a set of them, give reward.preset={reward:.40}."
        )
    if not isinstance(reward, Mapping) or "preset" not in reward:
        return layer
    weights = dict(reward)
    name = str(weights.pop("preset")).strip().lower()
    if name not in PRESETS:
        raise ConfigError(f"reward.preset is {name!r:.40}, and must be one of: {', '.join(PRESETS)}.")
    return layer | {"reward": PRESETS[name] | weights}
