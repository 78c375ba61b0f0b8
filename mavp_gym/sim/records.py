"""The records that the simulator's kernel works on. All that changes lives in them, so a copy is a checkpoint."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import fill, record
from mavp_gym.compiled.rng import STREAM
from mavp_gym.config import EnvConfig, Reward
from mavp_gym.layout import POSITION, SCALAR, Block, Layout
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.sim.resting import LOAD_STATUS
from mavp_gym.sim.reward import signed_weights
from mavp_gym.tasks.base import REGION, SHARED_TERMS, Task
from mavp_gym.vehicles.base import BODIES
from mavp_gym.vehicles.flight import HISTORY, TIMING, timing
from mavp_gym.vehicles.geometry import geometry_layout
from mavp_gym.world.config import People, SpeedLimit
from mavp_gym.world.contact import TOUCH
from mavp_gym.world.motion import WORLD
from mavp_gym.world.wind import AIR, WEATHER, weather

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
    params, state, n_actions = vehicle.params, (vehicle.state.size,), len(vehicle.actions)
    # "error" is the task's own measure of how far off the vehicle is, in metres.
    report = record(*((name, "f8") for name in ("error", *task.reported)))
    terms = record(*((term.name, "f8") for term in task.reward_terms))
    geometry = geometry_layout(vehicle.symbolic_geometry[2]).dtype()
    episode = record(
        ("seed", "i8"),
        ("next_seed", "i8"),
        ("restart", "?"),  # it has ended, or is to be replaced; the reset kernel begins another
        ("steps", "i8"),
        ("time", "f8"),
        ("state", "f8", state),
        ("belief", "f8", state),  # the sensor's estimate of the state
        ("params", params.dtype()),  # the true ones, after randomisation
        ("clock", TIMING),  # with the true lag
        ("gains", "f8", (n_actions,)),  # of the actuators
        ("history", "f8", (HISTORY, n_actions)),  # the commands, newest first
        ("applied", "f8", (HISTORY, n_actions)),  # the actions that they amount to, after gains and trim
        ("bodies", BODIES.dtype()),
        ("seen", BODIES.dtype()),  # as the sensor believes them to be
        ("geometry", geometry),  # every body and cable, with its shape
        ("previous", geometry),  # a tick ago
        ("load", LOAD_STATUS),
        ("collision", TOUCH),  # what collided first, in a step whose outcome is a collision
        ("breach", TOUCH),  # and which part first entered whose keep-out zone
        ("start", "f8", 3),
        ("goal", "f8", 3),
        ("goal_velocity", "f8", 3),
        ("remaining", "f8"),  # m still to go; its fall is rewarded
        ("arrival", "f8"),  # when the present stay at the goal began, or -1
        ("world", WORLD),
        ("air", AIR),
        ("noise", STREAM),
        ("report", report),
        ("terms", terms),  # this step's amounts of the task's own reward terms
        ("task", task.memory),
        ("sensor", sensor.memory),
    )
    settings = record(
        ("clock", TIMING),  # with the nominal lag
        ("lag", "f8"),
        ("lag_spread", "f8"),
        ("gain_spread", "f8"),
        ("retrim", "?"),
        ("cold_start", "?"),
        ("solid_room", "?"),
        ("keep_out", "f8"),  # m, or -1 for none
        ("speed_limit", Layout.of(SpeedLimit).dtype()),  # zeros for none
        ("min_humans", "i8"),
        ("n_humans", "i8"),
        ("ticks", "i8"),  # in a control period
        ("tick", "f8"),  # s
        ("max_steps", "i8"),
        ("params", params.dtype()),  # nominal
        ("spread", params.dtype()),  # relative
        ("mismatch", "f8"),  # the largest spread
        ("room", "f8", 3),
        ("mirror", "i8", 2),
        ("start", REGION),
        ("initial_swing", "f8"),
        ("people", Layout.of(People).dtype()),
        ("weather", WEATHER),
        ("noise", Layout.of(_field_type(task, "noise")).dtype()),
        ("reward", Layout.of(Reward).dtype()),
        ("terms", terms),  # their weights, negative for costs
        ("task", task.settings),
    )
    outcome = record(
        ("reward", "f8"),
        *(
            (name, "?")
            for name in ("terminated", "truncated", "is_success", "collision", "out_of_bounds", "breach")
        ),
        *((name, "f8") for name in ("clearance", "keep_out_clearance", "cost", "swing", "time_to_goal")),
        ("speed_margin", "f8"),
        *((term.info_key, "f8") for term in SHARED_TERMS + task.reward_terms),
        ("report", report),
    )
    recent = Block((HISTORY, n_actions), mirror=vehicle.action_mirrors)
    shared = Layout(recent_actions=recent, time=Block(SCALAR, "s"), goal=POSITION) | task.observed
    observation = (Layout(vehicle=(vehicle.observed.size,)) | shared).dtype(np.float32)
    return Records(episode, settings, outcome, observation, vehicle.observed | shared)


def pack_settings(task: Task, config: EnvConfig, records: Records) -> np.ndarray:
    vehicle, values = task.vehicle, config.model_dump(serialize_as_any=True)
    settings = np.zeros(1, records.settings)
    ticks = math.ceil(config.control_period / MAX_TICK - 1e-9)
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
