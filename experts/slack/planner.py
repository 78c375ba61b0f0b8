"""From a course to a plan: the bounds and data of the nonlinear program, and the checks of its result."""

import functools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from mavp_gym.compiled.jit import fill
from mavp_gym.experts.slack.initial_guess import guess_nodes, straight_lines
from mavp_gym.experts.slack.leapfrog import reduced_mass, settle
from mavp_gym.experts.slack.mpcc import CLEARANCE, CONSTANTS, NODE, WEIGHTS, Program, Shape, build_program
from mavp_gym.experts.slack.spread import Pause, never_pause
from mavp_gym.experts.slack.task import Course, PlannerOptions, PlanTask
from mavp_gym.vehicles.slack import CARRIER, MOTION, SlackConfig

FEASIBLE = 1e-4  # the most by which a plan may break a limit, and its largest complementarity residual
# Penalties on breaking complementarity, for a first try and a second; the next applies if one is too low.
PENALTIES = ((20.0, 200.0), (2.0, 30.0, 200.0))
STEP_RANGE = (0.002, 0.15)  # s
NEAR_HOVER = {"position": 0.005, "attitude": 0.01, "body_rates": 0.05, "velocity": 0.03}


class NoPlanError(ValueError):
    """The planner found no feasible plan. Being local, it does not prove that there is none."""


@dataclass(frozen=True)
class Plan:
    times: np.ndarray  # of the nodes, s
    states: np.ndarray  # records of MOTION
    thrusts: np.ndarray  # N, held until the next node; the last row repeats the one before
    tensions: np.ndarray  # N, averaged over the half steps to either side
    slack: np.ndarray  # m by which the cable is short of its full length
    passes: np.ndarray  # the index of each waypoint's node
    iterations: int = 0

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def residual(self) -> float:
        """Of complementarity, N m: the largest product of a node's tension and the next one's slack."""
        return float(np.abs(self.tensions[:-1] * self.slack[1:]).max())


def hovering(position: np.ndarray | tuple[float, ...], vehicle: SlackConfig) -> np.ndarray:
    """The flat `MOTION` of a vehicle at rest."""
    return ca.evalf(CARRIER.rest(vehicle, ca.DM(position), ca.DM([0, 0, -1]))).full()[: MOTION.size, 0]


def plan_task(task: PlanTask) -> Plan:
    return plan(hovering(task.start, task.vehicle), task, task, task.vehicle)


def _program(course: Course, options: PlannerOptions) -> Program:
    return build_program(
        Shape(
            course.legs * options.nodes,
            len(course.obstacles),
            course.target is not None,
            options.clearance == "paper",
            options.max_iterations,
        )
    )


def prepare_replanning(
    state: np.ndarray, course: Course, options: PlannerOptions, vehicle: SlackConfig
) -> None:
    """Build the solvers that `plan` needs from anywhere along the course, since building cannot pause."""
    for passed in range(course.legs):
        rest = course.model_copy(update={"waypoints": course.waypoints[passed:]})
        bounds = _bounds(state, rest, vehicle, options.nodes * np.arange(1, rest.legs), options.nodes)
        _program(rest, options).chain.idle_solvers(*bounds)


def plan(
    state: np.ndarray,
    course: Course,
    options: PlannerOptions,
    vehicle: SlackConfig,
    constraint_tolerance: float = FEASIBLE,
    pause: Pause = never_pause,
) -> Plan:
    """The cheapest flight from a flat `MOTION`, or a NoPlanError. It may break limits by `constraint_tolerance`."""
    program = _program(course, options)
    reasons = []
    for other_way, penalties in zip((False, True), PENALTIES, strict=True):
        guess = guess_nodes(state, course, vehicle, options.nodes, other_way)
        try:
            return _refine(
                program, guess, penalties, state, course, options, vehicle, constraint_tolerance, pause
            )
        except NoPlanError as error:
            reasons.append(error)
    raise NoPlanError(f"Found no feasible plan: {reasons[0]}.")


def straight_plan(state: np.ndarray, course: Course, vehicle: SlackConfig, speed: float) -> Plan:
    """Straight lines at one speed with the load hanging below, which no real vehicle could fly exactly."""
    steps = 10
    nodes = straight_lines(state, course, vehicle, steps, speed)
    return _to_plan(nodes, vehicle, steps * np.arange(1, course.legs))


def _refine(
    program: Program,
    guess: np.ndarray,
    penalties: tuple[float, ...],
    state: np.ndarray,
    course: Course,
    options: PlannerOptions,
    vehicle: SlackConfig,
    constraint_tolerance: float,
    pause: Pause,
) -> Plan:
    passes = options.nodes * np.arange(1, course.legs)
    low, high = _bounds(state, course, vehicle, passes, options.nodes)
    switches = np.isin(np.arange(1, len(guess)), passes)
    nodes = _flat(guess)
    spent = 0
    for penalty in penalties:
        if not pause():
            raise NoPlanError("the plan is no longer wanted")
        shared = _shared_data(state, course, options, vehicle, penalty)
        nodes, converged, iterations = program.chain.solve(
            np.clip(nodes, low, high), low, high, shared, switches, pause
        )
        spent += iterations
        if not converged:
            aim = "; the target may be out of reach" if course.target else "; long legs may need more nodes"
            raise NoPlanError(f"the solver did not converge in {options.max_iterations} iterations{aim}")
        shortfalls = program.shortfalls(nodes, shared)
        broken = [
            f"{limit} by {amount:.2g}"
            for limit, amount in shortfalls.items()
            if amount > (FEASIBLE if limit == "the target" else constraint_tolerance)
        ]
        if broken:
            verdict = "the target is out of reach, and " if shortfalls.get("the target", 0) > FEASIBLE else ""
            raise NoPlanError(f"{verdict}the best flight misses {', '.join(broken)}")
        # Between nodes the margin may be used up, but no more.
        between = np.linspace(nodes[:-1], nodes[1:], 5, axis=1).reshape(-1, NODE.size)
        spare = options.margin + constraint_tolerance
        if options.clearance == "paper":
            spare += 0.1 * vehicle.cable_length
        if course.obstacles and program.shortfalls(between, shared)[CLEARANCE] > spare:
            raise NoPlanError("the flight cuts an obstacle between two nodes; raise nodes or margin")
        result = _to_plan(NODE.view(nodes), vehicle, passes, spent)
        if result.residual < FEASIBLE:
            return result
    raise NoPlanError("the cable would have to pull while it is slack")


