"""From an environment id and what the user gave, to a task and its checked config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mavp_gym.config import Conditions, EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.formats.files import user_path
from mavp_gym.registry import import_object, lookup
from mavp_gym.sim.conditions import expand_conditions
from mavp_gym.sim.reward import signed_weights
from mavp_gym.sim.reward_presets import expand_reward
from mavp_gym.tasks.base import Task, with_vehicle
from mavp_gym.tasks.resting import require_set_down
from mavp_gym.vehicles.base import find_vehicle
from mavp_gym.world.config import by_name

# m. The shipped scenes start as low as 1.1 m, so a vehicle that replaces theirs gets no more cable by default.
LONGEST_CABLE = 0.9
OBSTACLE_KEYS = ("boxes", "cylinders", "walkers")
# Every release's saved configs have these, and a scene that somebody wrote has no use for them all.
SAVED_KEYS = {
    "format_version",
    "backend",
    "tracks",
    "fps",
    "noise",
    "randomize",
    "reward",
    "boxes",
    "walkers",
}
ConfigSources = schema.Source | Sequence[schema.Source] | None


def load_layers(config: ConfigSources) -> list[dict[str, Any]]:
    """One source or several, as plain data that means the same after a file or the working directory changes."""
    sources: Sequence[Any] = config if isinstance(config, list | tuple) else [config]
    layers = []
    for source in sources:
        layer = schema.load(source, "scenarios")
        if layer.get("tracks") and isinstance(layer["tracks"], str | Path):
            folder = schema.locate(source, "scenarios").parent if isinstance(source, str | Path) else Path()
            layer["tracks"] = str((folder / user_path(layer["tracks"])).absolute())
        layers.append(layer)
    return layers


def resolve(env_id: str, config: ConfigSources, keywords: Mapping[str, Any]) -> tuple[type[Task], EnvConfig]:
    """Layers, from weakest to strongest: the vehicle's YAML, the scenario's, each of `config`, and the keywords.

    The keys that `conditions` stands for go just under the layer that names them.
    """
    entry = lookup(env_id)
    defaults = expand_reward(schema.load(entry.defaults, "scenarios"))
    layers = [expand_reward(layer) for layer in load_layers(config) + load_layers(keywords)]
    given = schema.overlay(*layers)
    if _places_something(given):
        defaults["mirror"] = [False, False]
    registered = import_object(entry.task).variant(defaults | given)
    task = _choose_vehicle(env_id, registered, (defaults | given).get("vehicle_type"))
    vehicle = task.vehicle
    # The config's class may be written for another vehicle, and so may the scenario.
    section: Any = task.config.model_fields["vehicle"].annotation
    replaced = task is not registered or not issubclass(section, vehicle.config)
    parameters = schema.load(vehicle.defaults, "vehicles")
    if replaced and (task is not registered or not issubclass(vehicle.config, section)):  # not merely general
        if parameters.get("cable_length", 0) > LONGEST_CABLE:
            parameters["cable_length"] = LONGEST_CABLE
        own = defaults.get("vehicle", {})
        defaults["vehicle"] = {key: own[key] for key in own.keys() & vehicle.config.model_fields}
    values = _lay_over(task, schema.overlay(defaults, task().adapt(given)), layers)
    wind = values.get("wind")
    if isinstance(wind, Mapping) and (wind.get("speed") or wind.get("gust")):
        parameters.update(vehicle.defaults_in_wind)
    values = schema.overlay(
        {"vehicle": parameters}, values, {"vehicle_type": vehicle.name if replaced else None}
    )
    checked = schema.check(task.config, values, f"config for {env_id}")
    _require_integrable(checked, vehicle.max_step)
    if task.load_may_rest:
        require_set_down(vehicle, checked)
    if checked.backend == "pybullet" and not vehicle.bullet_model:
        raise ConfigError(
            f'backend="pybullet" has no model of {vehicle.__name__}, which sets no bullet_model.'
        )
    signed_weights(task, checked)  # to refuse them now, and not in a worker
    _require_effect(layers[-1], checked)
    return task, checked


def _choose_vehicle(env_id: str, task: type[Task], vehicle_type: Any) -> type[Task]:
    name = str(vehicle_type).strip().lower()
    if vehicle_type is None or name == task.vehicle.name:
        return task
    if not task.any_vehicle:
        raise ConfigError(f"vehicle_type is {name!r:.80}, but only {task.vehicle.name!r} can fly {env_id}.")
    vehicle = find_vehicle(name)
    if vehicle.n_drones > 1:
        raise ConfigError(
            f"vehicle_type is {name!r}, but {env_id} is for one drone. A team flies MAVPTeam-v0."
        )
    return with_vehicle(task, vehicle)


class _ConditionKeys(schema.Section):
    """What is needed to expand `conditions`, before the whole config is checked."""

    conditions: Conditions = "nominal"
    control_period: schema.Positive = EnvConfig.model_fields["control_period"].default
    randomize: dict[str, float] = {}
    lag: schema.NonNegative = 0.0
    # Only layers have this key. The config holds the `lag` and `lag_spread` that follow from it.
    lag_is_measured: bool = False


def _lay_over(task: type[Task], defaults: dict[str, Any], layers: list[dict[str, Any]]) -> dict[str, Any]:
    def read(*layers: dict[str, Any]) -> _ConditionKeys:
        values = schema.overlay(*layers)
        return schema.check(
            _ConditionKeys,
            {key: values[key] for key in values.keys() & _ConditionKeys.model_fields},
            "config",
        )

    final = read(defaults, *layers)
    named = [read(layer).conditions for layer in layers]
    for conditions in named:
        # A saved config spells out all that its conditions changed, so no later layer could take them back.
        if conditions not in ("nominal", final.conditions):
            raise ConfigError(
                f"conditions is {final.conditions!r}, but the config that was given is for {conditions!r}."
            )
    # The mark belongs to one lag, so it goes when a later layer gives another.
    about_lag = [read(layer) for layer in layers if layer.keys() & {"lag", "lag_is_measured"}]
    measured_lag = final.lag if about_lag and about_lag[-1].lag_is_measured else None
    preset = expand_conditions(
        final.conditions, task.vehicle, final.control_period, final.randomize, measured_lag
    )
    if str(schema.overlay(defaults, *layers[:-1]).get("sensing")).strip().lower() == "vision":
        preset.pop("sensing", None)  # it is estimated already
    place = named.index(final.conditions) if final.conditions in named else 0
    values = schema.overlay(defaults, *layers[:place], preset, *layers[place:])
    values.pop("lag_is_measured", None)
    # A task may have a plain list of its own under such a key, as Waypoints has.
    by_names = [key for key in OBSTACLE_KEYS if isinstance(task.config.model_fields[key].default, dict)]
    return values | {key: _obstacles(key, [defaults, *layers]) for key in by_names}


def _obstacles(key: str, layers: list[dict[str, Any]]) -> Any:
    """Named ones join those of earlier layers. A list, or a saved config, holds all that there are."""
    obstacles: Any = {}
    for layer in layers:
        given = layer.get(key, {})
        if isinstance(given, dict) and isinstance(obstacles, dict) and not _is_saved(layer):
            obstacles = schema.overlay(obstacles, given)
        else:
            obstacles = by_name(given)
    return obstacles


def _is_saved(layer: Mapping[str, Any]) -> bool:
    """Whether it is an environment's whole config, which spells out every key."""
    return layer.keys() >= SAVED_KEYS


