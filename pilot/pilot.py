"""A policy with all that it needs to fly from raw measurements."""

import collections
import math
import os
from collections.abc import Hashable, Mapping
from typing import Any, get_args

import casadi as ca
import numpy as np

from mavp_gym.agents.policies.loading import load_policy
from mavp_gym.envs.access import expose
from mavp_gym.envs.unwrapping import env_name, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.pilot.assumptions import in_the_field, with_thrust_limit
from mavp_gym.pilot.clock import Clock
from mavp_gym.pilot.commands import Command, Status, Units, heading_of
from mavp_gym.pilot.estimator import Estimator, cable_limits
from mavp_gym.pilot.fallback import Fallback
from mavp_gym.pilot.liveness import Dither
from mavp_gym.pilot.markers import LOAD, QUAD, ROTATION
from mavp_gym.pilot.monitor import Monitor
from mavp_gym.pilot.observing import Scene, draw, draws_its_scene, survey
from mavp_gym.pilot.overload import Overload
from mavp_gym.pilot.readings import Reading, check_number, check_reading
from mavp_gym.pilot.resting import RestingLoad
from mavp_gym.pilot.screening import Check, Phase, Screen
from mavp_gym.pilot.site import Site
from mavp_gym.pilot.soft_start import SoftStart
from mavp_gym.pilot.tracking import Tracker
from mavp_gym.policy import Policy, as_policy, checked_answer
from mavp_gym.sensing.mocap import build_mocap
from mavp_gym.sim.options import as_numbers
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.geometry import Airframe
from mavp_gym.vehicles.hover import LinearModel

MAX_WAITING = 4096  # readings between two commands; beyond that the oldest are dropped
MAX_TIMEOUT = 5.0  # s
RADII = 0.01, 2.0  # m, between which a person's must be
SHORT_WAIT = 0.25  # s, beyond which the filters may have learnt from commands that were not sent
COASTING = 0.7  # s for which the soft start's level drone must stay clear
LONGEST_EVASION = 1.5  # s after stale data, for which the fallback may go on
POLICY_FAILED = "The policy failed"
PRIVILEGED = "This policy reads the simulator's true state, which a real drone does not have."


def _unmeasured(task: Task) -> str | None:
    """What the task's observation needs besides the poses of the drone and the load."""
    vehicle = task.vehicle()
    if sum(isinstance(part, Airframe) for part in vehicle.symbolic_geometry[2].values()) > 1:
        return "has several drones"
    x = vehicle.state.split(vehicle.state.symbol("x"))
    p = vehicle.params.split(vehicle.params.symbol("p"))
    bodies = vehicle.bodies(x, p)
    if task.estimator() is not build_mocap(task.vehicle):
        return "has a sensor of its own in place of motion capture"
    if not ca.is_equal(bodies["cable_end"], bodies["load_position"], 10):
        return "lets go of its load, so the cable's end would have to be measured too"
    return None


def _checked(policy: Any) -> Policy:
    if not callable(getattr(policy, "predict", None)):
        raise TypeError(f"policy must be a policy's name or have a predict method, not {policy!r:.80}.")
    if getattr(policy, "privileged", False) or hasattr(policy, "attach"):
        raise ConfigError(PRIVILEGED)
    return as_policy(policy)


