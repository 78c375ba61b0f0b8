"""The compiled decision that all controllers share: observe, warm start, solve and act."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.records import Observation, Record, RecordArray, TypedRecord
from mavp_gym.compiled.rng import seed_stream
from mavp_gym.experts.mpc.controller import FAILED, Controller
from mavp_gym.experts.mpc.observer import build_observer, clock_jumped
from mavp_gym.experts.mpc.records import MPCSettings, ThreadScratch, Workspace
from mavp_gym.experts.solvers.ilqr import ILQR, accept, build_ilqr, clear_plan, shift
from mavp_gym.experts.solvers.records import Plan, Scratch, padded_record

HYSTERESIS = 0.02  # the share by which another plan must be cheaper to replace the best one
FIRST_PENALTY_SCALE = 0.003  # in a deadlock, a restarted plan's penalty rises from this share of the whole

jumped = jit(clock_jumped)


class Phases(TypedRecord):
    """Which phases one call runs, in this order. The reference solver runs in Python, between two calls."""

    prepare: bool  # set up the problem from the observation, and warm-start the plans
    solve: bool  # by iLQR; otherwise the best plan is only rolled out
    update_gains: bool  # of a plan that was not solved here, for the next step's warm start
    act: bool


@functools.cache
def select_phases(*names: str) -> np.ndarray:
    phases = np.zeros(1, Phases.dtype())
    for name in names:
        phases[name] = True
    return phases


@dataclass(frozen=True)
class CompiledMPC:
    solver: ILQR
    workspace: np.dtype
    settings: np.dtype
    scratch: np.dtype
    decide: Kernel


@functools.cache
def load_compiled_mpc(kind: type[Controller], observation: np.dtype) -> CompiledMPC:
    controller = kind()
    solver = build_ilqr(controller.problem)
    observer = build_observer(controller.vehicle)
    workspace = Workspace.dtype(
        n_states=controller.problem.n_states,
        observer=observer.memory,
        data=solver.data,
        memory=controller.memory,
    )
    settings = MPCSettings.dtype(observer=observer.settings, controller=controller.settings)
    parts = ThreadScratch.fields(solver=solver.scratch, controller=controller.scratch)
    scratch = padded_record(parts)
    examples = (
        np.zeros(1, workspace),
        np.zeros((1, 1, 1), solver.node),
        np.zeros((1, 1), controller.problem.stage.dtype()),
        np.zeros(1, settings),
        np.zeros(1, scratch),
        np.zeros((1, 1), observation),
        np.zeros(1, bool),
        np.zeros((1, 1), np.float32),
        select_phases(),
        0,
        1,
        0,
    )
    decide = load_kernel(
        f"the {controller.problem.name} solver", _build_decide(controller, solver), *examples
    )
    return CompiledMPC(solver, workspace, settings, scratch, decide)


def _build_decide(controller: Controller, solver: ILQR) -> Kernel:
    observer = build_observer(controller.vehicle)
    observe = observer.observe
    compensate = observer.compensate
    prepare = controller.prepare
    guess = controller.guess
    brake = controller.brake
    rollout = solver.rollout
    solve = solver.solve
    backward_pass = solver.backward_pass
    shared_states = min(controller.vehicle.state.size, controller.problem.n_states)

    @jit
    def restart(
        plan: Plan, workspace: Workspace, stages: Array, settings: MPCSettings, first: int, count: int
    ) -> None:
        """Replace a plan by the cheapest of some initial guesses, which is generated twice to save a copy."""
        if count == 1:
            clear_plan(plan)
            guess(plan, workspace, stages, settings, first)
            return
        least = math.inf
        chosen = first
        draws = workspace.stream.state
        for attempt in range(first, first + count):
            before = workspace.stream.state
            clear_plan(plan)
            guess(plan, workspace, stages, settings, attempt)
            cost = rollout(plan, workspace.data, stages, settings.solver.penalty, 0.0, least)
            if cost < least:
                least = cost
                chosen = attempt
                draws = before
        after = workspace.stream.state
        workspace.stream.state = draws
        clear_plan(plan)
        guess(plan, workspace, stages, settings, chosen)
        workspace.stream.state = after

    @inline
    def set_up_problem(
        workspace: Workspace,
        stages: Array,
        observation: Observation,
        settings: MPCSettings,
        scratch: Record,
        starts: bool,
    ) -> None:
        """From an observation to the problem's data."""
        if starts or jumped(observation.time, workspace.time, settings.observer.clock.period):
            workspace.steps = 0
        if workspace.steps == 0:
            workspace.warm = workspace.deadlock = False
            seed_stream(workspace.stream, 0, 0)
        observe(workspace.observer, observation, settings.observer, workspace.steps > 0)
        for i in range(shared_states):
            workspace.data.state[i] = workspace.observer.state[i]
        workspace.status = prepare(workspace, stages, observation, settings, scratch)
        workspace.steps += 1
        workspace.time = observation.time
        if not workspace.warm:
            workspace.best = 0

    @inline
    def warm_start(workspace: Workspace, plans: Array, stages: Array, settings: MPCSettings) -> None:
        """Shift each plan to this step, or restart it at the end of its lifetime."""
        multi_start = settings.multi_start
        for p in range(len(plans)):
            if workspace.warm and (p == workspace.best or workspace.ages[p] < multi_start.lifetime):
                shift(plans[p], stages, settings.observer.clock.period)
                workspace.ages[p] += 1
            else:
                if p == workspace.best:
                    first = 0
                    count = 1
                else:
                    first = 1
                    count = int(multi_start.guesses)
                restart(plans[p], workspace, stages, settings, first, count)
                workspace.ages[p] = 1 if workspace.warm else 1 + p % int(multi_start.lifetime)

    @inline
    def solve_all(
        workspace: Workspace, plans: Array, stages: Array, settings: MPCSettings, scratch: Scratch
    ) -> None:
        """Solve from every plan, and choose the best."""
        multi_start = settings.multi_start
        for p in range(len(plans)):
            continuation = workspace.deadlock and p != workspace.best and workspace.ages[p] == 1
            solves = 1 if workspace.warm else settings.cold_start_solves
            if continuation:
                solves = int(multi_start.continuation_solves)
            for left in range(solves - 1, -1, -1):
                # A low penalty at first lets a guess move past an obstacle that the full one would stop it at.
                penalty_scale = FIRST_PENALTY_SCALE ** (max(left - 1, 0) / solves) if continuation else 1.0
                workspace.costs[p] = solve(
                    plans[p], workspace.data, stages, settings.solver, scratch, penalty_scale
                )
            if workspace.costs[p] == math.inf:
                workspace.ages[p] = int(multi_start.lifetime)
        for p in range(len(plans)):
            if workspace.costs[p] < (1.0 - HYSTERESIS) * workspace.costs[workspace.best]:
                workspace.ages[workspace.best] = 2
                workspace.best = p

    @inline
    def act(action: Array, workspace: Workspace, plan: Plan, settings: MPCSettings) -> None:
        if workspace.costs[workspace.best] == math.inf:
            workspace.status = FAILED
        workspace.warm = workspace.status != FAILED
        if workspace.warm:
            copy(workspace.final_state, plan[-1].x)
            copy(action, plan[0].u)
        else:
            brake(action, workspace, settings)
        compensate(action, workspace.observer, settings.observer)
        if not all_finite(action):
            clear(action)
        for i in range(len(action)):
            action[i] = min(max(action[i], -1.0), 1.0)

    def decide(
        workspaces: RecordArray[Workspace],
        all_plans: Array,
        all_stages: Array,
        shared: RecordArray[MPCSettings],
        scratches: RecordArray[ThreadScratch],
        observations: Array,
        starts: Array,
        actions: Array,
        selected: RecordArray[Phases],
        first: int,
        end: int,
        thread: int,
    ) -> None:
        """For the rows from `first` up to `end`, with this thread's scratch record."""
        settings = shared[0]
        scratch = scratches[thread]
        phases = selected[0]
        for n in range(first, end):
            workspace = workspaces[n]
            plans = all_plans[n]
            stages = all_stages[n]
            if phases.prepare:
                set_up_problem(workspace, stages, observations[n, 0], settings, scratch.controller, starts[n])
                if workspace.status != FAILED:
                    warm_start(workspace, plans, stages, settings)
            if workspace.status != FAILED and phases.solve:
                solve_all(workspace, plans, stages, settings, scratch.solver)
            elif workspace.status != FAILED:
                plan = plans[workspace.best]
                penalty = settings.solver.penalty
                workspace.costs[workspace.best] = rollout(
                    plan, workspace.data, stages, penalty, 0.0, math.inf
                )
                accept(plan)
                if phases.update_gains:
                    backward_pass(plan, workspace.data, stages, 1e-6, scratch.solver)
            if phases.act:
                act(actions[n], workspace, plans[workspace.best], settings)

    return decide
