"""What every task provides.

A task's kernel functions receive the records that `mavp_gym.records` declares. Its own share of them
is `episode.task` and `settings.task`.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from mavp_gym.compiled.backend.functions import is_compiled
from mavp_gym.compiled.jit import jit, record
from mavp_gym.compiled.records import Bodies, Observation
from mavp_gym.config import EnvConfig
from mavp_gym.layout import Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.mocap import build_mocap
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.world.config import Region
from mavp_gym.world.obstacles import Obstacles

RUNNING, SUCCESS, FAILURE, COLLISION = range(4)
NO_CAUSE = -1  # in `episode.cause`
REGION = record(("low", "f8", 3), ("high", "f8", 3))
RankingFigure = Literal["time_to_goal", "error"]


@dataclass(frozen=True)
class RewardTerm:
    """Each step pays the config's `reward.<name>` times the amount that `judge` has put in `episode.terms.<name>`."""

    name: str  # of its weight, of its amount and, after `reward_`, of its key in `info`
    cost: bool = False  # subtracted, so that its weight is typed as a positive number too

    @property
    def info_key(self) -> str:
        return f"reward_{self.name}"


# Every task has these. `sim.reward.score` works out their amounts.
SHARED_TERMS = (
    RewardTerm("progress"),
    RewardTerm("tracking"),
    *(RewardTerm(name, cost=True) for name in ("time", "effort", "roughness", "near_miss")),
    RewardTerm("success"),
    RewardTerm("crash", cost=True),
)


