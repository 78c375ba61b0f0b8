"""What the single environment, the vector one and the SB3 adapter share."""

import difflib
import functools
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.envs.outer_wrappers import wrappers_that_may_observe
from mavp_gym.envs.viewer import Viewer
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.jobs.threads import check_threads
from mavp_gym.layout import Layout
from mavp_gym.sim.resolve import ConfigSources, load_layers, resolve
from mavp_gym.sim.simulator import Simulator
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.tasks.base import Task

RENDER_MODES = ["rgb_array", "human"]
FIXED = ("env_id", "task", "layout", "config", "camera", "render_size")  # once an environment is made
MISSPELT = 0.8  # difflib's likeness to a config key, from which a new attribute is taken for a mistake


class BaseEnv:
    """Config keys change through `configure` and the libraries' setters. Plain attributes are the user's own."""

    env_id: str
    task: Task
    layout: Layout  # names the slices of an observation
    simulator: Simulator
    metadata: dict[str, Any]
    render_mode: str | None
    observing_wrappers: set[str]  # those that it has been reset through; its policies share this set

    def _build(
        self,
        env_id: str,
        count: int,
        config: ConfigSources,
        render_mode: str | None,
        keywords: dict[str, Any],
    ) -> None:
        if render_mode not in (None, *RENDER_MODES):
            raise ConfigError(f"render_mode is {render_mode!r}, and must be one of {RENDER_MODES} or None.")
        keywords = dict(keywords)
        camera = keywords.pop("camera", None)
        size = keywords.pop("render_size", None)
        threads = keywords.pop("threads", 1)  # not part of the config, since it changes no result
        self._files = load_layers(config)
        self.simulator = Simulator(*resolve(env_id, self._files, keywords), count, threads)
        self.env_id = env_id
        self.render_mode = render_mode
        self.task = self.simulator.task
        self.layout = self.simulator.layout
        self.metadata = {**self.metadata, "render_fps": 1 / self.config.control_period}
        self._viewer = Viewer(env_id, self.config, camera, size)
        self._keywords = load_layers(keywords) * self.simulator.count
        self.observing_wrappers = set()

    def _note_wrappers(self) -> None:
        """For `reset` to call. A wrapper may be added after a policy was made, and only then shows itself."""
        self.observing_wrappers.update(wrappers_that_may_observe())

    def _check_assignments(self) -> None:
        """From here on. It is the last step of making the environment."""
        self._made = True

    @property
    def config(self) -> EnvConfig:
        """That of new episodes, checked and frozen. Where the environments of a batch differ, the first's."""
        return self.simulator.config

    @property
    def threads(self) -> int:
        return self.simulator.threads

    @threads.setter
    def threads(self, count: int) -> None:
        self.simulator.threads = check_threads(count)

    def configure(self, **keywords: Any) -> None:
        """Lay these over the keywords that it was made with, from each environment's next episode on.

        Args:
            **keywords: Config keys, as for `gym.make`.
        """
        self._configure(dict.fromkeys(range(self.simulator.count), keywords))

    def snapshot(self, index: int = 0) -> Snapshot:
        """The true state, in SI units and the world's frame.

        Args:
            index: Of the episode, in a batch.
        """
        return self.simulator.snapshot(index)

    def _configure(self, changes: Mapping[int, Mapping[str, Any]]) -> None:
        """The new keywords of each of these rows. After an error nothing has changed."""
        alike: dict[tuple[int, int], list[int]] = {}
        for row, change in changes.items():
            alike.setdefault((id(self._keywords[row]), id(change)), []).append(row)
        groups: dict[str, tuple[dict[str, Any], list[int]]] = {}
        for rows in alike.values():
            before = self._keywords[rows[0]]
            if repr(after := _with_changes(before, changes[rows[0]])) != repr(before):
                groups.setdefault(repr(after), (after, []))[1].extend(rows)
        configs = [(resolve(self.env_id, self._files, after)[1], rows) for after, rows in groups.values()]
        self.simulator.configure(configs)
        for after, rows in groups.values():
            (kept,) = load_layers(after)
            for row in rows:
                self._keywords[row] = kept
        self.metadata["render_fps"] = 1 / self.config.control_period

    def _is_key(self, name: str) -> bool:
        """Whether the name is a config key, or a dotted path into one."""
        return name.partition(".")[0] in type(self.config).model_fields

    def _stands_for_key(self, name: str) -> bool:
        """A program's own attribute goes before the config key of its name."""
        return self._is_key(name) and not hasattr(self, name)

    def _read(self, name: str, rows: Iterable[int]) -> list[Any]:
        """An attribute's value for each of these rows."""
        if name != "config" and not self._stands_for_key(name):
            return [getattr(self, name) for _ in rows]
        path = [] if name == "config" else name.split(".")
        return [functools.reduce(_part, path, self.simulator.upcoming_config(row)) for row in rows]

    def _write(self, name: str, values: Mapping[int, Any]) -> None:
        """Set an attribute to its value for each of these rows."""
        distinct = {id(value): value for value in values.values()}
        if self._stands_for_key(name):
            changes = {key: {name: value} for key, value in distinct.items()}
            self._configure({row: changes[id(value)] for row, value in values.items()})
            return
        self._require_assignable(name)
        if len(values) < self.simulator.count or len(distinct) > 1:
            raise ValueError(f"The environments of a native batch share {name!r}: set it for all of them.")
        setattr(self, name, values[0])

    def _mistake(self, name: str) -> str | None:
        """Why an attribute of this name would not do what it seems to, if so."""
        if name.startswith("_"):
            return None
        if name in FIXED:
            return f"{name} cannot change once the environment is made. Config keys can, by name."
        if self._is_key(name):
            return f"To change the config key, call env.unwrapped.configure({name}=...)."
        keys = (*type(self.config).model_fields, "threads")
        if not hasattr(self, name) and (
            meant := _meant(name, keys, tuple(type(self.config.vehicle).model_fields))
        ):
            return f"{name!r} is not a config key. Did you mean {meant!r}?"
        return None

    def _require_assignable(self, name: str) -> None:
        if not self._is_key(name) and (mistake := self._mistake(name)):
            raise ConfigError(mistake)

    if not TYPE_CHECKING:  # a type checker would accept any name

        def __setattr__(self, name: str, value: Any) -> None:
            """A program may keep its own `goal` or `rewards` here, so a likely mistake is only a warning."""
            if "_made" in vars(self) and (mistake := self._mistake(name)):
                if name == "config":
                    raise ConfigError(mistake)
                warnings.warn(f"Assigning to {name} leaves the config as it is. {mistake}", stacklevel=2)
            super().__setattr__(name, value)

    def _draw(self, index: int = 0) -> np.ndarray:
        return self._viewer.draw(self.snapshot(index), index)

    def _show(self) -> None:
        self._viewer.show(self.snapshot())

    def _release(self) -> None:
        self._viewer.close()
        self.simulator.close()


def _with_changes(keywords: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge, as between all layers. An empty one would then do nothing, so it restores the default."""
    for name, value in schema.plain(changes, "the config").items():
        keywords = schema.overlay(keywords, schema.nested(name, value))
        if value == {} and name in keywords:
            del keywords[name]
    return keywords


def _part(section: Any, name: str) -> Any:
    return section[name] if isinstance(section, dict) and name in section else getattr(section, name)


@functools.cache
def _meant(name: str, keys: tuple[str, ...], vehicle_keys: tuple[str, ...]) -> str | None:
    if name in vehicle_keys:
        return f"vehicle.{name}"
    close = difflib.get_close_matches(name.partition(".")[0].lower(), keys, 1, MISSPELT)
    return close[0] if close else None
