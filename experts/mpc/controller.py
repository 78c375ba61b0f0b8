"""What a vehicle's model-predictive controller provides."""

import os
from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mavp_gym import formats
from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.records import Observation, Record
from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.records import MPCSettings, MultiStart, Workspace
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.experts.solvers.ilqr import SolverConfig
from mavp_gym.experts.solvers.problem import Problem
from mavp_gym.experts.solvers.records import Plan
from mavp_gym.formats import schema
from mavp_gym.formats.schema import Document, NonNegative, Positive
from mavp_gym.vehicles.base import Vehicle

SOLVED, UNREACHABLE, FAILED = range(3)  # the status of a decision


class ObserverConfig(Document):
    format_version: int = formats.EXPERT_SETTINGS.version
    compensate_lag: bool = True  # plan from the state at which the next command will take effect
    compensate_actuators: bool = True  # correct commands for the estimated gains and hover trim
    wind_time: NonNegative = 0.4  # s, at most, over which the wind is estimated; 0 for not at all


ONE_GUESS = because(
    "this expert has only one initial guess", "multi_start.guesses multi_start.continuation_solves"
)


class ControllerConfig(ObserverConfig):
    horizon: Annotated[int, Field(ge=2, le=1000)]  # the steps of a plan
    # s between a plan's nodes; the control period if that is longer, or if this is null
    step: Positive | None = None
    # s; a longer control period is warned of; null leaves the controller's own limit
    longest_period: Positive | None = None
    cold_start_solves: Annotated[int, Field(ge=1, le=1000)] = 3  # solves in a step that has no warm start
    solver: SolverConfig = SolverConfig()
    multi_start: MultiStart = MultiStart()

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        """The settings that can have no effect, given the others, the environment's config and the solver.

        Those that a scene merely does not call on, such as a margin to boxes where there is none, are not among them.
        """
        unused: Unused = {}
        if self.multi_start.count == 0:
            keys = "multi_start.lifetime multi_start.guesses multi_start.continuation_solves"
            unused |= because("multi_start.count is 0", keys)
        if solver == "reference":
            keys = "solver.iterations solver.rounds solver.tolerance solver.penalty_growth"
            unused |= because("it is for the real-time solver", f"{keys} cold_start_solves multi_start")
        elif self.solver.rounds == 1:
            unused |= because("solver.rounds is 1", "solver.penalty_growth solver.slack_weight")
        return unused


def load_settings(source: schema.Source | None, family: str | None = None) -> dict[str, Any]:
    """A mapping, a YAML file or a preset, with today's keys. `family` is a shipped expert's, or None for a user's."""
    origin = str(source) if isinstance(source, str | os.PathLike) else "The config"
    return formats.EXPERT_SETTINGS.for_family(family).upgrade(schema.load(source, "experts"), origin)


def is_of_earlier_release(source: schema.Source | None, family: str | None = None) -> bool:
    """Whether settings state an earlier version, or have its keys. They are then taken as that release took them."""
    written = schema.load(source, "experts")
    return load_settings(source, family) != written


class Controller(ABC):
    """Turns observations into a `Problem`'s data.

    Its kernel functions receive a `workspace` and `settings` (see `records`).
    `workspace.memory` has the type `memory`, and `settings.controller` the type `settings`.
    Each row of a batch has its own memory. What a decision needs only while it prepares belongs in `scratch`, which
    all the rows of a thread use in turn.
    """

    vehicle: ClassVar[type[Vehicle]]
    problem: ClassVar[type[Problem]]
    config: ClassVar[type[ControllerConfig]]
    settings: ClassVar[np.dtype]
    memory: ClassVar[np.dtype] = record()
    scratch: ClassVar[np.dtype] = record(("unused", "f8"))  # numba cannot pass an empty one
    longest_period: ClassVar[float] = 0.05  # s; a longer control period gets a warning

    @classmethod
    def adapt(cls, config: Any, env: EnvConfig) -> tuple[type["Controller"], Any]:
        """The controller and the settings to fly with, where the settings or the environment call for others."""
        return cls, config

    @classmethod
    def prepare_with(cls, node_cost: Kernel) -> Kernel:
        """`prepare`, where a user has added terms to the problem. One that chooses among candidates must pay for them.

        Args:
            node_cost: `(x, u, constants, time, penalty)` gives their cost at a node that is `time` s into the plan.
        """
        return cls.prepare

    @abstractmethod
    def pack(self, config: Any, env: EnvConfig) -> dict[str, Any]:
        """A value for each field of `settings`."""

    @staticmethod
    @abstractmethod
    def prepare(
        workspace: Workspace, stages: Array, observation: Observation, settings: MPCSettings, scratch: Record
    ) -> int:
        """Fill `workspace.data` and the stages, and return a status. `workspace.data.state` is already the observer's.

        If `workspace.steps` is 0, this is a new episode and the memory is stale. With UNREACHABLE the problem
        is still solved, so it should be one of stopping; with FAILED, `brake` acts.
        """

    @staticmethod
    @jit
    def guess(plan: Plan, workspace: Workspace, stages: Array, settings: MPCSettings, attempt: int) -> None:
        """Write inputs into a zeroed plan, or states to track and gains to do so with. By default it stays zeroed.

        Attempt 0 is the default initial guess. Later ones should vary, drawing from `workspace.stream`.
        """

    @staticmethod
    @abstractmethod
    def brake(action: Array, workspace: Workspace, settings: MPCSettings) -> None:
        """The action when there is no plan. It is clipped afterwards."""
