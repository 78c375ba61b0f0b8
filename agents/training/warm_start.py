"""Reading a policy file's weights back, to go on training from it."""

import re
import warnings

import onnx
import torch

from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.loading import load_policy
from mavp_gym.agents.policies.policy_file import OnnxPolicy
from mavp_gym.agents.policies.ranges import RangeWarning
from mavp_gym.agents.recipes.policy_settings import FeatureSettings, Network
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.training.growth import can_grow, deepen
from mavp_gym.agents.training.run_folder import read_report
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import user_path
from mavp_gym.formats.policies import ACTOR_PREFIX, upgrade_weights
from mavp_gym.formats.schema import check

ANY_ENCODER = re.compile(r"^(vf_)?features_extractor")  # a file may know a shared one by the critic's name


def read_actor(recipe: Recipe, env: BaseEnv, features: Features) -> dict[str, torch.Tensor]:
    """The weights of `recipe.init`, named as in the recipe's `ActorCritic`, whose layers may be wider.

    `features` takes over its normalisation.
    """
    source = recipe.locate_init()
    policy, network = _load_matching(source, recipe, env)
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
    weights = {
        ANY_ENCODER.sub("pi_features_extractor", name.removeprefix(ACTOR_PREFIX)): tensor
        for name, tensor in tensors.items()
        if name.startswith(ACTOR_PREFIX) and name.endswith(("weight", "bias"))
    }
    return deepen(weights, network, recipe.network)


def _load_matching(source: str, recipe: Recipe, env: BaseEnv) -> tuple[OnnxPolicy, Network]:
    with warnings.catch_warnings(action="ignore", category=RangeWarning):  # it is about to learn them
        policy = load_policy(source, env)
    made_by = policy.metadata.training.get("recipe") if isinstance(policy, OnnxPolicy) else None
    if not isinstance(policy, OnnxPolicy) or not isinstance(made_by, dict) or made_by.get("sac"):
        raise ConfigError(
            f"init must be a policy made by cloning, DAgger, apg or PPO, and {recipe.init} is not."
        )
    where = f"metadata in {recipe.init}"
    features = check(FeatureSettings, made_by.get("features", {}), where)
    # A policy that brings one body to its goal is a good start for bringing another.
    if features.model_dump(exclude={"target"}) != recipe.features.model_dump(exclude={"target"}):
        raise ConfigError(
            f"To start from {recipe.init}, the recipe needs its features: {features.model_dump()}."
        )
    network = check(Network, made_by.get("network", {}), where)
    # A planning layer's action joins the last hidden layer at its end, where new units would go.
    fits = network == recipe.network if features.lookahead else can_grow(network, recipe.network)
    if not fits:
        raise ConfigError(
            f"To start from {recipe.init}, the recipe needs its network: {network.model_dump()}. "
            "Without features.lookahead its layers may be wider, and there may be more of them."
        )
    return policy, network
