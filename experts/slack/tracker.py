"""The MPC that flies a plan. It finds its place on the plan from the state, and keeps no clock."""

import math
from types import SimpleNamespace
from typing import Annotated, Any, ClassVar

import casadi as ca

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import Observation, Record, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import FAILED, SOLVED, Controller
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.mpc.room import hull_gaps, is_lost
from mavp_gym.experts.slack.config import SlackExpertConfig, TrackingWeights
from mavp_gym.experts.slack.leapfrog import leapfrog_step, needed_impulse, settle
from mavp_gym.experts.slack.mpcc import OBSTACLE, obstacle_gaps
from mavp_gym.experts.slack.task import MAX_NODES
from mavp_gym.experts.solvers.problem import NODE, Problem, Terms
from mavp_gym.experts.solvers.records import Plan
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.tasks.throw import ThrowConfig
from mavp_gym.tasks.waypoints import MAX_OBSTACLES
from mavp_gym.vehicles.base import Expr, Parts, Vehicle
from mavp_gym.vehicles.rigid import quaternion_rotation
from mavp_gym.vehicles.slack import (
    CARRIER,
    MIXER,
    MOTION,
    ROTORS,
    SlackCable,
    Thrower,
    landing_point,
    rotor_thrusts,
)

# What is tracked. Axes stand for the quaternion, whose sign means nothing.
POSE = Layout(
    quad_position=3, quad_velocity=3, thrust_axis=3, heading=3, body_rates=3, load_position=3, load_velocity=3
)
# Metres for each unit of a block, in the distance by which a state is matched to the plan.
MATCH_WEIGHTS = ca.evalf(
    POSE.join(
        quad_position=0.7,
        load_position=0.7,
        quad_velocity=0.15,
        load_velocity=0.15,
        thrust_axis=0.3,
        body_rates=0.02,
    )
).full()[:, 0]
SEARCH = 0.4  # s to either side of the last match, so that a flight which crosses itself is not cut short
FADE = 0.1  # s over which the weight of a throw's plan falls to zero after the release
POSITION, LENGTH = (CARRIER.state[name].start for name in ("quad_position", "cable_length"))
THRUST_AXIS, HEADING, LOAD = (POSE[name].start for name in ("thrust_axis", "heading", "load_position"))
WEIGHTS = Layout.of(TrackingWeights)


def pose_of(state: Expr) -> Expr:
    x = vars(MOTION.split(state))
    rotation = quaternion_rotation(x.pop("attitude"))
    return POSE.join(**x, thrust_axis=rotation[:, 2], heading=rotation[:, 0])


def _miss(state: Expr, c: Parts) -> Expr:
    x = MOTION.split(state)
    p = CARRIER.params.split(c.params)
    point = landing_point(x.load_position, x.load_velocity, p.load_radius, p, ca.vertcat(c.wind, 0))
    return point[:2] - c.target[:2]