def _flat(records: np.ndarray) -> np.ndarray:
    return records.view(np.float64).reshape(len(records), -1)


def _bounds(
    state: np.ndarray, course: Course, vehicle: SlackConfig, passes: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    tables = np.full((2, course.legs * steps + 1, NODE.size), np.inf) * np.array([-1, 1])[:, None, None]
    low, high = NODE.view(tables)

    def box(name: str, node: int, center: ArrayLike, tolerance: float, part: slice = slice(None)) -> None:
        low[name][node, part] = np.subtract(center, tolerance)
        high[name][node, part] = np.add(center, tolerance)

    tables[:, 0, : MOTION.size] = state
    low["thrusts"][:-1], high["thrusts"][:-1] = vehicle.min_thrust, vehicle.max_thrust  # eq. 9
    low["impulse"][:-1] = low["gap"][:-1] = low["excess"] = high["gap"][-2] = 0  # eq. 8; the flight ends taut
    firsts = np.r_[0, passes]
    low["step"][firsts], high["step"][firsts] = STEP_RANGE
    for node, waypoint in zip(passes, course.waypoints, strict=True):
        box("quad_position", node, waypoint.position, course.tolerance)  # eq. 13
        if waypoint.load_position is not None:
            box("load_position", node, waypoint.load_position, course.tolerance)
    if course.target is not None:
        low["step"][firsts[-1]] = max(course.target.min_duration / steps, STEP_RANGE[0])
        high["step"][firsts[-1]] += course.target.min_duration / steps
    if course.goal is not None:
        level = slice(2)
        box("quad_position", -1, course.goal, NEAR_HOVER["position"])
        box("load_position", -1, course.goal[level], NEAR_HOVER["position"], level)
        box("load_velocity", -1, 0, NEAR_HOVER["velocity"], level)
        box("attitude", -1, 0, NEAR_HOVER["attitude"], slice(1, 3))
        box("body_rates", -1, 0, NEAR_HOVER["body_rates"])
    return tables[0], tables[1]


def _shared_data(
    state: np.ndarray, course: Course, options: PlannerOptions, vehicle: SlackConfig, penalty: float
) -> np.ndarray:
    constants = np.zeros(1, CONSTANTS.dtype())
    target = course.target
    values = {
        "params": CARRIER.params.pack(vehicle),
        "weights": WEIGHTS.pack(options.weights) / options.weights.time,
        "start": state[MOTION["quad_position"]],
        "cable_cosine": math.cos(math.radians(options.max_cable_angle_deg)),
        "margin": options.margin,
        "low": course.volume.low,
        "high": course.volume.high,
        "target": target.position if target else 0,
        "target_tolerance": target.tolerance if target else 0,
        "max_drift": target.max_drift if target else 0,
        "end_speed": target.max_speed if target else NEAR_HOVER["velocity"],
        "standoff": target.standoff if target else 0,
        "complementarity_penalty": penalty,
    }
    fill(constants, values)
    obstacles = [np.r_[item.center, item.direction, item.radius] for item in course.obstacles]
    return np.concatenate([_flat(constants)[0], *obstacles])


@functools.cache
def _settle() -> ca.Function:
    state = MOTION.symbol("x")
    taut = ca.SX.sym("taut")
    params = CARRIER.params.symbol("p")
    return ca.Function("settle", [state, taut, params], [settle(state, taut, CARRIER.params.split(params))])


def _to_plan(nodes: np.ndarray, vehicle: SlackConfig, passes: np.ndarray, iterations: int = 0) -> Plan:
    steps = nodes["step"][:-1]
    slack = vehicle.cable_length - np.linalg.norm(nodes["load_position"] - nodes["quad_position"], axis=1)
    taut = (slack < FEASIBLE) & (np.arange(len(nodes)) > 0)
    states = _settle()(_flat(nodes)[:, : MOTION.size].T, taut[None], CARRIER.params.pack(vehicle))
    tensions = reduced_mass(vehicle) * nodes["impulse"][:-1] / ((steps + np.r_[0, steps[:-1]]) / 2)
    return Plan(
        times=np.r_[0, np.cumsum(steps)],
        states=MOTION.view(states.full().T),
        thrusts=np.r_[nodes["thrusts"][:-1], nodes["thrusts"][-2:-1]],
        tensions=np.r_[tensions, tensions[-1]],
        slack=slack,
        passes=passes,
        iterations=iterations,
    )