class Pilot:
    """Flies a policy from timestamped measurements. It has not flown a real drone: see docs/pilot.md.

    `measure` may be called from any thread, and the other methods from one.

    Args:
        env: It supplies the config, and is never stepped. If its sensing is exact, `conditions="field"` is assumed.
        policy: A policy, or anything that `load_policy` takes.
        stale_after: Seconds without a reading of the drone, after which the fallback flies. The load and the
            people may be missing for twice that.
        forget_after: Seconds for which a person who is no longer measured is taken to walk straight on. They then
            stand there, unless that is outside the room.
        max_thrust: The most that can be commanded, in N, if that is less than the vehicle's. The policy plans
            with it, and a load that leaves no margin is refused.
    """

    def __init__(
        self,
        env: Any,
        policy: Policy | str | os.PathLike[str] = "nmpc",
        stale_after: float = 0.25,
        forget_after: float = 1.0,
        max_thrust: float | None = None,
    ) -> None:
        self._env = base = unwrap(env)
        self.period = base.config.control_period
        if lacking := _unmeasured(base.task):
            raise ConfigError(f"Pilot cannot fly {env_name(base)}, which {lacking}.")
        for name, value in {"stale_after": stale_after, "forget_after": forget_after}.items():
            if not self.period <= check_number(value, name) <= MAX_TIMEOUT:
                raise ConfigError(
                    f"{name} is {value:g}, and must be from {self.period:g} to {MAX_TIMEOUT:g} s."
                )
        real = in_the_field(base)
        limited = real
        if max_thrust is not None:
            limited = with_thrust_limit(real, check_number(max_thrust, "max_thrust"))
        self.config = config = limited.config  # that it flies by
        if isinstance(policy, str | os.PathLike):
            self._policy_env = limited
            self.policy = _checked(load_policy(policy, env if limited is base else limited))
        elif limited is real:
            self._policy_env = base
            self.policy = _checked(policy)
        else:
            vehicle = config.vehicle.model_dump(include={"max_thrust", "max_tilt_deg"})
            raise ConfigError(
                "This policy was made for more thrust than max_thrust. Pass its name, or make it for an "
                f"environment with vehicle={vehicle}."
            )
        kind = base.task.vehicle
        model = LinearModel(kind(), config.vehicle, self.period)
        self.units = Units(kind, config)
        self.cable_limits = cable_limits(kind(), config)
        self.site = Site(config, base.task.load_may_rest)
        self._screen = Screen(self.cable_limits, self.site, float(stale_after))
        self._resting_load = RestingLoad(config, self.site)
        self._tracker = Tracker(config, 2.0 * stale_after, float(forget_after))
        self._estimator = Estimator(base.task, config, self.site, float(stale_after), float(forget_after))
        self._monitor = Monitor(model, config) if self.units.tilts else None
        self._fallback = Fallback(model, config, self.site)
        self._scene = Scene(base.task, config, self._estimator, self.site)
        self._surveyed = survey(base.task, base.config)
        self._waiting = collections.deque[Reading](maxlen=MAX_WAITING)
        self._warm_up()
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget the flight, its clock, its people, any failure and its goal.

        Args:
            seed: With one, the goal, the boxes and any waypoints are those of `env.reset(seed=seed)`. Without one,
                the boxes are at the config's centres, and Courier flies between the config's `start` and `goal`.
        """
        drawn = self._surveyed if seed is None else draw(self._env.task, self._env.config, seed)
        self._waiting.clear()
        for part in (self._screen, self._resting_load, self._tracker, self._estimator, self._monitor):
            if part:
                part.reset()
        self._fallback.release()
        self._scene.reset(drawn)
        self._clock = Clock(self.period)
        self._overload = Overload()
        self._soft_start = SoftStart(self.period)
        self._dither = Dither(self.period, self.units.tilts)
        self.observation: np.ndarray | None = None  # the last that the policy was given
        self._last: Command | None = None
        self._due = -math.inf
        self._has_flown = False
        self._stopped = ""  # why the policy is not to fly again
        self._recovering = -math.inf  # since when the readings have been good again
        self._commands = 0
        self._policy_steps = 0
        self._policy_state = None

    @property
    def has_goal(self) -> bool:
        """Whether `set_goal`, a seed or the config has given it one."""
        return self._scene.has_goal

    def set_goal(self, goal: Any) -> None:
        """As in the environment, it is the load's goal in Delivery, and otherwise the drone's.

        Args:
            goal: In m, of shape (3,).
        """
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

        Positions are in metres, from the middle of the floor and with z up.

        Args:
            time: In s, on the clock that `command` is given.
            drone: Its position, of shape (3,).
            attitude: The drone's roll, pitch and yaw in rad, a rotation matrix from the body to the world, or a SciPy
                `Rotation`.
            load: Its position, of shape (3,).
            people: From any ids to x and y, or to a marker's x, y and z.
            boxes: From the names of the config's swaying boxes to their centres.
        """
        reading = check_reading(time, drone, attitude, load, people, boxes)
        if reading.people and not self._scene.has_people:
            raise ValueError(f"The observation of {env_name(self._env)} has no place for people.")
        if unknown := [name for name in reading.boxes if name not in self._tracker.box_names]:
            known = ", ".join(self._tracker.box_names) or "none"
            raise ValueError(f"{unknown[0]!r:.80} is not one of the config's swaying boxes: {known}.")
        self._waiting.append(reading)

    def set_radius(self, person: Hashable, radius: float) -> None:
        """Give a person a size of their own, until `reset`. Everyone else has the config's `people.size`.

        Args:
            person: Their id, as `measure` is given it.
            radius: Of the upright cylinder that holds them, in m.
        """
        if not self._scene.has_radii:
            raise ValueError(f"In {env_name(self._env)} all people have one size, which is people.size.")
        if not RADII[0] <= check_number(radius, "radius") <= RADII[1]:
            raise ValueError(f"radius is {radius:g}, and must be from {RADII[0]:g} to {RADII[1]:g} m.")
        self._tracker.radii[person] = float(radius)

    def forget(self, person: Hashable) -> None:
        """Say that a person has left, though they vanished inside the room.

        Args:
            person: Their id, as `measure` was given it.
        """
        self._tracker.forget(person)

    def stop(self, reason: str = "It was told to stop.") -> None:
        """The fallback brakes and holds from now until `reset`, with the status "failed" and this reason.

        Args:
            reason: The text of each later `Command.reason`.
        """
        self._stopped = self._stopped or reason

    def check(self, time: float, phase: Phase = "hanging") -> Check:
        """The check before flight, for the time in which something else flies the drone, or nothing does.

        Args:
            time: In s, on the clock of the measurements.
            phase: "resting" while both bodies are on the floor, "lifting" during the take-off, and then "hanging".
                In Courier they may rest on furniture, and the load may still rest below the hovering drone.
        """
        if phase not in get_args(Phase):
            raise ValueError(f"phase is {phase!r:.80}, and must be one of {', '.join(get_args(Phase))}.")
        now = self._clock.tick(check_number(time, "time"))
        self._tracker.take(self._take_readings(now), self._screen.is_exact())
        found = self._screen.check(phase)
        problem = str(found) if found else self._missing_attitude() or self._tracker.problem(now, False)
        if self._stopped and phase != "lifting":
            problem = f"The pilot has stopped, so call reset. Its reason was: {self._stopped}"
        elif problem:
            problem += self._clock_advice()
        else:
            problem = self._missing_goal()
        people = np.reshape(self._tracker.positions(), (-1, 3))[:, :2]
        return Check(problem, self._screen.position(QUAD), people, self._screen.position(LOAD))

    def command(self, time: float) -> Command:
        """What to send now. Call it every `period` seconds; a call before the next is due repeats the last.

        Args:
            time: In s, on the clock of the measurements. If that clock is set back, the flight goes on.
        """
        time = check_number(time, "time")
        now = self._clock.tick(time)
        if self._last and now < self._due - self.period / 2:
            return self._last
        if self._last:
            self._due = max(self._due + self.period, now + 0.75 * self.period)
        else:
            self._due = now + self.period
        self._update(now)
        status, reason = self._status(now)
        arrived = False
        if status == "flying":
            self._take_over()
            self.observation, arrived = self._scene.observe(self._policy_steps * self.period)
            try:
                action = self._eased(self._decide(self.observation.copy()), now)
            except Exception as error:  # the drone is in the air, and needs a command
                status = "failed"
                reason = f"{POLICY_FAILED} with {type(error).__name__}: {error}"
        if status == "flying":
            self._has_flown = True
            # Policies know no time beyond the limit, so a longer flight is to them a series of episodes.
            self._policy_steps = (self._policy_steps + 1) % self.config.max_steps
            self._fallback.release()
        else:
            self._policy_steps = 0
            action = self._fall_back()
        action = self._dither.add(action, self._screen.repeated())
        heading = self._monitor.heading if self._monitor else heading_of(self._estimator.rotation)
        values = self.units.to_values(action, heading, self._mirrored)
        self._apply(action, values)
        self._commands += 1
        self._last = Command(time, values, heading, action, status, reason, arrived)
        return self._last

    def override(self, values: Mapping[str, float]) -> None:
        """Say that these values were sent in place of the last command's, so that the filters follow the drone.

        Args:
            values: In SI units, with the keys of `Command.values`.
        """
        if not self._last:
            raise ValueError("There is no command to override yet.")
        self._apply(self.units.to_action(values, self._last.heading, self._mirrored), values)

    def estimate(self, ahead: float = 0.0) -> dict[str, np.ndarray] | None:
        """Both bodies' positions (m) and velocities (m/s). None while the drone or the load is not being measured.

        Args:
            ahead: The time after the last command for which to predict them, in s. That command is taken to be held.
        """
        if not 0.0 <= check_number(ahead, "ahead") <= MAX_TIMEOUT:
            raise ValueError(f"ahead is {ahead:g}, and must be from 0 to {MAX_TIMEOUT:g} s.")
        if not self._estimator.running or {QUAD, LOAD} & set(self._estimator.lost()):
            return None
        return self._estimator.predict(float(ahead)).bodies

    def diagnostics(self) -> dict[str, float]:
        """How many readings were `outliers`, and how many `discarded` as too late or early; the timestamps'
        `jitter` in s; and the `heading_error` in rad, by which the measured yaw was found to be too large."""
        monitor = self._monitor
        return {
            "outliers": self._estimator.outliers + (monitor.jumps if monitor else 0),
            "discarded": self._screen.discarded,
            "jitter": self._estimator.jitter,
            "heading_error": monitor.heading_error if monitor else 0.0,
        }

    @property
    def _mirrored(self) -> bool:
        return bool(self._monitor and self._monitor.alignment.mirrored)

    def _take_readings(self, now: float) -> list[Reading]:
        readings = [self._waiting.popleft() for _ in range(len(self._waiting))]
        return self._screen.take(self._clock.restamp(readings), now)

    def _update(self, now: float) -> None:
        """From the new readings to the estimate, the obstacles and the monitor's verdict."""
        estimator = self._estimator
        monitor = self._monitor
        readings = self._take_readings(now)
        sightings = self._tracker.take(readings, self._screen.is_exact())
        lost = estimator.lost(readings[-1].time if readings else now)
        if monitor and monitor.problem:  # it withholds the attitude itself
            lost = [part for part in lost if part != ROTATION]
        readings = self._screen.admit(readings, lost, self._has_flown)
        readings = self._resting_load.correct(readings, self._has_flown)
        estimator.advance(now, monitor.correct(readings) if monitor else readings, sightings)
        self._scene.move(self._tracker.predict(estimator.memory["tracks"][0], now))
        correction = monitor.watch(estimator) if monitor else None
        if correction and self._has_flown:
            estimator.revise(correction)
        elif correction:  # which may only show that the commands are not sent yet
            estimator.restart()
        if estimator.pause:
            self._policy_steps = 0
        if monitor and monitor.problem and self._has_flown:
            self.stop(monitor.problem)
        elif monitor and monitor.problem:
            monitor.begin()
        if self._has_flown and (problem := self._overload.problem(estimator)):
            self.stop(problem)

    def _status(self, now: float) -> tuple[Status, str]:
        if self._stopped:
            return "failed", self._stopped
        estimator = self._estimator
        problem = estimator.problem()
        if problem and self._screen.problem and self._screen.has(QUAD):
            problem = str(self._screen.problem)
        problem = problem or self._tracker.problem(now, self._has_flown)
        was_stale = self._last and self._last.status == "stale"
        if not problem and (was_stale or estimator.pause) and not estimator.settled:
            problem = "The filters have started again, and the velocities are not known yet."
        if problem:
            self._recovering = now
        elif was_stale and self._fallback.is_evading() and now - self._recovering < LONGEST_EVASION:
            # A policy that has just started knows little of the people and the wind.
            problem = "The readings are back, and the drone is letting a person pass."
        if problem and estimator.pause:
            problem += f" The last command was {estimator.pause:.3g} s ago. Are the times in seconds?"
        if problem:
            return "stale" if self._has_flown else "waiting", problem + self._clock_advice()
        problem = self._missing_goal()
        return "waiting" if problem else "flying", problem

    def _missing_attitude(self) -> str:
        return "" if self._screen.has(ROTATION) else "There is no reading of the drone's attitude."

    def _missing_goal(self) -> str:
        if self._scene.has_goal:
            return ""
        call = "reset(seed)" if draws_its_scene(self._env.task, self.config) else "set_goal"
        return f"There is no goal. Call {call}."

    def _clock_advice(self) -> str:
        if (error := self._screen.clock_error) is None:
            return ""
        side = "ahead of" if error > 0 else "behind"
        return (
            f" Timestamps are {abs(error):.3g} s {side} the time of the command. Use one clock, in seconds."
        )

    def _fall_back(self) -> np.ndarray:
        estimator = self._estimator
        hover = estimator.hover.clip(-1, 1)
        if not estimator.running:
            return hover
        estimator.apply(self._last.action if self._last else hover)
        belief = estimator.predict(estimator.lag)
        if not np.isfinite(belief.state).all():
            return hover
        hover = estimator.hover_with(belief.load_rests).clip(-1, 1)
        blind = estimator.ages()[QUAD]
        return self._fallback.act(belief, hover, self._scene.obstacles(), estimator.lag, blind)

    def _take_over(self) -> None:
        """While it waited, its commands may or may not have been sent, so it can have learnt nothing from them."""
        if self._has_flown or self._commands * self.period < SHORT_WAIT:
            return
        self._estimator.restart()
        if self._monitor:
            self._monitor.begin()

    def _eased(self, action: np.ndarray, now: float) -> np.ndarray:
        if not self._monitor or self._monitor.confirmed or self._soft_start.has_ended(now):
            return action
        estimator = self._estimator
        obstacles = self._scene.obstacles()
        belief = estimator.predict(0.0)
        if self._fallback.is_approached(belief, obstacles):
            return action
        if self._soft_start.precedes_the_effect(now, self.config.lag):
            estimator.apply(np.r_[0.0, 0.0, estimator.hover[2:].clip(-1, 1)])
            if self._fallback.clearance(estimator.predict(COASTING), obstacles) < 0:
                self._soft_start.end()  # the wind leaves no time to wait
        return self._soft_start.limit(action, now, self._fallback.clearance(belief, obstacles))

    def _apply(self, action: np.ndarray, values: Mapping[str, float]) -> None:
        self._estimator.apply(action)
        if self._monitor:
            self._monitor.apply(values)

    def _decide(self, observation: np.ndarray) -> np.ndarray:
        if start := self._policy_steps == 0:
            self.policy.reset()
            self._policy_state = None
        answer = self.policy.predict(observation, self._policy_state, np.array([start]), deterministic=True)
        given, self._policy_state = checked_answer(answer)
        action = as_numbers(given, "The action")
        names = self.units.names
        if action.shape != (len(names),) or not np.isfinite(action).all():
            raise ValueError(f"The action must be finite numbers for {', '.join(names)}, not {given!r:.80}.")
        return action.astype(float).clip(-1, 1)

    def _warm_up(self) -> None:
        """Decide once on the ground, so that what loads lazily does, and an unfit policy raises its error here."""
        self.reset(0 if self.site.load_may_rest and not self._surveyed else None)
        if self.site.pick_up is None:
            quad = np.array(self.config.start.low)
            load = quad - (0, 0, self.config.vehicle.cable_length)
        else:
            load = self.site.pick_up
            quad = np.add(load, (0, 0, self.config.smallest("cable_length")))
        self._estimator.advance(0.0, [check_reading(0.0, quad, (0, 0, 0), load, None, None)], [])
        with expose(self._policy_env, self._policy_env.simulator) as view:
            try:
                self._decide(self._scene.observe(0.0)[0])
            finally:  # the reading itself fails if the environment was never reset
                if view.privileged:
                    raise ConfigError(PRIVILEGED)
