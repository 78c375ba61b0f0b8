"""Migrations of training recipes, and of the files that hold one. The old names here never change."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mavp_gym.formats.experts import SHARED_RENAMES
from mavp_gym.formats.versions import Format, Values


def _under(sections: tuple[str, ...], renames: Mapping[str, str]) -> dict[str, str]:
    return {f"{section}.{old}": new for section in sections for old, new in renames.items()}


_LABELLING = ("dagger", "ppo.guidance.dagger")
# From version 1 to 2. They apply in order, so a path has the new names of the sections that it passes through.
RENAMES = {
    "practice": "training",
    "reflect": "symmetry_augmentation",
    "features.mirror": "canonicalize_x",
    "features.mirror_y": "canonicalize_y",
    "validation.times": "n_evaluations",
    **_under(
        ("training.scenes", "validation.scenes", "ppo.guidance.scenes"),
        {"share": "weight", "variety": "procedural"},
    ),
    **_under(
        (*_LABELLING, "apg", "ppo", "sac"),
        {
            "curriculum.success": "success_threshold",
            "curriculum.until": "max_fraction",
            "curriculum.shares": "weights",
        },
    ),
    **_under(_LABELLING, {"expert_until": "beta_decay_fraction", "noise": "action_noise"}),
    # The settings that only one family of experts has are migrated by the expert that reads them.
    **_under(tuple(f"{section}.expert_config" for section in _LABELLING), SHARED_RENAMES),
    "apg.decay": "gradient_discount",
    "apg.most_gradient": "max_grad_norm",
    "apg.through_crashes": "continue_after_crash",
    "apg.cost.goal_slack": "goal_tolerance",
    "apg.cost.settling": "speed_penalty",
    "apg.cost.flatness": "vertical_scale",
    **_under(
        ("ppo", "sac"),
        {
            "settling": "shaping_potential",
            "cost_limit": "lagrangian",
            "lagrangian.limit": "cost_limit",
            "lagrangian.rate": "learning_rate",
            "lagrangian.most": "max_multiplier",
        },
    ),
    "ppo.sample_share": "sample_fraction",
    "ppo.anchor": "kl_coef",
    "ppo.anchor_steps": "kl_decay_steps",
}
REPORT_RENAMES = {"stages": "phases", "best.stage": "phase", "history.stage": "phase"}
CHECKPOINT_RENAMES = {
    **_under(("log",), REPORT_RENAMES),
    "log.stage": "phase_index",
    "learner.practice": "env",
}


@dataclass(frozen=True, kw_only=True)
class FormatWithRecipe(Format):
    """The format of a file that holds a recipe, which has a version of its own."""

    recipe: Format
    path: tuple[str, ...]  # the keys that lead to the recipe

    def upgrade(self, values: Mapping[str, Any], origin: str) -> Values:
        """The recipe is upgraded first, so the file's own migrations read today's keys in it."""
        self.stated_version(values, origin)
        return super().upgrade(self._with_todays_recipe(dict(values), self.path, origin), origin)

    def _with_todays_recipe(self, value: Any, path: tuple[str, ...], origin: str) -> Any:
        if not isinstance(value, dict):
            return value
        if not path:
            return self.recipe.upgrade(value, f"The recipe in {origin}")
        key = path[0]
        if key not in value:
            return value
        return value | {key: self._with_todays_recipe(value[key], path[1:], origin)}
