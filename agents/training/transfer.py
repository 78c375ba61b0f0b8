"""Starting from a policy for another vehicle, whose observation has other blocks."""

import torch

from mavp_gym.agents.training.calibration import typical_observations
from mavp_gym.agents.training.features import Features
from mavp_gym.agents.training.recipe import Recipe, TrainingScenes
from mavp_gym.agents.training.warm_start import read_actor
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError

RIDGE = 0.03  # beside the variance of a normalised feature
READERS = ("features_extractor.context.", "mlp_extractor.policy_net.0.")  # of the vehicle's features


def transfer_actor(recipe: Recipe, features: Features) -> dict[str, torch.Tensor]:
    """The weights of `recipe.init`, which flies `recipe.init_env`, for `features`. Those have been calibrated.

    A feature of the same name keeps its weights and its normalisation, and a new one has no weight. One that is
    gone is replaced by its linear regression on those that are kept, over random flights of the old vehicle.
    """
    old_recipe = recipe.model_copy(
        update={"env": recipe.init_env, "config": {}, "practice": TrainingScenes(), "dagger": None}
    )
    env = MAVPEnv(old_recipe.env)
    old = Features(env, recipe.features)
    weights = read_actor(recipe, env, old)
    if (old.n_actions, bool(old.slots)) != (features.n_actions, bool(features.slots)):
        raise ConfigError(
            f"init_env: {env.env_id} and {recipe.env} differ in their number of actions, or in listing obstacles."
        )
    shared = [name for name in old.names if name in features.names]
    kept, places = ([each.names.index(name) for name in shared] for each in (old, features))
    features.mean[places], features.spread[places] = old.mean[kept], old.spread[kept]

    seen = old(torch.from_numpy(typical_observations(old_recipe, None, old.memory)))[0][:, : old.own_width]
    inputs = seen[:, kept] - seen[:, kept].mean(dim=0)
    gram = inputs.T @ inputs + RIDGE * len(seen) * torch.eye(len(kept))
    old_from_new = torch.zeros(old.own_width, features.own_width)
    old_from_new[:, places] = torch.linalg.solve(gram, inputs.T @ seen).T
    old_from_new[kept] = torch.eye(features.own_width)[places]
    offset = seen.mean(dim=0) - old_from_new[:, places] @ seen[:, kept].mean(dim=0)
    for layer in [name.removesuffix("weight") for name in weights if name.endswith("weight")]:
        if layer.endswith(READERS):
            own, rest = weights[layer + "weight"].tensor_split([old.own_width], dim=1)
            weights[layer + "weight"] = torch.cat([own @ old_from_new, rest], dim=1)
            weights[layer + "bias"] = weights[layer + "bias"] + own @ offset
    return weights
