"""Reading a policy file's weights back, to go on training from it."""

import warnings

import onnx
import torch

from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.loading import load_policy
from mavp_gym.agents.policies.policy_file import OnnxPolicy
from mavp_gym.agents.policies.ranges import RangeWarning
from mavp_gym.agents.recipes.policy_settings import FeatureSettings, Network
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.training.run_folder import read_report
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import user_path
from mavp_gym.formats.policies import ACTOR_PREFIX, upgrade_weights
from mavp_gym.formats.schema import check


def read_actor(recipe: Recipe, env: BaseEnv, features: Features) -> dict[str, torch.Tensor]:
    """The weights of `recipe.init`, named as in an `ActorCritic`. `features` takes over its normalisation."""
    source = recipe.locate_init()
    policy = _load_matching(source, recipe, env)
    if read_report(user_path(source)).get("finished") is False:
        warnings.warn(
            f"init: the run in {source} has not finished. This starts from its best so far.", stacklevel=2
        )
    stored = onnx.load_from_string(policy.model).graph.initializer
    arrays = upgrade_weights({each.name: onnx.numpy_helper.to_array(each) for each in stored})
    tensors = {name: torch.tensor(array) for name, array in arrays.items()}
    if missing := [name for name in features.learned() if f"features.{name}" not in tensors]:
        raise ConfigError(f"init: {recipe.init} has no weights for the features' {missing[0]}.")
    features.load_state_dict({name: tensors[f"features.{name}"] for name in features.learned()}, strict=False)
    return {
        name.removeprefix(ACTOR_PREFIX): tensor
        for name, tensor in tensors.items()
        if name.startswith(ACTOR_PREFIX) and name.endswith(("weight", "bias"))
    }


def _load_matching(source: str, recipe: Recipe, env: BaseEnv) -> OnnxPolicy:
    with warnings.catch_warnings(action="ignore", category=RangeWarning):  # it is about to learn them
        policy = load_policy(source, env)
    made_by = policy.metadata.training.get("recipe") if isinstance(policy, OnnxPolicy) else None
    if not isinstance(policy, OnnxPolicy) or not isinstance(made_by, dict) or made_by.get("sac"):
        raise ConfigError(
            f"init must be a policy made by cloning, DAgger, apg or PPO, and {recipe.init} is not."
        )
    for key, model in (("features", FeatureSettings), ("network", Network)):
        theirs = check(model, made_by.get(key, {}), f"metadata in {recipe.init}")
        # A policy that brings one body to its goal is a good start for bringing another.
        if theirs.model_dump(exclude={"target"}) != getattr(recipe, key).model_dump(exclude={"target"}):
            raise ConfigError(
                f"To start from {recipe.init}, the recipe needs its {key}: {theirs.model_dump()}."
            )
    return policy
