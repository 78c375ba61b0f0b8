"""What a vehicle's model-predictive controller provides, and the compiled decision that all of them share."""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, Record, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.rng import STREAM, seed_stream
from mavp_gym.config import EnvConfig
from mavp_gym.experts.observer import build_observer, observer_types
from mavp_gym.experts.solvers.problem import Problem
from mavp_gym.experts.solvers.realtime import Realtime, SolverConfig, accept, build_realtime, erase, shift
from mavp_gym.layout import Layout
from mavp_gym.schema import Document, NonNegative, Positive, Section
from mavp_gym.vehicles.base import Vehicle

SOLVED, UNREACHABLE, HOPELESS = range(3)  # the status of a decision
PREPARE, SOLVE, ADOPT, ACT = 1, 2, 4, 8  # the phases of one; ADOPT takes in the reference solver's plan
MAX_PLANS = 8
GENTLEST = 0.003  # the share of the penalty with which an escape begins


class Rivals(Section):
    """Other starts, which get the real-time solver out of a poor local minimum."""

    count: Annotated[int, Field(ge=0, lt=MAX_PLANS)] = 0  # plans that are improved beside the one being flown
    lifetime: Annotated[int, Field(ge=1)] = 3  # control steps before a rival gives way to a new guess
    guesses: Annotated[int, Field(ge=1, le=1000)] = 1  # flown for each new plan; the cheapest is kept
    # Solves that a new rival gets at once when the controller reports a deadlock, with a rising penalty.
    escape_solves: Annotated[int, Field(ge=1, le=1000)] = 1
    advantage: Annotated[float, Field(ge=0, lt=1)] = 0.02  # the share by which a rival must be cheaper


class ControllerConfig(Document):
    horizon: Annotated[int, Field(ge=2, le=1000)]  # steps
    step: Positive | None = None  # s; the control period if that is longer, or if this is null
    compensate_lag: bool = True
    wind_time: NonNegative = 0.4  # s over which the wind is estimated; 0 for not at all
    first_solves: Annotated[int, Field(ge=1, le=1000)] = (
        3  # how often the solver runs when there is no warm start
    )
    solver: SolverConfig = SolverConfig()
    rivals: Rivals = Rivals()


class Controller(ABC):
    """Turns observations into a `Problem`'s data.

    Its kernel functions receive `work`, which `work_type` describes, and `settings`, whose `own` field it packs.
    """

    vehicle: ClassVar[type[Vehicle]]
    problem: ClassVar[type[Problem]]
    config: ClassVar[type[ControllerConfig]]
    settings: ClassVar[np.dtype]
    memory: ClassVar[np.dtype] = record()
    longest_period: ClassVar[float] = 0.05  # s; a longer control period gets a warning

    @abstractmethod
    def pack(self, config: Any, env: EnvConfig) -> dict[str, Any]:
        """A value for each field of `settings`."""

    @staticmethod
    @abstractmethod
    def prepare(work: Record, stages: Array, observation: Record, settings: Record) -> int:
        """Fill `work.data` and the stages, and return a status. `work.data.state` is already the observer's.

        If `work.steps` is 0, this is a new episode and the memory is stale. With UNREACHABLE the problem
        is still solved, so it should be one of stopping; with HOPELESS, `brake` acts.
        """

    @staticmethod
    @abstractmethod
    def guess(plan: Array, work: Record, stages: Array, settings: Record, attempt: int) -> None:
        """Write inputs into a zeroed plan, or states to track and gains to do so with.

        Attempt 0 is the plain first guess. Later ones should vary, drawing from `work.stream`.
        """

    @staticmethod
    @abstractmethod
    def brake(action: Array, work: Record, settings: Record) -> None:
        """The action when there is no plan. It is clipped afterwards."""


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
    ) -> None:
        settings, sweep = shared[0], sweeps[0]
        options, rivals, period = settings.solver, settings.rivals, settings.observer.clock.period
        for n in range(len(works)):
            work, plans, stages, observation = works[n], all_plans[n], all_stages[n], observations[n, 0]
            if phases & PREPARE:
                # The observation's clock shows a new episode even if the caller does not say so.
                if starts[n] or abs(observation.time - work.time - period) > 0.25 * period:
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
                for p in range(len(plans) if work.status != HOPELESS else 0):
                    if work.warm and (p == work.best or work.ages[p] < rivals.lifetime):
                        shift(plans[p], stages, period, options.multiplier_memory)
                        work.ages[p] += 1
                    else:
                        plain = p == work.best
                        renew(
                            plans[p],
                            work,
                            stages,
                            settings,
                            int(not plain),
                            1 if plain else int(rivals.guesses),
                        )
                        work.ages[p] = 1 if work.warm else 1 + p % int(rivals.lifetime)

            if work.status != HOPELESS and phases & SOLVE:
                for p in range(len(plans)):
                    escaping = work.deadlock and p != work.best and work.ages[p] == 1
                    solves = (
                        int(rivals.escape_solves) if escaping else 1 if work.warm else settings.first_solves
                    )
                    for left in range(solves - 1, -1, -1):
                        # Obstacles that yield at first let a guess find its way past them before it is stopped.
                        firmness = GENTLEST ** (max(left - 1, 0) / solves) if escaping else 1.0
                        work.costs[p] = improve(plans[p], work.data, stages, options, sweep, firmness)
                    if work.costs[p] == math.inf:
                        work.ages[p] = int(rivals.lifetime)
                for p in range(len(plans)):
                    if work.costs[p] < (1.0 - rivals.advantage) * work.costs[work.best]:
                        work.ages[work.best], work.best = 2, p
            elif work.status != HOPELESS:
                plan = plans[work.best]
                work.costs[work.best] = fly_plan(plan, work.data, stages, options.penalty, 0.0, math.inf)
                accept(plan)
                if phases & ADOPT:  # for the gains, which carry the plan to the next step's state
                    sweep_back(plan, work.data, stages, options.penalty, 1e-6, sweep)

            if phases & ACT:
                if work.costs[work.best] == math.inf:
                    work.status = HOPELESS
                work.warm = work.status != HOPELESS
                if work.warm:
                    copy(work.ending, plans[work.best, -1].x)
                    copy(actions[n], plans[work.best, 0].u)
                else:
                    brake(actions[n], work, settings)
                    if not all_finite(actions[n]):
                        clear(actions[n])
                    for i in range(actions.shape[1]):
                        actions[n, i] = min(max(actions[n, i], -1.0), 1.0)

    return decide
