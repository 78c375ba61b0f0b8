"""An MPC for a new task, made from its cost and constraints alone."""

import functools
from abc import abstractmethod
from types import SimpleNamespace
from typing import Annotated, Any, ClassVar

import casadi as ca
import numpy as np
from pydantic import Field

from mavp_gym import schema
from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import MPCSettings, Observation, Workspace
from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import SOLVED, Controller, ControllerConfig
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.mpc.room import room_gaps
from mavp_gym.experts.mpc.vehicle_problem import VehicleProblem
from mavp_gym.experts.solvers.problem import Terms
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.policy import unwrap
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.records import record_types
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import Expr, Parts


class TaskMPCConfig(ControllerConfig):
    """A subclass adds its weights, with their defaults."""

    horizon: Annotated[int, Field(ge=2, le=1000)] = 20
    step: schema.Positive | None = 0.1
    wall_margin: schema.NonNegative = 0.1  # m that the quadrotor and the load keep from the room's sides


class TaskMPC(MPC):
    """A subclass gives `terms`. The dynamics, the room, lag, wind, the warm start and the solvers are supplied."""

    config_type: ClassVar[type[TaskMPCConfig]] = TaskMPCConfig

    def __init__(self, env: Any, solver: str = "realtime", config: schema.Source | None = None) -> None:
        what = f"settings for {type(self).__name__}"
        settings = schema.check(self.config_type, schema.load(config, "experts"), what)
        super().__init__(env, _build_controller(type(self), type(unwrap(env).task)), settings, solver)

    @staticmethod
    @abstractmethod
    def terms(x: Parts, u: Expr, time: Expr, seen: Parts, config: Parts) -> Terms:
        """The residuals and constraints of one node of the plan, as CasADi expressions.

        `x` holds the vehicle's blocks of the observation as they will be `time` seconds after the observation
        `seen`, `u` is the action then, and `config` holds the numbers of `config_type`.
        """

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        self._fit(len(observations))
        self._workspaces["data"]["constants"]["seen"] = observations
        return super().act(observations, starts)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {
            "controller": None
        }  # pickle cannot name a class that a function made

    def __setstate__(self, state: dict[str, Any]) -> None:
        task: type[Task] = type(state["task"])
        super().__setstate__(state | {"controller": _build_controller(type(self), task)})


class _PlainController(Controller):
    """It begins from hovering, and falls back on it."""

    def pack(self, config: TaskMPCConfig, env: EnvConfig) -> dict[str, Any]:
        return {"numbers": config.model_dump(), "room": env.room}

    @staticmethod
    @jit
    def prepare(workspace: Workspace, stages: Array, observation: Observation, settings: MPCSettings) -> int:
        constants = workspace.data.constants
        constants.params[0], constants.numbers[0] = settings.observer.params, settings.controller.numbers
        constants.delay = workspace.observer.delay
        copy(constants.wind, workspace.observer.wind)
        copy(constants.room, settings.controller.room)
        return SOLVED

    @staticmethod
    @jit
    def guess(plan: Array, workspace: Workspace, stages: Array, settings: MPCSettings, attempt: int) -> None:
        """The plan comes zeroed, which is hovering."""

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace, settings: MPCSettings) -> None:
        clear(action)


@functools.cache
def _build_controller(expert: type[TaskMPC], task: type[Task]) -> type[Controller]:
    model, numbers = task.vehicle(), Layout.of(expert.config_type)
    observation = record_types(task(), EXACT).layout

    class TaskProblem(VehicleProblem):
        name, vehicle = task.name, model
        constants = Layout(
            params=(1, model.params),
            numbers=(1, numbers),
            wind=2,
            room=3,
            delay=SCALAR,
            seen=observation.size,
        )

        def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
            blocks = SimpleNamespace(**model.observe(model.state.split(x), model.params.split(c.params)))
            config = numbers.split(c.numbers)
            own = expert.terms(blocks, u, c.delay + s.time, observation.split(c.seen), config)
            if not isinstance(own, Terms):
                raise TypeError(f"{expert.__name__}.terms must return Terms, not {type(own).__name__}.")
            inside = room_gaps(c.room, blocks.quad_position, blocks.load_position) - config.wall_margin
            return Terms(ca.vec(own.residuals), (*own.constraints, inside))

    class TaskController(_PlainController):
        vehicle, problem = task.vehicle, TaskProblem
        settings = record(("numbers", numbers.dtype()), ("room", "f8", 3))

    return TaskController
