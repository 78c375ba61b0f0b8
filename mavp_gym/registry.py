"""The environment ids. Nothing heavy is imported until one is made."""

import difflib
import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from mavp_gym.errors import ConfigError

if TYPE_CHECKING:
    from mavp_gym.formats.schema import Source


@dataclass(frozen=True)
class Entry:
    """What an id stands for."""

    task: str | type  # a Task class, or "module:Class"
    defaults: "Source"  # a mapping, a YAML file, or the name of a shipped scenario
    summary: str


_entries: dict[str, Entry] = {}


def register(env_id: str, task: str | type, defaults: "Source", summary: str = "") -> None:
    """Make a task and its default config available through `gym.make` and `gym.make_vec`.

    Args:
        env_id: The new id, such as "Cart-v0".
        task: A subclass of `Task`, or its "module:Class".
        defaults: The id's config, as a mapping or a YAML file.
        summary: One line, for `mavp list`.
    """
    _entries[env_id] = Entry(task, defaults, summary)
    gym.register(
        env_id,
        entry_point="mavp_gym.envs.single:MAVPEnv",
        vector_entry_point="mavp_gym.envs.vector:MAVPVectorEnv",
        kwargs={"env_id": env_id},
    )


def env_ids() -> list[str]:
    """Every registered id, in the order of registration."""
    return list(_entries)


def bare_id(env_id: str) -> str:
    """Without the module of `module:Id-v0`."""
    return env_id.rpartition(":")[2]


def lookup(env_id: str) -> Entry:
    """As in Gymnasium, `module:Id-v0` first imports the module that registers the id."""
    module, _, env_id = env_id.rpartition(":")
    if module:
        import_module(module)
    if env_id not in _entries:
        close = difflib.get_close_matches(env_id, _entries, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(_entries)}."
        own = "" if module else " For one of your own, give module:Id-v0."
        raise ConfigError(f"There is no environment {env_id!r}. {hint}{own}")
    return _entries[env_id]


def import_module(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise ConfigError(f"{name!r} is not a module's name, such as package.module.")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ConfigError(
            f"Cannot import {name}: {error}. Install it, or add its folder to PYTHONPATH."
        ) from None


def import_object(reference: Any) -> Any:
    """Resolve "module:name"; anything that is not a string is returned as it is."""
    if not isinstance(reference, str):
        return reference
    module, _, name = reference.partition(":")
    return getattr(import_module(module), name)


for _name, _task, _summary in [
    ("Humans", "navigation:Navigation", "cross the room among walking people"),
    ("HeadOn", "navigation:Navigation", "swap places with one walker"),
    ("Pillar", "navigation:Navigation", "fly around a pillar"),
    ("Slalom", "navigation:Navigation", "weave between walls"),
    ("HighBar", "navigation:Navigation", "swing the load over a bar under a low ceiling"),
    ("Opening", "navigation:Navigation", "swing the load through a 0.7 m opening"),
    ("Circle", "circle:Circle", "follow a circling goal among two people"),
    ("Crowd", "navigation:Navigation", "cross a generated or recorded crowd"),
    ("Tunnel", "tunnel:Tunnel", "reel the cable in, pass a tunnel, reel it out"),
    ("Tracking", "tracking:Tracking", "lead the load along a path, keeping it in the camera's view"),
    ("Waypoints", "waypoints:Waypoints", "fly waypoints around obstacles, on a cable that can go slack"),
    ("Throw", "throw:Throw", "throw the load at a target"),
    ("Delivery", "delivery:Delivery", "bring a real load to rest, keeping clear of people at every height"),
    ("DeliveryCrowd", "delivery:Delivery", "the same, through a generated or recorded crowd"),
    (
        "DeliveryCrazyflie",
        "delivery:CrazyflieDelivery",
        "Delivery with a Crazyflie 2, fitted to real flights",
    ),
    ("Courier", "courier:Courier", "lift a load, carry it through a building with people, and set it down"),
    ("Team", "team:TeamDelivery", "two to four drones carry one load through an opening, among people"),
]:
    register(f"MAVP{_name}-v0", f"mavp_gym.tasks.{_task}", _name.lower(), _summary)
