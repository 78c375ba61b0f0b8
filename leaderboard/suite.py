"""Suites, and the cases that they are made of: one environment on one track."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import pydantic
from pydantic import Field

from mavp_gym import formats
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.sim.resolve import resolve
from mavp_gym.sim.seeds import BENCHMARK_START, VALIDATION_START
from mavp_gym.tasks.base import RankingFigure

MAX_EPISODES = 100_000  # in one case
Episodes = Annotated[int, Field(ge=2, le=MAX_EPISODES)]
Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,39}$")]
Overrides = Annotated[dict[str, Any], pydantic.BeforeValidator(lambda value: {} if value is None else value)]


class Member(schema.Section):
    env: str
    episodes: Episodes | None = None
    track_episodes: dict[Label, Episodes] = {}  # in place of `episodes`, on these tracks
    config: Overrides = {}  # on every track
    tracks: dict[Label, Overrides] = {}  # laid over the suite's track of that name


class Suite(schema.Document):
    format_version: int = formats.SUITE.version
    name: Label
    version: Annotated[int, Field(ge=1)]
    first_seed: Annotated[int, Field(ge=0, le=VALIDATION_START - MAX_EPISODES)] = BENCHMARK_START
    episodes: Episodes
    tracks: Annotated[dict[Label, Overrides], Field(min_length=1)]
    environments: Annotated[list[Member], Field(min_length=1)]

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        ids = [member.env for member in self.environments]
        for member in self.environments:
            if ids.count(member.env) > 1:
                raise ValueError(f"{member.env} is given twice")
            if unknown := sorted({*member.tracks, *member.track_episodes} - self.tracks.keys()):
                raise ValueError(f"{member.env} names the track {unknown[0]!r}, which the suite lacks")
        return self

    def cases(
        self, tracks: Sequence[str] = (), envs: Sequence[str] = (), episodes: int | None = None
    ) -> list["Case"]:
        """All of them, or those of the given tracks and environments."""
        tracks = [track.lower() for track in tracks]
        ids = [member.env for member in self.environments]
        for asked, known in ((tracks, list(self.tracks)), (envs, ids)):
            if unknown := [name for name in asked if name not in known]:
                raise ConfigError(f"The suite {self.name} has no {unknown[0]!r}. It has {', '.join(known)}.")
        return [
            Case.build(
                track,
                member.env,
                schema.overlay(member.config, settings, member.tracks.get(track, {})),
                self._seeds(episodes or member.track_episodes.get(track) or member.episodes),
            )
            for track, settings in self.tracks.items()
            for member in self.environments
            if track in (tracks or [track]) and member.env in (envs or ids)
        ]

    def _seeds(self, episodes: int | None) -> range:
        return range(self.first_seed, self.first_seed + (episodes or self.episodes))


@dataclass(frozen=True)
class Case:
    track: str
    env: str
    overrides: dict[str, Any]
    seeds: range
    config: dict[str, Any]  # resolved
    task: str
    vehicle: str
    reported: tuple[str, ...]
    ranked_by: RankingFigure

    @classmethod
    def build(cls, track: str, env: str, overrides: dict[str, Any], seeds: range) -> "Case":
        task, config = resolve(env, overrides, {})
        # Variants of a shipped vehicle share its parameters, and are grouped with it.
        shipped = [path.stem for path in schema.shipped("vehicles").iterdir()]
        vehicle = str(task.vehicle.defaults) if task.vehicle.defaults in shipped else task.vehicle.name
        return cls(
            track,
            env,
            overrides,
            seeds,
            plain_config(config),
            task.name,
            vehicle,
            task.reported,
            task.ranked_by,
        )

    @property
    def config_hash(self) -> str:
        return config_hash(self.env, self.config, self.seeds)


def load_suite(source: schema.Source) -> Suite:
    return schema.check(Suite, schema.load(source, "suites"), f"suite {source}")


def shipped_suite(name: str, version: int) -> Suite | None:
    """That version of the shipped suite of this name, or else its latest. None if there is no such suite."""
    paths = (schema.shipped("suites", stem) for stem in (f"{name}-v{version}", name))
    suites = (load_suite(path) for path in paths if path.is_file())
    return next((suite for suite in suites if suite.name == name), None)


def plain_config(config: schema.Section) -> dict[str, Any]:
    return config.model_dump(mode="json", serialize_as_any=True)


def digest(value: object) -> str:
    """SHA-256 of JSON data, whatever its order of keys and its spelling of numbers."""
    numbers = json.loads(json.dumps(value), parse_int=float)
    return hashlib.sha256(json.dumps(numbers, sort_keys=True).encode()).hexdigest()


def config_hash(env: str, config: dict[str, Any], seeds: range) -> str:
    return digest([env, config, seeds.start, len(seeds)])


def difference(first: object, second: object, place: str = "") -> str | None:
    """The first key in which two nested mappings differ, in words."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return None if first == second else f"{place} is {first!r:.60} against {second!r:.60}"
    for key in first | second:
        if found := difference(first.get(key), second.get(key), f"{place}.{key}" if place else key):
            return found
    return None
