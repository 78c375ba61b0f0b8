"""What a network sees. The names below offer it to other algorithms, and need the `train` extra."""

from mavp_gym.agents.extras import require_training

require_training("stable_baselines3")

from mavp_gym.agents.features.wrappers import (  # noqa: E402
    RelativeExtractor,
    RelativeObservation,
    VectorRelativeObservation,
)

__all__ = ["RelativeExtractor", "RelativeObservation", "VectorRelativeObservation"]
