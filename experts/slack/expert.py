"""The expert: plan from the observation, track the plan, and plan again when far from it."""

import functools
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.envs.unwrapping import AnyEnv
from mavp_gym.experts.mpc.controller import Controller
from mavp_gym.experts.mpc.observer import clock_jumped
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.slack.config import SlackExpertConfig
from mavp_gym.experts.slack.course import hull_fits, read_course, require_sane
from mavp_gym.experts.slack.planner import (
    NoPlanError,
    Plan,
    hovering,
    plan,
    prepare_replanning,
    straight_plan,
)
from mavp_gym.experts.slack.spread import SpreadCall
from mavp_gym.experts.slack.task import Course
from mavp_gym.experts.slack.tracker import POSE, pose_of
from mavp_gym.tasks.waypoints import MAX_WAYPOINTS
from mavp_gym.vehicles.slack import CARRIER, MOTION, RELEASE, ROTORS, SlackConfig, Thrower, rotor_actions

GRACE = 0.1  # s by which a waypoint may be late before it counts as missed
SLOW = 1.0  # m/s to which it brakes before it plans again, so that it knows where it will stop
# A new plan waits until the vehicle is this near to rest at its start, as a share of `replan_distance`, or this long.
SETTLED = 0.3
SETTLING_TIME = 1.5
ACTION_TOLERANCE = (
    0.01  # by which the action that was flown may differ from the expert's, and still be its own
)
FLIGHT = np.dtype(
    [
        ("passes", "f8", (MAX_WAYPOINTS + 1,)),  # [n]: when the plan passes the n-th waypoint from its end
        ("planned_at", "f8"),
        ("goal", "f8", 3),  # that the plan was made for
        ("failures", "i8"),  # attempts to plan that have failed in a row
        ("braking", "?"),  # in order to plan again
        ("brake_until", "f8"),  # at the latest
        ("action", "f8", (len(ROTORS),)),  # the last that the expert gave
    ]
)


@dataclass(frozen=True)
class _Replan:
    call: SpreadCall
    iterations: int  # in each decision
    vehicle: SlackConfig


@functools.cache
def _convert() -> ca.Function:
    state = MOTION.symbol("x")
    thrusts = ca.SX.sym("f", len(ROTORS))
    params = CARRIER.params.symbol("p")
    actions = rotor_actions(thrusts, CARRIER.params.split(params))
    return ca.Function("convert", [state, thrusts, params], [pose_of(state), actions])


