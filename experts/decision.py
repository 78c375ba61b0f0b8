"""The compiled decision that all controllers share: observe, warm start, solve and act."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, Record, inline, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.rng import STREAM, seed_stream
from mavp_gym.experts.controller import HOPELESS, MAX_PLANS, Controller, Rivals
from mavp_gym.experts.observer import build_observer, clock_jumped, observer_types
from mavp_gym.experts.solvers.realtime import Realtime, SolverConfig, accept, build_realtime, erase, shift
from mavp_gym.layout import Layout

PREPARE, SOLVE, ADOPT, ACT = (
    1,
    2,
    4,
    8,
)  # the phases of a decision; ADOPT takes in the reference solver's plan
ADVANTAGE = 0.02  # the share by which a rival must be cheaper to be flown
GENTLEST = 0.003  # the share of the penalty with which an escape begins

jumped = jit(clock_jumped)


def work_type(controller: Controller, solver: Realtime) -> np.dtype:
    return record(
        ("steps", "i8"),  # decisions so far in this episode
        ("time", "f8"),  # of the last observation
        ("warm", "?"),
        ("deadlock", "?"),  # `prepare` may set this, to have new rivals worked harder
        ("status", "i8"),
        ("best", "i8"),  # the index of the plan being flown
        ("costs", "f8", MAX_PLANS),
        ("ages", "i8", MAX_PLANS),
        ("ending", "f8", (controller.problem.n_states,)),  # the last state of the last plan
        ("stream", STREAM),
        ("observer", observer_types(controller.vehicle())[0]),
        ("data", solver.data),
        ("own", controller.memory),
    )


@dataclass(frozen=True)
class Machine:
    solver: Realtime
    work: np.dtype
    settings: np.dtype
    decide: Kernel


@functools.cache
def load_machine(kind: type[Controller], observation: np.dtype) -> Machine:
    controller = kind()
    solver = build_realtime(controller.problem)
    work = work_type(controller, solver)
    settings = record(
        ("observer", observer_types(controller.vehicle())[1]),
        ("solver", Layout.of(SolverConfig).dtype()),
        ("rivals", Layout.of(Rivals).dtype()),
        ("first_solves", "i8"),
        ("own", controller.settings),
    )
    examples = (
        np.zeros(1, work),
        np.zeros((1, 1, 1), solver.node),
        np.zeros((1, 1), controller.problem.stage.dtype()),
        np.zeros(1, settings),
        np.zeros(1, solver.sweep),
        np.zeros((1, 1), observation),
        np.zeros(1, bool),
        np.zeros((1, 1), np.float32),
        PREPARE,
        0,
        1,
        0,
    )
    decide = load_kernel(
        f"the {controller.problem.name} solver", _build_decide(controller, solver), *examples
    )
    return Machine(solver, work, settings, decide)


def _build_decide(controller: Controller, solver: Realtime) -> Kernel:
    observe, prepare, guess, brake = (
        build_observer(controller.vehicle),
        controller.prepare,
        controller.guess,
        controller.brake,
    )
    fly_plan, improve, sweep_back = solver.fly_plan, solver.improve, solver.sweep_back
    shared_states = min(controller.vehicle.state.size, controller.problem.n_states)

    @jit
    def renew(plan: Array, work: Record, stages: Array, settings: Record, first: int, count: int) -> None:
        """Replace a plan by the cheapest of some guesses, which is made twice to save keeping a copy."""
        least, chosen, draws = math.inf, first, work.stream.state
        for attempt in range(first, first + count if count > 1 else first):
            before = work.stream.state
            erase(plan)
            guess(plan, work, stages, settings, attempt)
            cost = fly_plan(plan, work.data, stages, settings.solver.penalty, 0.0, least)
            if cost < least:
                least, chosen, draws = cost, attempt, before
        after, work.stream.state = work.stream.state, draws
        erase(plan)
        guess(plan, work, stages, settings, chosen)
        if count > 1:
            work.stream.state = after

    @inline
    def take_in(work: Record, stages: Array, observation: Record, settings: Record, starts: bool) -> None:
        """From an observation to the problem's data."""
        if starts or jumped(observation.time, work.time, settings.observer.clock.period):
            work.steps = 0
        if work.steps == 0:
            work.warm = work.deadlock = False
            seed_stream(work.stream, 0, 0)
        observe(work.observer, observation, settings.observer, work.steps > 0)
        for i in range(shared_states):
            work.data.state[i] = work.observer.state[i]
        work.status = prepare(work, stages, observation, settings)
        work.steps, work.time = work.steps + 1, observation.time
        if not work.warm:
            work.best = 0

    @inline
    def warm_start(work: Record, plans: Array, stages: Array, settings: Record) -> None:
        """Carry each plan on to this step, or replace it if its time is up."""
        rivals = settings.rivals
        for p in range(len(plans)):
            if work.warm and (p == work.best or work.ages[p] < rivals.lifetime):
                shift(plans[p], stages, settings.observer.clock.period)
                work.ages[p] += 1
            else:
                plain = p == work.best
                renew(plans[p], work, stages, settings, int(not plain), 1 if plain else int(rivals.guesses))
                work.ages[p] = 1 if work.warm else 1 + p % int(rivals.lifetime)

    @inline
    def solve(work: Record, plans: Array, stages: Array, settings: Record, sweep: Record) -> None:
        """Improve every plan, and choose the one to fly."""
        rivals = settings.rivals
        for p in range(len(plans)):
            escaping = work.deadlock and p != work.best and work.ages[p] == 1
            solves = int(rivals.escape_solves) if escaping else 1 if work.warm else settings.first_solves
            for left in range(solves - 1, -1, -1):
                # Obstacles that yield at first let a guess find its way past them before it is stopped.
                firmness = GENTLEST ** (max(left - 1, 0) / solves) if escaping else 1.0
                work.costs[p] = improve(plans[p], work.data, stages, settings.solver, sweep, firmness)
            if work.costs[p] == math.inf:
                work.ages[p] = int(rivals.lifetime)
        for p in range(len(plans)):
            if work.costs[p] < (1.0 - ADVANTAGE) * work.costs[work.best]:
                work.ages[work.best], work.best = 2, p

    @inline
    def act(action: Array, work: Record, plan: Array, settings: Record) -> None:
        if work.costs[work.best] == math.inf:
            work.status = HOPELESS
        work.warm = work.status != HOPELESS
        if work.warm:
            copy(work.ending, plan[-1].x)
            copy(action, plan[0].u)
            return
        brake(action, work, settings)
        if not all_finite(action):
            clear(action)
        for i in range(len(action)):
            action[i] = min(max(action[i], -1.0), 1.0)

    def decide(
        works: Array,
        all_plans: Array,
        all_stages: Array,
        shared: Array,
        sweeps: Array,
        observations: Array,
        starts: Array,
        actions: Array,
        phases: int,
        first: int,
        end: int,
        thread: int,
    ) -> None:
        """For the rows from `first` up to `end`, in this thread's working space."""
        settings, sweep = shared[0], sweeps[thread]
        for n in range(first, end):
            work, plans, stages = works[n], all_plans[n], all_stages[n]
            if phases & PREPARE:
                take_in(work, stages, observations[n, 0], settings, starts[n])
                if work.status != HOPELESS:
                    warm_start(work, plans, stages, settings)
            if work.status != HOPELESS and phases & SOLVE:
                solve(work, plans, stages, settings, sweep)
            elif work.status != HOPELESS:
                plan, penalty = plans[work.best], settings.solver.penalty
                work.costs[work.best] = fly_plan(plan, work.data, stages, penalty, 0.0, math.inf)
                accept(plan)
                if phases & ADOPT:  # for the gains, which carry the plan to the next step's state
                    sweep_back(plan, work.data, stages, penalty, 1e-6, sweep)
            if phases & ACT:
                act(actions[n], work, plans[work.best], settings)

    return decide
