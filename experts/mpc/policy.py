"""A model-predictive controller as a policy, with either solver."""

import copy
import functools
import warnings
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import fill
from mavp_gym.compiled.processor import aligned_zeros
from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.experts.mpc.controller import FAILED, SOLVED, Controller, ControllerConfig
from mavp_gym.experts.mpc.decision import load_compiled_mpc, select_phases
from mavp_gym.experts.mpc.extra_terms import ExtraTerms, with_terms, write_inputs
from mavp_gym.experts.mpc.observer import observer_settings
from mavp_gym.experts.mpc.rows import allocate_rows
from mavp_gym.experts.solvers.ilqr import CONVERGED
from mavp_gym.experts.solvers.reference import Reference, build_reference
from mavp_gym.jobs.threads import check_threads, share_rows
from mavp_gym.policy import BatchPolicy
from mavp_gym.sim.phases import OBSERVATION_LIMIT
from mavp_gym.vehicles.base import Vehicle

SOLVERS = ("realtime", "reference")
PLANNED = ("quad_position", "load_position")


@functools.cache
def _positions(kind: type[Vehicle]) -> ca.Function:
    vehicle = kind()
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    bodies = vehicle.bodies(vehicle.state.split(state), vehicle.params.split(params))
    return ca.Function("path", [state, params], [bodies[name] for name in PLANNED], ["x", "p"], list(PLANNED))


