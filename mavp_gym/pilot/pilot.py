"""A policy with all that it needs to fly from raw measurements."""

import collections
import math
import os
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.access import expose
from mavp_gym.agents.loading import load_policy
from mavp_gym.errors import ConfigError
from mavp_gym.pilot.commands import Command, Status, Units, heading_of
from mavp_gym.pilot.estimator import Estimator
from mavp_gym.pilot.observing import Scene, draws_its_scene
from mavp_gym.pilot.readings import Reading, check_number, check_reading
from mavp_gym.policy import Policy, as_policy, checked_answer
from mavp_gym.sensing.mocap import build_mocap
from mavp_gym.sim.options import as_numbers
from mavp_gym.sim.simulator import Simulator
from mavp_gym.tasks.base import Task
from mavp_gym.unwrapping import env_name, unwrap

MAX_WAITING = 4096  # readings between two commands; beyond that the oldest are dropped
MAX_TIMEOUT = 5.0  # s
PRIVILEGED = "This policy reads the simulator's true state, which a real drone does not have."


def _unmeasured(task: Task) -> str | None:
    """What the task's observation needs besides the poses of the drone and the load."""
    vehicle = task.vehicle()
    x, p = (layout.split(layout.symbol("x")) for layout in (vehicle.state, vehicle.params))
    bodies = vehicle.bodies(x, p)
    if task.estimator() is not build_mocap(task.vehicle):
        return "has a sensor of its own in place of motion capture"
    if not ca.is_equal(bodies["cable_end"], bodies["load_position"], 10):
        return "lets go of its load, so the cable's end would have to be measured too"
    return None


