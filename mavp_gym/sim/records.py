"""The records that the simulator's kernel works on. All that changes lives in them, so a copy is a checkpoint."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import fill, record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.steps import count_steps
from mavp_gym.config import EnvConfig
from mavp_gym.layout import POSITION, SCALAR, Block, Layout
from mavp_gym.records import Episode, Outcome, Settings
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.sim.reward import signed_weights
from mavp_gym.tasks.base import REGION, Task
from mavp_gym.vehicles.flight import HISTORY, timing
from mavp_gym.vehicles.geometry import geometry_type
from mavp_gym.world.wind import weather

MAX_TICK = 0.05  # s; people move, and collisions are swept, at least this often


@dataclass(frozen=True)
class Records:
    episode: np.dtype
    settings: np.dtype
    outcome: np.dtype  # reward, terminated, truncated, and then the keys of `info`
    observation: np.dtype
    layout: Layout


def record_types(task: Task, sensor: Sensor) -> Records:
    vehicle = task.vehicle()
    params = vehicle.params.dtype()
    n_actions = len(vehicle.actions)
    report = record(*((name, "f8") for name in ("error", *task.reported)))
    terms = record(*((term.name, "f8") for term in task.reward_terms))
    geometry = geometry_type(vehicle.symbolic_geometry[2])
    padded = functools.partial(
        Episode.dtype,
        n_states=vehicle.state.size,
        n_actions=n_actions,
        params=params,
        geometry=geometry,
        previous=geometry,
        report=report,
        terms=terms,
        task=task.memory,
        sensor=sensor.memory,
    )
    episode = padded(n_padding=-(padded(n_padding=0).itemsize // 8) % LANES)
    noise = Layout.of(_field_type(task, "noise")).dtype()
    settings = Settings.dtype(
        params=params, spread=params, start=REGION, noise=noise, terms=terms, task=task.settings
    )
    *common, reported = Outcome.fields(report=report)
    outcome = record(*common, *((term.info_key, "f8") for term in task.reward_terms), reported)
    recent = Block((HISTORY, n_actions), mirror=vehicle.action_mirrors)
    shared = Layout(recent_actions=recent, time=Block(SCALAR, "s"), goal=POSITION) | task.observed
    observation = (Layout(vehicle=(vehicle.observed.size,)) | shared).dtype(np.float32)
    layout = vehicle.observed | shared
    return Records(_interned(episode), _interned(settings), _interned(outcome), observation, layout)


@functools.cache
def _interned(dtype: np.dtype) -> np.dtype:
    """One object for all equal types. numba would compare another with the first, field by field, at every call."""
    return dtype


def pack_settings(task: Task, config: EnvConfig, records: Records) -> np.ndarray:
    vehicle = task.vehicle
    values = config.model_dump(serialize_as_any=True)
    settings = np.zeros(1, records.settings)
    ticks = count_steps(config.control_period, MAX_TICK)
    derived = {
        "clock": timing(config.control_period, config.lag, vehicle.max_step),
        "ticks": ticks,
        "tick": config.control_period / ticks,
        "keep_out": -1.0 if config.keep_out is None else config.keep_out,
        "speed_limit": values["speed_limit"] or 0.0,
        "min_humans": config.n_humans if config.min_humans is None else config.min_humans,
        "start": values["start"] or 0.0,  # a task may draw its own
        "max_steps": config.max_steps,
        "params": values["vehicle"],
        "spread": dict.fromkeys(values["vehicle"], 0.0) | config.randomize,
        "mismatch": max(config.randomize.values(), default=0.0),
        "initial_swing": math.radians(config.initial_swing_deg),
        "weather": weather(config.wind),
        "terms": signed_weights(task, config),
        "task": task.pack(config),
    }
    fill(settings, values | derived)
    return settings


def _field_type(task: Task, name: str) -> Any:
    return task.config.model_fields[name].annotation