class TrackingProblem(Problem):
    name = "slack-cable tracking"
    n_states = MOTION.size
    n_inputs = len(ROTORS)
    max_items = MAX_OBSTACLES
    constants = Layout(
        params=(1, CARRIER.params),
        weights=(1, WEIGHTS),
        wind=2,
        room=3,
        hull=SCALAR,  # 1 to keep the hulls inside the room, and 0 for only the centres
        margin=SCALAR,
        target=3,
        standoff=SCALAR,
    )
    # `hold` weights the plan: 1 where it applies, and 0 after its end. `release` peaks at the release.
    stage = NODE | Layout(pose=POSE.size, action=len(ROTORS), hold=SCALAR, release=SCALAR)
    item = OBSTACLE

    def step(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Expr:
        state = MOTION.split(x)
        p = CARRIER.params.split(c.params)
        air = ca.vertcat(c.wind, 0)
        thrusts = rotor_thrusts(u, p)
        impulse = needed_impulse(state, thrusts, p, air, s.duration)
        return settle(leapfrog_step(state, thrusts, impulse, p, air, s.duration), impulse > 0, p)

    def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
        state = MOTION.split(x)
        root = WEIGHTS.split(ca.sqrt(c.weights))
        scale = POSE.join(**{name: getattr(root, name) for name in POSE})
        residuals = ca.vertcat(
            (0.1 + 0.9 * s.hold) * (1 + s.terminal * root.terminal) * scale * (pose_of(x) - s.pose),
            root.action * (1 - s.terminal) * (u - s.action),
            root.landing * s.release * _miss(x, c),
        )
        ends = hull_gaps(
            c.room, state.quad_position, state.load_position, CARRIER.params.split(c.params), c.hull
        )
        apart = ca.sqrt(ca.sumsqr((state.quad_position - c.target)[:2]) + 1e-9) - s.hold * c.standoff
        inside = ca.vertcat(*ends, ca.if_else(c.standoff > 0, apart, 1))
        return Terms(residuals, (inside - c.margin,))

    def item_terms(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Terms:
        gaps = obstacle_gaps(MOTION.split(x), CARRIER.params.split(c.params), item)
        return Terms(constraints=(gaps - c.margin,))


def _levelling(state: Expr) -> Expr:
    """The action of an attitude controller that leans against the velocity."""
    x = MOTION.split(state)
    level = x.quad_velocity[:2]
    wanted = ca.vertcat(-0.5 * level / ca.sqrt(ca.sumsqr(level) + 4), 1)
    error = ca.cross(ca.DM([0, 0, 1]), quaternion_rotation(x.attitude).T @ wanted)
    return MIXER.T @ (0.35 * error - 0.08 * x.body_rates) - 0.4 * ca.tanh(x.quad_velocity[2])


_state = MOTION.symbol("x")
_given = SimpleNamespace(
    params=CARRIER.params.symbol("p"), wind=ca.SX.sym("wind", 2), target=ca.SX.sym("target", 3)
)
_level = translate("level", [_state], [_levelling(_state)])
_find_pose = translate("pose", [_state], [pose_of(_state)])
_miss_distance = translate(
    "miss", [_state, _given.params, _given.wind, _given.target], result=ca.norm_2(_miss(_state, _given))
)


class TrackerSettings(TypedRecord):
    weights: TrackingWeights
    margin: float  # m


class Route(TypedRecord):
    """The plan that is being tracked, and how far along it the vehicle is."""

    count: int  # of the plan's nodes; 0 if there is no plan
    times: Annotated[Array, MAX_NODES + 1]  # s
    poses: Annotated[Array, MAX_NODES + 1, POSE.size]
    actions: Annotated[Array, MAX_NODES + 1, len(ROTORS)]
    throw: bool  # it ends with a release
    released: bool
    phase: float  # s along the plan
    limit: float  # s, which it may not pass yet: the time of the next waypoint
    deviation: float  # m, by MATCH_WEIGHTS
    miss: float  # m, if the load were let go with the next action
    pose: Annotated[Array, POSE.size]  # the vehicle's


@jit
def _match(route: Route) -> None:
    """Move `phase` to the nearest point of the plan, and set `deviation` to its distance."""
    earliest = min(route.phase, route.limit) - SEARCH
    latest = min(route.phase + SEARCH, route.limit)
    least = math.inf
    for k in range(route.count - 1):
        begin = route.times[k]
        span = route.times[k + 1] - route.times[k]
        if begin + span < earliest or begin > latest:
            continue
        off = along = length = 0.0
        for i in range(len(MATCH_WEIGHTS)):
            offset = MATCH_WEIGHTS[i] * (route.pose[i] - route.poses[k, i])
            stride = MATCH_WEIGHTS[i] * (route.poses[k + 1, i] - route.poses[k, i])
            off += offset**2
            along += offset * stride
            length += stride**2
        share = min(max(along / (length + 1e-12), 0.0), 1.0)
        squared = off - share * (2.0 * along - share * length)
        if squared < least:
            least = squared
            route.phase = begin + share * span
    route.deviation = math.sqrt(max(least, 0.0))


@jit
def _follow(stages: Array, route: Route) -> None:
    k = 0
    last = route.count - 1
    for stage in stages:
        time = route.phase + stage.time
        while k < last - 1 and route.times[k + 1] <= time:
            k += 1
        share = min((time - route.times[k]) / (route.times[k + 1] - route.times[k]), 1.0)
        for i in range(len(stage.pose)):
            stage.pose[i] = route.poses[k, i] + share * (route.poses[k + 1, i] - route.poses[k, i])
        # The plan's actions, averaged over the stage; past its end they are hover.
        clear(stage.action)
        for j in range(k, last):
            overlap = min(route.times[j + 1], time + stage.duration) - max(route.times[j], time)
            if overlap <= 0.0:
                break
            for i in range(len(stage.action)):
                stage.action[i] += route.actions[j, i] * overlap / stage.duration
        late = time - route.times[last]
        stage.hold = 1.0
        stage.release = 0.0
        if route.throw:
            stage.hold = min(max(1.0 - late / FADE, 0.0), 1.0)
            stage.release = math.sqrt(max(1.0 - abs(late) / stage.duration, 0.0))


@jit
def _stop(stages: Array, route: Route, length: float) -> None:
    """With no plan: come to rest about here."""
    for stage in stages:
        clear(stage.pose)
        clear(stage.action)
        for axis in range(3):
            stage.pose[POSITION + axis] = stage.pose[LOAD + axis] = route.pose[POSITION + axis]
        stage.pose[LOAD + 2] -= length
        stage.pose[THRUST_AXIS + 2] = stage.pose[HEADING] = 1.0
        stage.hold = 0.5
        stage.release = 0.0


class Tracker(Controller):
    """Its owner writes the plan into `memory`, and the obstacles, the target and `hull` into the data."""

    vehicle: ClassVar[type[Vehicle]] = SlackCable
    problem = TrackingProblem
    config = SlackExpertConfig
    longest_period = 0.08
    settings = TrackerSettings.dtype()
    memory = Route.dtype()

    @classmethod
    def adapt(cls, config: SlackExpertConfig, env: EnvConfig) -> tuple[type[Controller], SlackExpertConfig]:
        return ThrowTracker if isinstance(env, ThrowConfig) else cls, config

    def pack(self, config: SlackExpertConfig, env: Any) -> dict[str, Any]:
        return config.model_dump()

    @staticmethod
    @jit
    def prepare(
        workspace: Workspace[Route],
        stages: Array,
        observation: Observation,
        settings: MPCSettings[TrackerSettings],
        scratch: Record,
    ) -> int:
        route = workspace.memory
        constants = workspace.data.constants
        state = workspace.data.state
        constants.params[0] = workspace.observer.params
        constants.weights[0] = settings.controller.weights
        constants.margin = settings.controller.margin
        constants.params[0].cable_length = length = workspace.observer.state[LENGTH]
        if route.released:
            # The model hangs the sum of the two on the cable, and `_miss` divides by the load's alone.
            constants.params[0].gripper_mass -= constants.params[0].load_mass
        copy(constants.wind, workspace.observer.wind)
        copy(constants.room, observation.room)
        _find_pose(state, route.pose)
        route.miss = _miss_distance(state, constants.params[0], constants.wind, constants.target)
        if is_lost(state[POSITION : POSITION + 3], constants.room):
            return FAILED
        if route.count:
            _match(route)
            _follow(stages, route)
        else:
            _stop(stages, route, length)
        return SOLVED

    @staticmethod
    @jit
    def guess(
        plan: Plan,
        workspace: Workspace[Route],
        stages: Array,
        settings: MPCSettings[TrackerSettings],
        attempt: int,
    ) -> None:
        for k in range(len(plan) - 1):
            copy(plan[k].u, stages[k].action)

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace[Route], settings: MPCSettings[TrackerSettings]) -> None:
        _level(workspace.data.state, action)


class ThrowTracker(Tracker):
    vehicle = Thrower
    longest_period = 0.06
