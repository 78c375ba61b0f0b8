"""An MPC for a new task, made from its cost and constraints alone."""

import functools
import inspect
from abc import abstractmethod
from types import SimpleNamespace
from typing import Annotated, Any, ClassVar

import casadi as ca
import numpy as np
from pydantic import Field

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import Observation, Record, TypedRecord
from mavp_gym.config import EnvConfig
from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.experts.mpc.controller import (
    FAILED,
    ONE_GUESS,
    SOLVED,
    Controller,
    ControllerConfig,
    is_of_earlier_release,
    load_settings,
)
from mavp_gym.experts.mpc.node_view import checked_terms, view_config, view_state
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.mpc.room import is_lost, room_gaps
from mavp_gym.experts.mpc.unused import Unused, refuse_unused
from mavp_gym.experts.mpc.vehicle_problem import VehicleProblem
from mavp_gym.experts.solvers.problem import Terms
from mavp_gym.experts.solvers.records import ProblemData
from mavp_gym.formats import schema
from mavp_gym.formats.experts import SHARED_RENAMES
from mavp_gym.layout import FLAG, SCALAR, Layout
from mavp_gym.sensing.obstacles import SLOT, SLOTS, is_person
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.records import record_types
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import Expr, Parts


class TaskMPCConfig(ControllerConfig):
    """A subclass adds its weights, with their defaults."""

    horizon: Annotated[int, Field(ge=2, le=1000)] = 20
    step: schema.Positive | None = 0.1
    wall_margin: schema.NonNegative = 0.1  # m that the quadrotor and the load keep from the room's sides

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        return super().unused(env, solver) | ONE_GUESS

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A new default for a renamed setting would otherwise have no effect."""
        super().__init_subclass__(**keywords)
        for old, new in SHARED_RENAMES.items():
            if old in inspect.get_annotations(cls):
                raise ConfigError(f"{cls.__name__} declares {old}, which is now called {new}. Rename it.")


class TaskMPC(MPC):
    """A subclass gives `terms`. The dynamics, the room, lag, wind, the warm start and the solvers are supplied.

    Args:
        env: A single or a batched environment.
        solver: "realtime" for a few iterations of iLQR, or "reference" to solve each problem to convergence.
        config: A mapping or a YAML file, which is laid over the defaults of `config_type`.
    """

    config_type: ClassVar[type[TaskMPCConfig]] = TaskMPCConfig  # the class of its settings
    _family: ClassVar[str | None] = None  # of a shipped expert, whose keys have had other names

    def __init__(self, env: AnyEnv, solver: str = "realtime", config: schema.Source | None = None) -> None:
        what = f"settings for {type(self).__name__}"
        settings = schema.check(
            self.config_type, schema.overlay(self._defaults(env), load_settings(config, self._family)), what
        )
        if not is_of_earlier_release(config, self._family):
            defaults = self.config_type.model_construct().model_dump()
            refuse_unused(settings.model_dump(), settings.unused(unwrap(env).config, solver), [defaults])
        super().__init__(env, _build_controller(type(self), type(unwrap(env).task)), settings, solver)

    def _defaults(self, env: AnyEnv) -> dict[str, Any]:
        """Settings to lay under those that are given."""
        return {}

    @staticmethod
    @abstractmethod
    def terms(x: Parts, u: Expr, time: Expr, seen: Parts, config: Parts) -> Terms:
        """The residuals and constraints of one node of the plan, as CasADi expressions.

        Args:
            x: The vehicle's blocks of the observation at this node, with `cable_end`, the quadrotor's `rotation`
                matrix and its `angular_velocity`.
            u: The action at this node, a column with entries in [-1, 1].
            time: From the observation to this node, in s.
            seen: The observation, with its blocks as attributes.
            config: The numbers of `config_type`, the estimated `vehicle` and its `cable_range`, and the scene's
                `keep_out` (m) or 0.
        """

    @staticmethod
    def obstacle_terms(x: Parts, time: Expr, obstacle: Parts, config: Parts) -> Terms:
        """More residuals and constraints, for each obstacle in view.

        Args:
            x: As for `terms`.
            time: From the observation to this node, in s.
            obstacle: Its predicted `position` (m), `velocity` (m/s) and `size` (m), each of length 3, and `person`,
                which is 1 or 0.
            config: As for `terms`.
        """
        return Terms()

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        self._fit(len(observations))
        self._workspaces["data"]["constants"]["seen"] = observations
        return super().act(observations, starts)

    def __getstate__(self) -> dict[str, Any]:
        # pickle cannot name a class that a function made.
        return super().__getstate__() | {"controller": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        task: type[Task] = type(state["task"])
        super().__setstate__(state | {"controller": _build_controller(type(self), task)})


class _TaskSettings(TypedRecord):
    numbers: Record  # those of the expert's `config_type`
    room: Annotated[Array, 3]  # m
    keep_out: float  # m, or 0
    person_size: Annotated[Array, 3]  # m


class _HoverController(Controller):
    """Its initial guess is hovering, and so is its fallback."""

    def pack(self, config: TaskMPCConfig, env: EnvConfig) -> dict[str, Any]:
        scene = {"room": env.room, "keep_out": env.keep_out or 0.0, "person_size": env.people.size}
        return {"numbers": config.model_dump(), **scene}

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace, settings: MPCSettings) -> None:
        clear(action)


@jit
def _read_obstacles(data: ProblemData, observation: Observation, person_size: Array) -> None:
    data.n_items = 0
    for slot in observation.obstacles:
        if slot.present:
            item = data.items[data.n_items]
            copy(item.position, slot.position)
            copy(item.velocity, slot.velocity)
            copy(item.size, slot.size)
            item.person = is_person(slot, person_size)
            data.n_items += 1


@jit
def _ignore_obstacles(data: ProblemData, observation: Observation, person_size: Array) -> None:
    pass


@functools.cache
def _build_controller(expert: type[TaskMPC], task: type[Task]) -> type[Controller]:
    model = task.vehicle()
    numbers = Layout.of(expert.config_type)
    layout = record_types(task(), EXACT).layout
    avoids = expert.obstacle_terms is not TaskMPC.obstacle_terms
    if avoids and layout.rows.get("obstacles") is not SLOT:
        raise ConfigError(f"{expert.__name__} has obstacle_terms, which needs the obstacles of a BebopTask.")
    read_obstacles = _read_obstacles if avoids else _ignore_obstacles
    quad = layout["quad_position"].start

    def named(x: Expr, u: Expr, c: Parts) -> tuple[Parts, Parts]:
        """The arguments `x` and `config` of the expert's terms."""
        config = view_config(model, c.params, c.keep_out, numbers.split(c.numbers))
        return view_state(model, x, u, c.params, c.wind), config

    class TaskProblem(VehicleProblem):
        name = task.name
        vehicle = model
        max_items = SLOTS
        constants = Layout(
            params=(1, model.params),
            numbers=(1, numbers),
            wind=2,
            room=3,
            keep_out=SCALAR,
            delay=SCALAR,
            seen=layout.size,
        )
        item = Layout(position=3, velocity=3, size=3, person=FLAG)

        def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
            blocks, config = named(x, u, c)
            own = checked_terms(
                expert.terms(blocks, u, c.delay + s.time, layout.split(c.seen), config),
                f"{expert.__name__}.terms",
            )
            inside = room_gaps(c.room, blocks.quad_position, blocks.load_position) - config.wall_margin
            return Terms(own.residuals, (*own.constraints, inside))

        def item_terms(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Terms:
            (blocks, config) = named(x, ca.DM.zeros(self.n_inputs), c)
            time = c.delay + s.time
            obstacle = SimpleNamespace(**vars(item) | {"position": item.position + time * item.velocity})
            return checked_terms(
                expert.obstacle_terms(blocks, time, obstacle, config), f"{expert.__name__}.obstacle_terms"
            )

    class TaskController(_HoverController):
        vehicle = task.vehicle
        problem = TaskProblem
        settings = _TaskSettings.dtype(numbers=numbers.dtype())

        @staticmethod
        @jit
        def prepare(
            workspace: Workspace,
            stages: Array,
            observation: Observation,
            settings: MPCSettings[_TaskSettings],
            scratch: Record,
        ) -> int:
            constants = workspace.data.constants
            given = settings.controller
            constants.params[0] = workspace.observer.params
            constants.numbers[0] = given.numbers
            constants.delay = workspace.observer.delay
            constants.keep_out = given.keep_out
            copy(constants.wind, workspace.observer.wind)
            copy(constants.room, given.room)
            read_obstacles(workspace.data, observation, given.person_size)
            return FAILED if is_lost(observation.vehicle[quad : quad + 3], given.room) else SOLVED

    return TaskController