class MPC(BatchPolicy):
    """It keeps a warm start for each row of the batch, and starts afresh when a row's episode does."""

    batch_size = 8  # for evaluation: more rows would gain nothing, and idle at the end

    def __init__(
        self, env: AnyEnv, controller: type[Controller], config: ControllerConfig, solver: str = "realtime"
    ) -> None:
        super().__init__(env)
        if solver not in SOLVERS:
            raise ConfigError(f"solver is {solver!r}, and must be one of {', '.join(SOLVERS)}.")
        self.controller = controller
        self.config = config
        self.solver = solver
        self._observation = unwrap(env).simulator.observation_type
        self.extra: ExtraTerms | None = None
        self._threads = 1
        self._load()
        self._settings = np.zeros(1, self._compiled.settings)
        observer = observer_settings(controller.vehicle, self.env_config, config)
        values = config.model_dump()
        packed = controller().pack(config, self.env_config)
        fill(self._settings, values | {"observer": observer, "controller": packed})
        self.step = max(config.step or 0, self.env_config.control_period)  # s between nodes
        self._allocate(0)
        longest = config.longest_period or controller.longest_period
        if self.env_config.control_period > longest:
            warnings.warn(
                f"This expert's model is too coarse for control periods over {longest:g} s, "
                f"and at {self.env_config.control_period:g} s it may fail.",
                stacklevel=2,
            )

    def __getstate__(self) -> dict[str, Any]:
        rebuilt = "_compiled", "_problem", "_scratches"
        return {name: value for name, value in vars(self).items() if name not in rebuilt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._load()

    def _load(self) -> None:
        controller = self.controller
        if self.extra is not None:
            controller = with_terms(controller, type(self.extra), type(self.task))
        self._problem = controller.problem
        self._compiled = load_compiled_mpc(controller, self._observation)
        self.use_threads(self._threads)

    def add_terms(self, extra: ExtraTerms) -> None:
        """Pay for these too, in place of any that were added before. It forgets its plans."""
        self.extra = extra
        self._load()
        self._allocate(0)

    def use_threads(self, threads: int) -> None:
        """Share a batch's real-time solves between this many threads."""
        self._threads = check_threads(threads)
        self._scratches = aligned_zeros(self._threads, self._compiled.scratch)

    def _allocate(self, count: int) -> None:
        # A control period longer than the planning step stretches the steps, but not the time that they span.
        step = self.step
        nodes = max(round(self.config.horizon * (self.config.step or step) / step), 2) + 1
        extra_plans = self.config.multi_start.count if self.solver == "realtime" else 0
        self._workspaces, self._plans, self._stages = allocate_rows(
            count,
            ((), self._compiled.workspace),
            ((1 + extra_plans, nodes), self._compiled.solver.node),
            ((nodes,), self.controller.problem.stage.dtype()),
        )
        self._stages["time"], self._stages["duration"] = step * np.arange(nodes), step
        self._stages["terminal"][:, -1] = 1
        self._unconverged = np.zeros(count, bool)

    def _fit(self, count: int) -> None:
        if count != len(self._workspaces):
            self._allocate(count)

    def reset(self) -> None:
        """Forget every warm start and estimate, so that the next decision begins an episode."""
        self._workspaces["steps"] = 0

    @property
    def failed(self) -> np.ndarray:
        """For each row, whether the last action was a fallback or is otherwise unfit to be a label."""
        return (self._workspaces["status"] != SOLVED) | self._unconverged

    def plan(self, row: int = 0) -> np.ndarray:
        """The nodes of the last plan, with the fields `x`, `u` and `gain`."""
        return self._plans[row, self._workspaces["best"][row]]

    def planned_path(self, row: int = 0) -> dict[str, np.ndarray]:
        """The last plan's `quad_position` and `load_position`, in m, each of shape (nodes, 3).

        Args:
            row: Of the episode, in a batch.
        """
        vehicle = self.controller.vehicle
        params = self._workspaces["observer"]["params"][row : row + 1].copy().view(np.float64)
        planned = self.plan(row)["x"][:, : vehicle.state.size]
        # A problem may leave out the last blocks of the state, if they do not move.
        states = np.pad(planned, ((0, 0), (0, vehicle.state.size - planned.shape[1])))
        paths = _positions(vehicle)(x=states.T, p=params)
        return {name: paths[name].full().T for name in PLANNED}

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        self._fit(len(observations))
        # Compiled code counts on the bounds of the observation space.
        observations = observations.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        if self.solver == "realtime":
            return self._run(observations, starts, "prepare", "solve", "act")
        self._run(observations, starts, "prepare")
        for row, workspace in enumerate(self._workspaces):
            if workspace["status"] != FAILED and np.isfinite(workspace["costs"][0]):
                plan = self._plans[row, 0]
                solution = self._reference(row).solve(plan, *self._instance(row))
                self._unconverged[row] = not solution.converged
                plan["x"] = solution.states
                plan["u"][:-1] = solution.inputs
        return self._run(observations, starts, "update_gains", "act")

    def _run(self, observations: np.ndarray, starts: np.ndarray, *phases: str) -> np.ndarray:
        actions = np.zeros((len(observations), self.controller.problem.n_inputs), np.float32)
        if self.extra is not None:
            constants = self._workspaces["data"]["constants"]
            write_inputs(constants, self.extra, observations, self.env_config.keep_out or 0.0)
        named = observations.view(self._observation)
        shared = self._workspaces, self._plans, self._stages, self._settings, self._scratches
        decide = functools.partial(
            self._compiled.decide, *shared, named, starts, actions, select_phases(*phases)
        )
        self._decide_rows(decide, observations)
        return actions

    def _decide_rows(self, decide: Callable[[int, int, int], None], observations: np.ndarray) -> None:
        """Call `decide(first, end, thread)` for blocks that cover the batch."""
        share_rows(decide, len(observations), self._threads, least=1)

    def _reference(self, row: int) -> Reference:
        return build_reference(
            self._problem, self._stages.shape[1] - 1, int(self._workspaces["data"]["n_items"][row])
        )

    def _instance(self, row: int) -> tuple[np.void, np.ndarray, float]:
        return self._workspaces["data"][row], self._stages[row], self.config.solver.slack_weight

    def decision_costs(self, observation: np.ndarray) -> tuple[float, float]:
        """The cost of the plan that `predict` makes for this observation, then the reference solver's from that plan.

        Both are scored by the reference's objective. The expert is left unchanged.
        """
        trial = copy.deepcopy(self)
        trial.predict(observation)
        reference = trial._reference(0)
        instance = trial._instance(0)
        plan = trial.plan()
        solution = reference.solve(plan, *instance)
        return reference.cost(plan["u"][:-1], *instance), reference.cost(solution.inputs, *instance)

    def converged_costs(self, observation: np.ndarray) -> tuple[float, float]:
        """What each solver reaches from the warm start for this observation: real-time, then reference.

        Both are scored by the reference's objective. The expert is left unchanged.
        """
        trial = copy.deepcopy(self)
        observations = np.array(observation, np.float32, ndmin=2)
        starts = np.zeros(1, bool)
        trial._fit(1)
        trial._run(observations, starts, "prepare")
        trial._plans = trial._plans[:, [trial._workspaces["best"][0]]].copy()
        trial._workspaces["best"], trial._workspaces["warm"] = 0, True
        reference = trial._reference(0)
        instance = trial._instance(0)
        plan = trial._plans[0, 0]
        solution = reference.solve(plan, *instance)
        fill(trial._settings["solver"], self.config.solver.model_dump() | CONVERGED)
        trial._run(observations, starts, "solve")
        return reference.cost(plan["u"][:-1], *instance), reference.cost(solution.inputs, *instance)
