"""The expert: plan from the observation, track the plan, and plan again when far from it."""

import functools
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.experts.mpc.observer import clock_jumped
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.slack.config import SlackExpertConfig
from mavp_gym.experts.slack.course import hull_fits, read_course, require_sane
from mavp_gym.experts.slack.planner import NoPlanError, Plan, plan, straight_plan
from mavp_gym.experts.slack.tracker import POSE, ThrowTracker, Tracker, pose_of
from mavp_gym.policy import unwrap
from mavp_gym.tasks.waypoints import MAX_WAYPOINTS
from mavp_gym.vehicles.slack import CARRIER, MOTION, RELEASE, ROTORS, SlackConfig, Thrower, rotor_actions

GRACE = 0.1  # s by which a waypoint may be late before it counts as missed
FLIGHT = np.dtype(
    [
        ("passes", "f8", (MAX_WAYPOINTS + 1,)),  # [n]: when the plan passes the n-th waypoint from its end
        ("planned_at", "f8"),
        ("goal", "f8", 3),  # that the plan was made for
        ("failures", "i8"),  # attempts to plan that have failed in a row
    ]
)


@functools.cache
def _convert() -> ca.Function:
    state, thrusts, params = MOTION.symbol("x"), ca.SX.sym("f", len(ROTORS)), CARRIER.params.symbol("p")
    actions = rotor_actions(thrusts, CARRIER.params.split(params))
    return ca.Function("convert", [state, thrusts, params], [pose_of(state), actions])


class SlackExpert(MPC):
    """`solver` is the tracker's; the planner always solves to convergence.

    With `fixed`, it flies that plan from the start of each episode, and never makes another.
    """

    config: SlackExpertConfig
    env_config: Any

    def __init__(
        self, env: Any, config: SlackExpertConfig, solver: str = "realtime", fixed: Plan | None = None
    ) -> None:
        self._throws, self._fixed = unwrap(env).task.vehicle is Thrower, fixed
        super().__init__(env, ThrowTracker if self._throws else Tracker, config, solver)

    def _allocate(self, count: int) -> None:
        super()._allocate(count)
        self._flights = np.zeros(count, FLIGHT)

    @property
    def failed(self) -> np.ndarray:
        return super().failed | (self._flights["failures"] > 0)

    def planned_path(self, row: int = 0) -> dict[str, np.ndarray]:
        """What is left of the plan: `quad_position` and `load_position`, one line for each node."""
        route = self._workspaces["memory"][row]
        first = max(int(np.searchsorted(route["times"][: route["count"]], route["phase"])) - 1, 0)
        poses = route["poses"][first : route["count"]] if route["count"] else route["pose"][None]
        return {name: poses[:, POSE[name]].copy() for name in ("quad_position", "load_position")}

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        self._fit(len(observations))
        seen, workspace, flights = self.layout.view(observations), self._workspaces, self._flights
        routes, period = workspace["memory"], self.env_config.control_period
        fresh = starts | (workspace["steps"] == 0) | clock_jumped(seen["time"], workspace["time"], period)
        moved = np.square(seen["goal"] - flights["goal"]).sum(axis=1) > (self.env_config.goal_radius / 4) ** 2
        wanted = fresh | self._off_plan(seen["time"]) | (moved & (self._fixed is None))
        if self._throws:
            commanded = (seen["recent_actions"][:, :, -1] > RELEASE).any(axis=1)  # it may still be on its way
            routes["released"] = released = commanded | (seen["released"][:, 0] > 0.5)
            wanted &= ~released
            routes["count"][released], flights["failures"][released] = 0, 0
            workspace["data"]["constants"]["target"] = seen["goal"]
            workspace["data"]["constants"]["standoff"] = np.where(released, 0, seen["standoff"])
        for row in np.flatnonzero(wanted).tolist():
            self._plan(row, observations[row].astype(float), fresh[row])
        left = 0 if self._throws else np.count_nonzero(seen["waypoints"]["present"], axis=1)
        routes["limit"] = flights["passes"][np.arange(len(workspace)), left]
        actions = super().act(observations, fresh)
        return np.c_[actions, self._release(seen)].astype(np.float32) if self._throws else actions

    def _off_plan(self, time: np.ndarray) -> np.ndarray:
        routes, flights = self._workspaces["memory"], self._flights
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

    def _plan(self, row: int, observation: np.ndarray, fresh: bool) -> None:
        seen, flight = self.layout.view(observation), self._flights[row]
        state, speed = observation[: MOTION.size], self.config.straight_speed
        params = self._workspaces["observer"]["params"][row]
        known = {} if fresh else {name: params[name].tolist() for name in CARRIER.params}
        vehicle = self.env_config.vehicle.model_copy(
            update=known | {"cable_length": float(seen["cable_length"][0])}
        )
        course, data = (
            read_course(seen, self.config, self.env_config, self._throws),
            self._workspaces["data"][row],
        )
        data["n_items"], data["constants"]["hull"] = len(course.obstacles), hull_fits(seen, self.env_config)
        for item, obstacle in zip(data["items"], course.obstacles, strict=False):
            item["center"], item["axis"], item["radius"] = (
                obstacle.center,
                obstacle.direction,
                obstacle.radius,
            )
        flight["planned_at"], flight["goal"] = seen["time"], seen["goal"]
        try:
            require_sane(seen)
            if self._fixed:
                result = self._fixed
            elif speed:
                result = straight_plan(state, course, vehicle, speed)
            else:
                result = plan(state, course, self.config.planner, vehicle, self.config.leeway)
        except NoPlanError:
            flight["failures"] = 1 if fresh else flight["failures"] + 1
            self._workspaces["memory"]["count"][row] = 0
        else:
            flight["failures"] = 0
            self._adopt(row, result, vehicle)

    def _adopt(self, row: int, result: Plan, vehicle: SlackConfig) -> None:
        route, count = self._workspaces["memory"][row], len(result.times)
        states = result.states.view(np.float64).reshape(count, -1)
        poses, actions = _convert()(states.T, result.thrusts.T, CARRIER.params.pack(vehicle))
        route["times"][:count], route["poses"][:count] = result.times, poses.full().T
        route["actions"][:count] = actions.full().T
        route["count"], route["throw"], route["phase"], route["deviation"] = count, self._throws, 0, 0
        passes = self._flights["passes"][row]
        passes[:] = result.duration if self._throws else np.inf
        # The phase is that of the state after the lag, which the observed waypoints do not reflect yet.
        passes[1 : 1 + len(result.passes)] = result.times[result.passes[::-1]] + self.env_config.lag + GRACE
