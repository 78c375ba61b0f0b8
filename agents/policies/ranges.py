"""The ranges of config keys that a policy was trained on, and the warning for an environment far outside them."""

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mavp_gym.agents.policies.policy_file import Metadata
from mavp_gym.config import EnvConfig
from mavp_gym.formats import schema

Ranges = dict[str, tuple[float, float]]
DENSITY = "n_humans per square metre"


class RangeWarning(UserWarning):
    """A policy is flown far from what it was trained on."""


class Tolerance(NamedTuple):
    """A range is widened by `factor`, and then by `slack` in the key's unit."""

    factor: float = 1.0
    slack: float = 0.0
    less_is_easier: bool = False

    def allows(self, trained: tuple[float, float], used: tuple[float, float]) -> bool:
        least = -math.inf if self.less_is_easier else trained[0] / self.factor - self.slack
        return least <= used[0] and used[1] <= trained[1] * self.factor + self.slack


OTHER_PARAMETERS = Tolerance(1.5)  # of the vehicle
TOLERANCES = {
    "room[2]": Tolerance(slack=0.3),
    "vehicle.cable_length": Tolerance(1.25),
    "vehicle.load_mass": Tolerance(2.0),
    "vehicle.quad_drag": Tolerance(2.0),
    "vehicle.load_drag": Tolerance(4.0, less_is_easier=True),
    "control_period": Tolerance(2.0, less_is_easier=True),
    "lag": Tolerance(1.25, 0.02, less_is_easier=True),
    "gain_spread": Tolerance(slack=0.15, less_is_easier=True),
    "wind.speed": Tolerance(1.25, 0.5, less_is_easier=True),
    "wind.gust": Tolerance(1.5, 0.2, less_is_easier=True),
    "boxes": Tolerance(3.0, less_is_easier=True),
    "keep_out": Tolerance(slack=0.1, less_is_easier=True),
    DENSITY: Tolerance(1.5, less_is_easier=True),
    "people.size[0]": Tolerance(1.4, less_is_easier=True),
    "people.size[2]": Tolerance(1.1, less_is_easier=True),
    "people.speed[2]": Tolerance(1.4, less_is_easier=True),
}


class _Stored(schema.Section):
    ranges: dict[str, tuple[schema.Number, schema.Number]]


def _spans(config: EnvConfig) -> Iterator[tuple[str, float, float]]:
    """Each key, with the least and the most that an episode may have."""
    people = config.people
    for name, value in config.vehicle.model_dump().items():
        if isinstance(value, float) and value >= 0:
            spread = value * config.randomize.get(name, 0)
            yield f"vehicle.{name}", value - spread, value + spread
    yield "lag", config.lag * (1 - config.lag_spread), config.lag * (1 + config.lag_spread)
    yield "wind.speed", config.wind.speed * (1 - config.wind.speed_drop), config.wind.speed
    fixed = {
        "room[2]": config.room[2],
        "control_period": config.control_period,
        "gain_spread": config.gain_spread,
        "wind.gust": config.wind.gust,
        "keep_out": config.keep_out or 0,
        DENSITY: config.n_humans / math.prod(people.area),
    }
    if not getattr(config, "building", None):  # which draws its own furniture
        fixed["boxes"] = len(config.furniture)
    if config.n_humans or config.walkers or config.tracks:
        fixed |= {"people.size[0]": people.size[0], "people.size[2]": people.size[2]}
    if config.n_humans:
        fixed["people.speed[2]"] = people.speed[2]
    yield from ((key, value, value) for key, value in fixed.items())


def ranges_of(configs: Iterable[EnvConfig]) -> Ranges:
    ranges: Ranges = {}
    for config in configs:
        for key, low, high in _spans(config):
            ends = (*ranges.get(key, ()), float(f"{low:.4g}"), float(f"{high:.4g}"))
            ranges[key] = min(ends), max(ends)
    return ranges


def warn_outside_ranges(name: str, metadata: Metadata, config: EnvConfig) -> None:
    """One warning, with every key that is far outside. A file that records no ranges gets none."""
    stored = {"ranges": metadata.training.get("ranges", {})}
    trained = schema.check(_Stored, stored, f"metadata in {name}").ranges
    tolerances = TOLERANCES
    match metadata.training:
        case {"recipe": {"features": {"lookahead": True}}}:  # its forecast and its lag count steps
            tolerances = TOLERANCES | {"control_period": Tolerance()}
    outside = [
        f"{key} is {_words(used)} (trained on {_words(trained[key])})"
        for key, used in ranges_of([config]).items()
        if key in trained and not tolerances.get(key, OTHER_PARAMETERS).allows(trained[key], used)
    ]
    if outside:
        message = f"The policy {name} is far outside its training, and may fly badly: {'; '.join(outside)}."
        warnings.warn(message, RangeWarning, stacklevel=1)


def _words(ends: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))