class SlackExpert(MPC):
    """`solver` is the tracker's; the planner always solves to convergence.

    An episode's first decision makes a whole plan. To plan again it brakes, and spreads the planner's iterations
    over the next decisions. That plan starts from rest, so it is still valid however many they are.
    If the observation shows that another policy flies, the vehicle will not brake, so it plans in one decision.

    With `fixed`, it flies that plan from the start of each episode, and never makes another.
    """

    config: SlackExpertConfig
    env_config: Any

    def __init__(
        self,
        env: AnyEnv,
        controller: type[Controller],
        config: SlackExpertConfig,
        solver: str,
        fixed: Plan | None = None,
    ) -> None:
        self._throws = controller.vehicle is Thrower
        self._fixed = fixed
        self._spreads = config.replan_rate is not None and not (fixed or config.straight_speed)
        super().__init__(env, controller, config, solver)

    def label_only(self) -> None:
        """Always plan in one decision, so that no label is lost to braking even where the expert itself flies."""
        self._spreads = False

    def _allocate(self, count: int) -> None:
        super()._allocate(count)
        self._flights = np.zeros(count, FLIGHT)
        self._replans: dict[int, _Replan] = {}  # by row, while they are under way

    def _replanning(self) -> np.ndarray:
        rows = self._flights["braking"].copy()
        rows[list(self._replans)] = True
        return rows & ~self._workspaces["memory"]["released"]

    @property
    def failed(self) -> np.ndarray:
        return super().failed | (self._flights["failures"] > 0) | self._replanning()

    def planned_path(self, row: int = 0) -> dict[str, np.ndarray]:
        """What is left of the plan: `quad_position` and `load_position`, one line for each node."""
        route = self._workspaces["memory"][row]
        first = max(int(np.searchsorted(route["times"][: route["count"]], route["phase"])) - 1, 0)
        poses = route["poses"][first : route["count"]] if route["count"] else route["pose"][None]
        return {name: poses[:, POSE[name]].copy() for name in ("quad_position", "load_position")}

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        self._fit(len(observations))
        seen = self.layout.view(observations)
        workspace = self._workspaces
        flights = self._flights
        routes = workspace["memory"]
        period = self.env_config.control_period
        fresh = starts | (workspace["steps"] == 0) | clock_jumped(seen["time"], workspace["time"], period)
        moved = np.square(seen["goal"] - flights["goal"]).sum(axis=1) > (self.env_config.goal_radius / 4) ** 2
        if self._spreads:  # or a goal that keeps moving would keep the vehicle at rest
            moved &= seen["time"] - flights["planned_at"] >= self.config.replan_interval
        busy = self._replanning()
        wanted = fresh | busy | self._off_plan(seen["time"]) | (moved & (self._fixed is None))
        if self._throws:
            commanded = (seen["recent_actions"][:, :, -1] > RELEASE).any(axis=1)  # it may still be on its way
            routes["released"] = released = commanded | (seen["released"][:, 0] > 0.5)
            wanted &= ~released
            routes["count"][released] = 0
            flights["failures"][released] = 0
            workspace["data"]["constants"]["target"] = seen["goal"]
            workspace["data"]["constants"]["standoff"] = np.where(released, 0, seen["standoff"])
        for row in np.flatnonzero(wanted).tolist():
            if fresh[row] or not (self._spreads and self._in_control(row, seen[row])):
                self._plan(row, observations[row].astype(float), fresh[row])
            elif busy[row]:
                self._replan(row, observations[row].astype(float))
            else:
                routes["count"][row] = 0
                flights["braking"][row] = True
                flights["brake_until"][row] = seen["time"][row] + SETTLING_TIME
        left = 0 if self._throws else np.count_nonzero(seen["waypoints"]["present"], axis=1)
        routes["limit"] = flights["passes"][np.arange(len(workspace)), left]
        actions = super().act(observations, fresh)
        flights["action"] = actions
        return np.c_[actions, self._release(seen)].astype(np.float32) if self._throws else actions

    def _in_control(self, row: int, seen: np.ndarray) -> bool:
        """Whether the last action that was flown was the expert's."""
        flown = seen["recent_actions"][0, : len(ROTORS)]
        return np.abs(flown - self._flights["action"][row]).max() <= ACTION_TOLERANCE

    def _off_plan(self, time: np.ndarray) -> np.ndarray:
        routes = self._workspaces["memory"]
        flights = self._flights
        if self._fixed or self.config.straight_speed:
            return np.zeros(len(time), bool)
        # The plan's release, or its next waypoint, has gone by without the real one.
        overdue = routes["phase"] >= routes["limit"]
        lost = overdue | (routes["deviation"] > self.config.replan_distance) | (flights["failures"] > 0)
        wait = self.config.replan_interval * np.maximum(flights["failures"], 1) ** 2  # failing is slow
        return lost & (time - flights["planned_at"] >= wait)

    def _release(self, seen: np.ndarray) -> np.ndarray:
        """Smooth, so that it can be learned. It passes the gripper's threshold once the miss is small."""
        routes = self._workspaces["memory"]
        action = 1 / (1 + (routes["miss"] / (self.config.release_share * self.env_config.goal_radius)) ** 2)
        if self.config.straight_speed:
            apart = np.linalg.norm((seen["quad_position"] - seen["goal"])[:, :2], axis=1)
            action[apart < seen["standoff"] + self.config.planner.margin] = 1
        elif self._fixed:  # there will be no second chance
            action[routes["phase"] > routes["limit"] - self.env_config.control_period / 2] = 1
        return np.where(routes["released"], 1, np.nan_to_num(action))

    def _read_course(self, row: int, seen: np.ndarray, fresh: bool) -> tuple[Course, SlackConfig]:
        """What to plan for. The tracker is given the same obstacles."""
        flight = self._flights[row]
        params = self._workspaces["observer"]["params"][row]
        known = {} if fresh else {name: params[name].tolist() for name in CARRIER.params}
        vehicle = self.env_config.vehicle.model_copy(
            update=known | {"cable_length": float(seen["cable_length"][0])}
        )
        course = read_course(seen, self.config, self.env_config, self._throws)
        data = self._workspaces["data"][row]
        data["n_items"] = len(course.obstacles)
        data["constants"]["hull"] = hull_fits(seen, self.env_config)
        for item, obstacle in zip(data["items"], course.obstacles, strict=False):
            item["center"] = obstacle.center
            item["axis"] = obstacle.direction
            item["radius"] = obstacle.radius
        flight["planned_at"], flight["goal"] = seen["time"], seen["goal"]
        flight["braking"] = False
        self._replans.pop(row, None)
        return course, vehicle

    def _plan(self, row: int, observation: np.ndarray, fresh: bool) -> None:
        seen = self.layout.view(observation)
        state = observation[: MOTION.size]
        config = self.config
        course, vehicle = self._read_course(row, seen, fresh)
        if fresh:
            self._flights["failures"][row] = 0
        try:
            require_sane(seen)
            if self._spreads and fresh:
                prepare_replanning(state, course, config.planner, vehicle)
            if self._fixed:
                result = self._fixed
            elif config.straight_speed:
                result = straight_plan(state, course, vehicle, config.straight_speed)
            else:
                result = plan(state, course, config.planner, vehicle, config.constraint_tolerance)
        except NoPlanError:
            self._give_up(row)
        else:
            self._adopt(row, result, vehicle)

    def _replan(self, row: int, observation: np.ndarray) -> None:
        """One decision's share of the work."""
        seen = self.layout.view(observation)
        flight = self._flights[row]
        try:
            if flight["braking"]:
                if np.linalg.norm(seen["quad_velocity"]) > SLOW and seen["time"] < flight["brake_until"]:
                    return
                self._begin_replan(row, seen)
            replan = self._replans[row]
            if not replan.call.advance(replan.iterations):
                return
            result = replan.call.result()
        except NoPlanError:
            self._give_up(row)
        else:
            at_rest = self._workspaces["memory"]["deviation"][row] < SETTLED * self.config.replan_distance
            if not at_rest and seen["time"] - flight["planned_at"] < SETTLING_TIME:
                return
            self._adopt(row, result, replan.vehicle)
        flight["planned_at"] = seen["time"]
        self._replans.pop(row, None)

    def _begin_replan(self, row: int, seen: np.ndarray) -> None:
        """From where the tracker expects to stop, which is clear of obstacles. It hovers there meanwhile."""
        config = self.config
        route = self._workspaces["memory"][row]
        course, vehicle = self._read_course(row, seen, False)
        require_sane(seen)
        stop = (
            self.plan(row)["x"][-1, MOTION["quad_position"]]
            if self._workspaces["warm"][row]
            else seen["quad_position"]
        )
        lowest = np.add(course.volume.low, [0, 0, vehicle.cable_length])
        state = hovering(np.clip(stop, lowest, course.volume.high), vehicle)
        route["times"][:2] = (0, 1)
        route["actions"][:2] = 0
        route["poses"][:2] = _convert()(state, 0, 0)[0].full().T
        route["count"], route["throw"], route["phase"] = 2, False, 0
        self._flights["passes"][row] = np.inf
        call = SpreadCall(
            functools.partial(plan, state, course, config.planner, vehicle, config.constraint_tolerance)
        )
        work = (config.replan_rate or 0) * self.env_config.control_period
        self._replans[row] = _Replan(call, max(int(work / (course.legs * config.planner.nodes)), 1), vehicle)

    def _give_up(self, row: int) -> None:
        self._flights["failures"][row] += 1
        self._workspaces["memory"]["count"][row] = 0

    def _adopt(self, row: int, result: Plan, vehicle: SlackConfig) -> None:
        route = self._workspaces["memory"][row]
        count = len(result.times)
        states = result.states.view(np.float64).reshape(count, -1)
        poses, actions = _convert()(states.T, result.thrusts.T, CARRIER.params.pack(vehicle))
        route["times"][:count] = result.times
        route["poses"][:count] = poses.full().T
        route["actions"][:count] = actions.full().T
        route["count"] = count
        route["throw"] = self._throws
        route["phase"] = 0
        route["deviation"] = 0
        self._flights["failures"][row] = 0
        passes = self._flights["passes"][row]
        passes[:] = result.duration if self._throws else np.inf
        # The phase is that of the state after the lag, which the observed waypoints do not reflect yet.
        passes[1 : 1 + len(result.passes)] = result.times[result.passes[::-1]] + self.env_config.lag + GRACE
