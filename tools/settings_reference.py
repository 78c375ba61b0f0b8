"""The manual's pages of experts' settings and of recipes' keys: `python -m tools.settings_reference docs`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gymnasium as gym

from mavp_gym.agents.recipes.phase_settings import Labelling
from mavp_gym.agents.recipes.recipe import PHASES, Recipe
from mavp_gym.agents.recipes.scene_settings import CurriculumLevel, Procedural, Scene
from mavp_gym.experts import shipped
from mavp_gym.experts.mpc.controller import ControllerConfig
from mavp_gym.experts.mpc.goal_mpc import GoalMPCConfig
from mavp_gym.experts.safety.braking_config import BrakingFilterConfig
from mavp_gym.formats.files import write_text
from mavp_gym.formats.schema import Section
from tools.key_reference import default_cell, keys_of, section

EXPERTS_INTRODUCTION = """\
<!-- `make docs` writes this page from the settings' models. -->

# Experts' settings

To change how an expert flies, give any of these settings as its `config`, as in
`make_expert(env, config={"multi_start": {"count": 2}})`. On the command line, put them in a YAML file, and give
`--policy nmpc:mine.yaml`.

Each default is the tuned value of `nmpc` in the environment that the table's heading names. In the first table it is
that of `MAVPHumans-v0`, and a `*` marks a value that other experts change. [Presets](experts.md#settings) change some
values in other scenes, so print `make_expert(env).config` to see what is really flown.

A meaning that begins with "on" or "per" describes the weight of a cost. One that begins with a unit, such as "m" or
"s", describes a quantity in that unit. Equations are numbered as in each vehicle's [paper](models.md)."""
RECIPES_INTRODUCTION = """\
<!-- `make docs` writes this page from the recipe's models. -->

# Recipe keys

To change how a policy is trained, write any of these keys in a [recipe](training.md#recipes), or give it on the
command line, as in `mavp train demo --set ppo.steps=2000000`.

A phase of training runs only if the recipe has its key, so `ppo: {}` runs PPO with the defaults below. A recipe may
also name another as its `base`, and then gives only what differs. A range is either one number, or `[least, most]`."""
# For each heading, the expert and an environment that it flies. Each lists only the keys that none before it shares.
EXPERTS = {
    "The Bebop's NMPC": (shipped.BEBOP, "MAVPHumans-v0"),
    "Delivery's NMPC, beside the Bebop's settings": (shipped.DELIVERY, "MAVPDelivery-v0"),
    "Courier's NMPC": (shipped.COURIER, "MAVPCourier-v0"),
    "Team's NMPC": (shipped.TEAM, "MAVPTeam-v0"),
    "The pulley's MPC": (shipped.PULLEY, "MAVPTunnel-v0"),
    "The camera drone's MPC": (shipped.CAMERA, "MAVPTracking-v0"),
    "The slack cable's planner and tracker": (shipped.SLACK, "MAVPWaypoints-v0"),
}
# These occur in several places of a recipe, so each has one table of its own.
RECIPE_PARTS: dict[str, type[Section]] = {
    "Each item of `scenes`": Scene,
    "A scene's `procedural`": Procedural,
    "Each level of a `curriculum`": CurriculumLevel,
    "`ppo.guidance.dagger`": Labelling,
}


def _rows(keys: Iterable[tuple[str, str, Any]]) -> list[list[str]]:
    return [[f"`{key}`", default_cell([value]), text] for key, text, value in keys]


def expert_reference() -> str:
    configs = {
        f"{heading} (`{env_id}`)": factory.configure(gym.make(env_id), None)[1]
        for heading, (factory, env_id) in EXPERTS.items()
    }
    configs["The generic MPC, for another `vehicle_type`"] = GoalMPCConfig()
    shared = [list(keys_of(ControllerConfig, config)) for config in configs.values()]
    rows = []
    for alike in zip(*shared, strict=True):
        key, text, _ = alike[0]
        rows.append([f"`{key}`", default_cell([value for _, _, value in alike]), text])
    parts = [EXPERTS_INTRODUCTION, section("Every MPC", rows)]
    listed: list[type[Section]] = [ControllerConfig]
    for heading, config in configs.items():
        inherited = {name for base in listed if isinstance(config, base) for name in base.model_fields}
        own = [row for row in keys_of(type(config), config) if row[0].partition(".")[0] not in inherited]
        parts.append(section(heading, _rows(own)))
        listed.append(type(config))
    shield = [
        row for row in keys_of(BrakingFilterConfig, BrakingFilterConfig()) if row[0] != "format_version"
    ]
    parts.append(section("Courier's safety filter, as `SafetyFilter(env, config)`", _rows(shield)))
    return "\n\n".join(parts) + "\n"


def recipe_reference() -> str:
    tables: dict[str, list[tuple[str, str, Any]]] = {}
    for row in keys_of(Recipe, None, apart=tuple(RECIPE_PARTS.values())):
        first, dot, _ = row[0].partition(".")
        heading = f"`{first}`" if dot or first in PHASES else "The run"
        tables.setdefault(heading, []).append(row)
    for heading, model in RECIPE_PARTS.items():
        tables[heading] = list(keys_of(model, None, apart=tuple(RECIPE_PARTS.values())))
    parts = [section(heading, _rows(keys)) for heading, keys in tables.items()]
    return "\n\n".join([RECIPES_INTRODUCTION, *parts]) + "\n"


PAGES = {"expert-settings.md": expert_reference, "recipe-keys.md": recipe_reference}

if __name__ == "__main__":
    for name, page in PAGES.items():
        write_text(Path(sys.argv[1]) / name, page())