class Pilot:
    """Flies a policy from timestamped measurements. It has not flown a real drone: see docs/pilot.md.

    `env` supplies the config, and is never stepped. `policy` is a policy, or anything that `load_policy` takes.
    It hovers once the drone has not been measured for `stale_after` seconds, or the load or the people for twice
    that. A person who is no longer measured is taken to walk straight on for `forget_after` seconds.

    `measure` may be called from any thread, and the other methods from one.
    """

    def __init__(
        self,
        env: Any,
        policy: Policy | str | os.PathLike[str] = "nmpc",
        stale_after: float = 0.25,
        forget_after: float = 1.0,
    ) -> None:
        self._env = base = unwrap(env)
        self._config, self.period = base.config, base.config.control_period
        if lacking := _unmeasured(base.task):
            raise ConfigError(f"Pilot cannot fly {env_name(base)}, which {lacking}.")
        for name, value in {"stale_after": stale_after, "forget_after": forget_after}.items():
            if not self.period <= check_number(value, name) <= MAX_TIMEOUT:
                raise ConfigError(
                    f"{name} is {value:g}, and must be from {self.period:g} to {MAX_TIMEOUT:g} s."
                )
        given = load_policy(policy, env) if isinstance(policy, str | os.PathLike) else policy
        if not callable(getattr(given, "predict", None)):
            raise TypeError(f"policy must be a policy's name or have a predict method, not {policy!r:.80}.")
        if getattr(given, "privileged", False) or hasattr(given, "attach"):
            raise ConfigError(PRIVILEGED)
        if self._config.sensing == "exact":
            warnings.warn(
                'The environment has exact sensing, which Pilot has not. Make it with conditions="field".',
                stacklevel=2,
            )
        self.policy, self.units = as_policy(given), Units(base.task.vehicle, self._config)
        self._estimator = Estimator(base.task, self._config, float(stale_after), float(forget_after))
        self._scene = Scene(base.task, self._config, self._estimator, float(forget_after))
        self._waiting = collections.deque[Reading](maxlen=MAX_WAITING)
        self._warm_up()
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget the flight, its clock and its goal.

        With a seed, the goal, the boxes and any waypoints are those of `env.reset(seed=seed)`. Without one, the
        boxes are at the config's centres.
        """
        drawn = None
        if seed is not None:
            drawn = Simulator(type(self._env.task), self._config, 1)
            drawn.reset([seed])
        self._waiting.clear()
        self._estimator.reset()
        self._scene.reset(drawn)
        self.observation: np.ndarray | None = None  # the last that the policy was given
        self._last: Command | None = None
        self._time = self._due = -math.inf
        self._has_flown, self._policy_steps, self._policy_state = False, 0, None

    def set_goal(self, goal: Any) -> None:
        """In metres. As in the environment, it is the load's goal in Delivery, and otherwise the drone's."""
        self._scene.set_goal(goal)

    def measure(
        self,
        time: float,
        *,
        drone: Any = None,
        attitude: Any = None,
        load: Any = None,
        people: Mapping[Hashable, Any] | None = None,
        boxes: Mapping[str, Any] | None = None,
    ) -> None:
        """Pass in whatever was measured at `time`, in any order and at any rate. NaN counts as not measured.

        Positions are in metres, from the middle of the floor and with z up. `attitude` is (roll, pitch, yaw) in
        radians, a rotation matrix from the body to the world, or a SciPy `Rotation`. `people` maps any ids to x
        and y, and `boxes` the names of the config's swaying boxes to their centres.
        """
        reading = check_reading(time, drone, attitude, load, people, boxes)
        if reading.people and not self._scene.has_people:
            raise ValueError(f"The observation of {env_name(self._env)} has no place for people.")
        if unknown := [name for name in reading.boxes if name not in self._estimator.boxes]:
            known = ", ".join(self._estimator.boxes) or "none"
            raise ValueError(f"{unknown[0]!r:.80} is not one of the config's swaying boxes: {known}.")
        self._waiting.append(reading)

    def command(self, time: float) -> Command:
        """What to send now. Call it every `period` seconds; a call before the next is due repeats the last.

        `time` is in seconds, on the clock of the measurements.
        """
        if (time := check_number(time, "time")) < self._time:
            raise ValueError(f"time went back, from {self._time} to {time}. For a new flight, call reset().")
        self._time = time
        if self._last and time < self._due - self.period / 2:
            return self._last
        self._due = (
            max(self._due + self.period, time + 0.75 * self.period) if self._last else time + self.period
        )
        estimator = self._estimator
        estimator.advance(time, [self._waiting.popleft() for _ in range(len(self._waiting))])
        (status, reason), action, arrived = self._status(), estimator.hover, False
        if estimator.pause:
            self._policy_steps = 0
        if status == "flying":
            self.observation, arrived = self._scene.observe(self._policy_steps * self.period)
            try:
                action = self._decide(self.observation.copy())
            except Exception as error:  # the drone is in the air, and needs a command
                status, reason = "failed", f"The policy failed with {type(error).__name__}: {error}"
        if status == "flying":
            # Policies know no time beyond the limit, so a longer flight is to them a series of episodes.
            self._has_flown, self._policy_steps = True, (self._policy_steps + 1) % self._config.max_steps
        else:
            self._policy_steps = 0
        estimator.apply(action)
        heading = heading_of(estimator.rotation)
        values = self.units.to_values(action, heading)
        self._last = Command(time, values, heading, action, status, reason, arrived)
        return self._last

    def override(self, values: Mapping[str, float]) -> None:
        """Say that these values were sent in place of the last command's, so that the filters follow the drone."""
        if not self._last:
            raise ValueError("There is no command to override yet.")
        self._estimator.apply(self.units.to_action(values, self._last.heading))

    def estimate(self, ahead: float = 0.0) -> dict[str, np.ndarray] | None:
        """Both bodies' positions and velocities, `ahead` seconds after the last command if that is held.

        None while the drone or the load is not being measured.
        """
        if not 0.0 <= check_number(ahead, "ahead") <= MAX_TIMEOUT:
            raise ValueError(f"ahead is {ahead:g}, and must be from 0 to {MAX_TIMEOUT:g} s.")
        return self._estimator.bodies(float(ahead)) if self._estimator.running else None

    def diagnostics(self) -> dict[str, float]:
        """How many readings were outliers, and how many too late or early; and the timestamps' error in s."""
        return {name: getattr(self._estimator, name) for name in ("outliers", "discarded", "jitter")}

    def _status(self) -> tuple[Status, str]:
        estimator, was_stale = self._estimator, self._last and self._last.status == "stale"
        problem = estimator.problem()
        if not problem and (was_stale or estimator.pause) and not estimator.settled:
            problem = "The filters have started again, and the velocities are not known yet."
        if problem and estimator.pause:
            problem += f" The last command was {estimator.pause:.3g} s ago. Are the times in seconds?"
        if problem:
            return "stale" if self._has_flown else "waiting", problem
        if not self._scene.has_goal:
            call = "reset(seed)" if draws_its_scene(self._env.task, self._config) else "set_goal"
            return "waiting", f"There is no goal. Call {call}."
        return "flying", ""

    def _decide(self, observation: np.ndarray) -> np.ndarray:
        if start := self._policy_steps == 0:
            self.policy.reset()
            self._policy_state = None
        answer = self.policy.predict(observation, self._policy_state, np.array([start]), deterministic=True)
        given, self._policy_state = checked_answer(answer)
        action, names = as_numbers(given, "The action"), self.units.names
        if action.shape != (len(names),) or not np.isfinite(action).all():
            raise ValueError(f"The action must be finite numbers for {', '.join(names)}, not {given!r:.80}.")
        return action.astype(float).clip(-1, 1)

    def _warm_up(self) -> None:
        """Decide once on the ground, so that what loads lazily does, and an unfit policy raises its error here."""
        self.reset()
        quad = np.array(self._config.start.low)
        load = quad - (0, 0, self._config.vehicle.cable_length)
        self._estimator.advance(0.0, [check_reading(0.0, quad, (0, 0, 0), load, None, None)])
        with expose(self._env, self._env.simulator) as view:
            try:
                self._decide(self._scene.observe(0.0)[0])
            finally:  # the reading itself fails if the environment was never reset
                if view.privileged:
                    raise ConfigError(PRIVILEGED)
