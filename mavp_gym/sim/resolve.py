"""From an environment id and what the user gave, to a task and its checked config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mavp_gym import schema
from mavp_gym.config import EnvConfig
from mavp_gym.registry import import_object, lookup
from mavp_gym.tasks.base import Task


def resolve(
    env_id: str, config: schema.Source | None, keywords: Mapping[str, Any]
) -> tuple[type[Task], EnvConfig]:
    """Layers, from weakest to strongest: the vehicle's YAML, the scenario's, `config` and the keywords."""
    entry = lookup(env_id)
    task: type[Task] = import_object(entry.task)
    defaults = schema.overlay(
        {"vehicle": schema.load(task.vehicle.defaults, "vehicles")}, schema.load(entry.defaults, "scenarios")
    )
    given = schema.load(config, "scenarios")
    if isinstance(config, str | Path) and isinstance(given.get("tracks"), str):
        given["tracks"] = str(schema.locate(config, "scenarios").parent / Path(given["tracks"]).expanduser())
    given = schema.overlay(given, schema.load(keywords, "scenarios"))
    if given.get("tracks") and isinstance(given["tracks"], str | Path):
        # Later batches of this environment read it again, perhaps from another working directory.
        given["tracks"] = str(Path(given["tracks"]).expanduser().absolute())
    if _places_something(given, defaults):
        defaults["mirror"] = [False, False]
    values = schema.overlay(defaults, task().adapt(given), given)
    return task, schema.check(task.config, values, f"config for {env_id}")


def _places_something(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> bool:
    """What users place themselves must be where they put it, so it turns the default mirroring off."""
    for key in ("boxes", "walkers"):
        items = given.get(key)
        if items and not (isinstance(items, dict) and items.keys() <= defaults.get(key, {}).keys()):
            return True
    return "start" in given or "goal" in given