def _require_effect(keywords: Mapping[str, Any], config: EnvConfig) -> None:
    """Of keywords alone, since a file may serve several conditions."""
    if _is_saved(keywords):
        return
    estimated = config.sensing != "exact"
    needs = {
        "noise": (estimated, 'sensing="estimated"'),
        "cold_start": (estimated, 'sensing="estimated"'),
        "lag_spread": (config.lag > 0 or "lag" in keywords, "a lag"),
        "fps": (bool(config.tracks), "tracks"),
    }
    for key in ("give_way_chance", "reaction_time"):
        if (
            not config.people.reactive
            and key in keywords.get("people", ())
            and "reactive" not in keywords["people"]
        ):
            raise ConfigError(f"people.{key} has no effect without people.reactive.")
    for key, (met, needed) in needs.items():
        if keywords.get(key) and not met:
            raise ConfigError(f"{key} has no effect without {needed}.")
    for key, nothing in ({"randomize": "0"} | dict.fromkeys(OBSTACLE_KEYS, "None")).items():
        if keywords.get(key) == {} and (
            kept := [name for name, item in getattr(config, key).items() if item]
        ):
            raise ConfigError(
                f"{key}={{}} changes nothing, since mappings merge. To switch them off, set each of "
                f"{', '.join(kept)} to {nothing}."
            )


def _require_integrable(config: EnvConfig, step: float) -> None:
    """RK4 blows up where drag would stop a body within about a third of one step."""
    vehicle = config.vehicle  # m/s
    airspeed = config.wind.speed + 3 * config.wind.gust + 3  # m/s
    rates = {
        "quad": vehicle.quad_drag / vehicle.quad_mass,
        "load": 2 * airspeed * vehicle.load_drag / vehicle.load_mass,
        "load_linear": getattr(vehicle, "load_linear_drag", 0) / vehicle.load_mass,
    }
    for kind, rate in rates.items():
        if rate * step > 2.5:
            raise ConfigError(
                f"vehicle.{kind}_drag is too large beside {kind.removesuffix('_linear')}_mass "
                f"to be simulated in steps of {step:g} s."
            )


def _places_something(given: Mapping[str, Any]) -> bool:
    """What users place themselves must be where they put it, so it turns the default mirroring off."""
    for key in OBSTACLE_KEYS:
        items = given.get(key)
        for item in items.values() if isinstance(items, dict) else items if isinstance(items, list) else ():
            if isinstance(item, dict) and item.keys() & {"center", "path"}:
                return True
    return "start" in given or "goal" in given