class Task(ABC):
    """The episodes, the end and the rewards of one kind of job. `draw`, `judge` and `observe` are compiled."""

    name: ClassVar[str]  # experts are registered under it
    vehicle: ClassVar[type[Vehicle]]  # the class of the vehicle that flies it
    any_vehicle: ClassVar[bool] = False  # it reads only what all vehicles have, so `vehicle` may be replaced
    config: ClassVar[type[EnvConfig]]  # the class of its config keys
    memory: ClassVar[np.dtype] = record()  # what it keeps during an episode
    observed: ClassVar[Layout] = Layout()  # its blocks of the observation
    reported: ClassVar[tuple[str, ...]] = ()  # numbers in `episode.report`, which `info` passes on
    options: ClassVar[tuple[str, ...]] = ("quad_position", "goal")  # which of these two `reset` accepts
    reward_terms: ClassVar[tuple[RewardTerm, ...]] = ()  # its own, beside SHARED_TERMS
    # Names of the ways in which `judge` fails an episode. It puts the index of one in `episode.cause`.
    causes: ClassVar[tuple[str, ...]] = ()
    ranked_by: ClassVar[RankingFigure] = "time_to_goal"  # the figure that decides the score of a success
    # The load may touch the floor and the tops of fixed obstacles. `judge` finds each touch in `episode.load`.
    load_may_rest: ClassVar[bool] = False
    reorders_obstacles: ClassVar[bool] = False  # whether `draw` moves obstacles to other indices
    goal_body: ClassVar[str] = "quad_position"  # the block of the observation that should reach `goal`
    # the error when `launch` accepts no layout
    unreachable: ClassVar[str] = (
        "The goal is not reachable: an obstacle is in its place, or it is beyond the vehicle."
    )

    def __init_subclass__(cls) -> None:
        inherited = getattr(super(cls, cls), "vehicle", None)
        if (
            cls.any_vehicle
            and inherited
            and inherited is not cls.vehicle
            and hasattr(super(cls, cls), "name")
        ):
            # The experts of the other vehicle must not be offered.
            cls.name = vars(cls).get("name", f"{cls.name.partition('/')[0]}/{cls.vehicle.name}")
        if cls.ranked_by not in get_args(RankingFigure):
            raise TypeError(f"{cls.__name__}.ranked_by must be one of {', '.join(get_args(RankingFigure))}.")
        names = [term.name for term in SHARED_TERMS + cls.reward_terms]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise TypeError(f"{cls.__name__} already has a reward term {repeated[0]!r}.")
        for name in vars(cls).keys() & {"draw", "launch", "judge", "observe"}:
            if not (isinstance(vars(cls)[name], staticmethod) and is_compiled(getattr(cls, name))):
                raise TypeError(
                    f"{cls.__name__}.{name} is compiled, so it needs @staticmethod and then @jit."
                )

    @classmethod
    def variant(cls, values: Mapping[str, Any]) -> type["Task"]:
        """The class for these config keys, where one of them decides the vehicle. They are not yet checked."""
        return cls

    @property
    def settings(self) -> np.dtype:
        """Its constants: by default the numbers, tuples and regions that its config adds to `EnvConfig`."""
        floats = Layout.of(self.config).dtype()
        exact = {int: "i8", bool: "?", Region: REGION}
        return record(
            *(
                (name, exact[field.annotation] if field.annotation in exact else floats[name])
                for name, field in self.config.model_fields.items()
                if name not in EnvConfig.model_fields
                and (field.annotation is Region or name in (floats.names or ()))
            )
        )

    def pack(self, config: Any) -> dict[str, Any]:
        """A value for each field of `settings`."""
        return config.model_dump()

    def reserved_obstacles(self, config: Any) -> int:
        """How many obstacles `draw` sets itself. They come first, and begin fixed and absent."""
        return 0

    def name_obstacles(self, config: Any) -> list[str]:
        """What a failure calls each of the `reserved_obstacles`."""
        return [f"obstacle {index}" for index in range(self.reserved_obstacles(config))]

    def adapt(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Defaults that follow from what the user gave, which still overrides them."""
        return {}

    def check_goal(self, config: Any, goal: np.ndarray) -> None:
        """Raise a ValueError if the `goal` option of `reset` is impossible."""
        config.require_inside("goal", goal)

    def estimator(self) -> Sensor:
        """The sensor for `sensing="estimated"`."""
        return build_mocap(self.vehicle)

    def markers(self, episode: np.void, settings: np.void) -> np.ndarray:
        """Points (n x 3) that pictures show besides the goal, such as a path to follow."""
        return np.zeros((0, 3))

    @staticmethod
    @abstractmethod
    def draw(episode: Episode, settings: Settings, obstacles: Obstacles) -> None:
        """Set `episode.goal` and reset the memory, drawing from `episode.world.stream`.

        `episode.start` is already drawn from the config, and may be changed.

        Args:
            episode: The episode's record. `episode.task` is the task's `memory`.
            settings: What follows from the config. `settings.task` has the task's own keys.
            obstacles: The records of the episode's obstacles.
        """

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Obstacles, margin: float) -> bool:
        """The vehicle now rests at the start, and `reset`'s options apply. This may change `episode.state`.

        False has the layout drawn again, say because the goal is within `margin` of an obstacle.
        """
        return True

    @staticmethod
    @abstractmethod
    def judge(episode: Episode, settings: Settings) -> int:
        """RUNNING, SUCCESS or FAILURE, from the true state. It is also called at time 0.

        COLLISION is for a load that has touched a surface where the task does not allow it.
        With it or with FAILURE, `episode.cause` may be set to an index into `causes`.
        It sets `episode.report.error` and `episode.remaining`, and may move the goal and set `episode.arrival`.
        `episode.terms` comes zeroed, for this step's amounts of the `reward_terms`.

        Args:
            episode: The episode's record. `episode.task` is the task's `memory`.
            settings: What follows from the config. `settings.task` has the task's own keys.
        """

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Obstacles, seen: Bodies
    ) -> None:
        """Fill the blocks of `observed`.

        Args:
            out: The observation, as a record in which those blocks are zero.
            episode: The episode's record. `episode.task` is the task's `memory`.
            settings: What follows from the config. `settings.task` has the task's own keys.
            obstacles: The records of the episode's obstacles.
            seen: The bodies' positions (m) and velocities (m/s), as the sensor believes them to be.
        """


@functools.cache
def with_vehicle(task: type[Task], vehicle: type[Vehicle]) -> type[Task]:
    """The same task, flown by another vehicle."""
    # pickle cannot name a class that a function made.
    members = {"vehicle": vehicle, "__reduce__": lambda _: (_new_task, (task, vehicle))}
    return type(f"{vehicle.__name__}{task.__name__}", (task,), members)


def _new_task(task: type[Task], vehicle: type[Vehicle]) -> Task:
    return with_vehicle(task, vehicle)()


@jit
def judge_stay(episode: Episode, there: bool, hold_time: float) -> int:
    """Success is being `there` for `hold_time`; the time to goal is when that stay began.

    Args:
        episode: The episode's record, whose `arrival` it sets.
        there: Whether the vehicle is at its goal now.
        hold_time: In s.

    Returns:
        RUNNING or SUCCESS.
    """
    if not there:
        episode.arrival = -1.0
        return RUNNING
    if episode.arrival < 0.0:
        episode.arrival = episode.time
    return SUCCESS if episode.time - episode.arrival >= hold_time - 1e-9 else RUNNING
