"""What flies while the policy does not: it brakes, holds its place, and steps aside for people.

A linear-quadratic regulator holds a setpoint. At each command its flights to a few dozen other setpoints are
predicted, and the setpoint moves if the present one would bring the drone or the load too near to anything, or
break the limit on their speed near people. Above a load that rests, the drone only hovers.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.pilot.estimator import Belief
from mavp_gym.pilot.site import Site
from mavp_gym.vehicles.attitude import LIFT
from mavp_gym.vehicles.hover import LinearModel
from mavp_gym.world.shapes import extents

# The regulator's weights on squared errors in SI units, against 1 for a squared action.
POSITION_WEIGHTS = 6.0, 6.0, 10.0
VELOCITY_WEIGHT = 2.0
SWING_WEIGHT = 2.0
SWING_RATE_WEIGHT = 0.5
TILT_WEIGHT = 1.0
REGULATOR_HORIZON = 6.0  # s. It is finite because a cable's length, for one, cannot be controlled.
HORIZON = 2.0  # s of a predicted flight
SPACING = 0.1  # s between the points of it that are judged
DISCOUNT_TIME = 1.0  # s
SOON = 1.2  # s
BRAKING_TIME = 0.4  # s at the first velocity, to the first setpoint
RADII = 0.25, 0.6, 1.2  # m from the drone to the rings of other setpoints
DIRECTIONS = 12  # on each ring
CLIMB = 0.25  # m to the setpoints above and below
MARGIN = 0.2  # m of clearance that are wanted
BLIND = 0.2  # s without a reading of the drone, from when none is counted on
BLIND_DRIFT = 0.3  # m/s by which its prediction may then be wrong
LARGEST_DRIFT = 1.0  # m
SPEED_MARGIN = 0.15  # m/s that are wanted below the speed limit
# Against 1 for a squared metre of margin that is lacking:
CONTACT_WEIGHT = 30.0  # for each metre by which half the margin is lacking
SPEEDING_WEIGHT = 10.0  # for each m/s of SPEED_MARGIN that is
MOVE_WEIGHT = 0.05  # for each metre that the setpoint moves
NEAREST = 8  # obstacles
SLACK_HOVER = 0.9  # of the cable's length, at most, above a load that rests


class _Manners(NamedTuple):
    """What is expected of people."""

    margin: float  # m that are wanted beyond their keep-out zones
    drift: float  # m/s by which their prediction may be wrong
    walking_time: float  # s for which they walk straight on


HEEDLESS = _Manners(0.45, 0.2, math.inf)
# Those who stop short of a drone are safer beside one that stands still than beside one that dodges.
REACTIVE = _Manners(0.15, 0.0, 0.5)


def _regulator(model: LinearModel, period: float) -> np.ndarray:
    out = model.outputs
    errors = np.vstack(
        [
            np.sqrt(POSITION_WEIGHTS)[:, None] * out["quad_position"],
            math.sqrt(VELOCITY_WEIGHT) * out["quad_velocity"],
            math.sqrt(SWING_WEIGHT) * (out["load_position"] - out["quad_position"]),
            math.sqrt(SWING_RATE_WEIGHT) * (out["load_velocity"] - out["quad_velocity"]),
            math.sqrt(TILT_WEIGHT) * out["thrust_axis"],
        ]
    )
    a, b = model.a, model.b
    cost = value = errors.T @ errors
    for _ in range(math.ceil(REGULATOR_HORIZON / period)):
        gain = np.linalg.solve(np.eye(b.shape[1]) + b.T @ value @ b, b.T @ value @ a)
        closed = a - b @ gain
        value = cost + gain.T @ gain + closed.T @ value @ closed
    return gain


def _offsets() -> np.ndarray:
    angles = np.linspace(0, math.tau, DIRECTIONS, endpoint=False)
    ring = np.c_[np.cos(angles), np.sin(angles), np.zeros(DIRECTIONS)]
    return np.vstack([np.zeros(3), *(radius * ring for radius in RADII)])


class Fallback:
    """Call `release` when something else flies, so that it next brakes to a new place."""

    def __init__(self, model: LinearModel, config: EnvConfig, site: Site) -> None:
        self._model = model
        self._site = site
        self._manners = REACTIVE if config.people.reactive else HEEDLESS
        self._speed_limit = config.speed_limit
        self._gain = _regulator(model, config.control_period)
        self._offsets = _offsets()
        self._stride = max(round(SPACING / config.control_period), 1)
        spacing = self._stride * config.control_period
        self._times = spacing * np.arange(1, math.ceil(HORIZON / spacing) + 1)
        self._discounts = spacing * np.exp(-self._times / DISCOUNT_TIME)
        # The deviation and the action that cancel a disturbance, with the drone in its place.
        size, n_actions = model.b.shape
        pinned = np.c_[model.outputs["quad_position"], np.zeros((3, n_actions))]
        balance = np.vstack([np.c_[model.a - np.eye(size), model.b], pinned])
        self._trim = -np.linalg.pinv(balance, 1e-6)[:, :size]
        self._bodies = np.vstack([model.outputs["quad_position"], model.outputs["load_position"]])
        quad = config.largest("quad_radius")
        load = config.largest("load_radius")
        # Half the size of the drone, of the middle of the cable and of the load.
        self._hulls = np.array([(quad, quad, config.largest("quad_half_height")), (0, 0, 0), (load,) * 3])
        self._keep_out = config.keep_out or 0.0
        self.release()

    def release(self) -> None:
        self._setpoint: np.ndarray | None = None
        self._evading = False

    def act(
        self, belief: Belief, hover: np.ndarray, obstacles: np.ndarray, lag: float, blind: float
    ) -> np.ndarray:
        """The action.

        Args:
            belief: For the time at which the action takes effect.
            hover: The action that hovers in still air.
            obstacles: Records of OBSTACLE, as they are now.
            lag: Seconds from now until that time.
            blind: Seconds for which the drone has not been measured.
        """
        model = self._model
        bodies = belief.bodies
        quad = bodies["quad_position"]
        lean, push = np.split(self._trim @ model.disturbance(belief.wind), [len(belief.state)])
        deviation = belief.state - model.rest(quad, math.dist(quad, bodies["load_position"])) - lean
        trim = hover + push
        if belief.load_rests:
            return np.clip(trim - self._gain @ self._error_above_load(belief, deviation), -1, 1)
        if self._setpoint is None:
            self._setpoint = quad + BRAKING_TIME * bodies["quad_velocity"] * (1, 1, 0)
        setpoints = np.vstack([quad + self._offsets, self._setpoint + np.outer((1, -1, 0), (0, 0, CLIMB))])
        setpoints[: len(self._offsets), 2] = self._setpoint[2]
        errors = deviation + (quad - setpoints) @ model.translation.T
        moves = self._predict(errors, trim)
        paths = moves + np.array([quad, bodies["load_position"]])
        steps = np.diff(moves, axis=0, prepend=0.0)
        speeds = np.linalg.norm(steps, axis=-1).max(axis=-1) / self._times[0]  # of the faster body
        costs, to_people = self._risks(paths, speeds, obstacles, lag, blind)
        costs += MOVE_WEIGHT * np.linalg.norm(setpoints - self._setpoint, axis=1)
        best = np.argmin(costs)
        self._setpoint = setpoints[best]
        self._evading = bool(to_people[best] < self._manners.margin)
        return np.clip(trim - self._gain @ errors[best], -1, 1)

    def clearance(self, belief: Belief, obstacles: np.ndarray) -> float:
        """From the vehicle to the nearest wall or obstacle, in m."""
        place = np.array([[[belief.bodies["quad_position"], belief.bodies["load_position"]]]])
        gaps = [gap.item() for _, gap in self._clearances(place, obstacles, np.zeros(1))]
        del gaps[2]  # the floor and the ceiling
        return min(gaps)

    def is_approached(self, belief: Belief, obstacles: np.ndarray) -> bool:
        """Whether a person would soon come near, if the vehicle went straight on."""
        times = self._times[self._times <= SOON]
        bodies = belief.bodies
        place = np.array([bodies["quad_position"], bodies["load_position"]])
        path = place + times[:, None, None, None] * bodies["quad_velocity"]
        gaps = self._clearances(path, obstacles, times)
        return any(is_person and gap.min() < MARGIN for is_person, gap in gaps)

    def is_evading(self) -> bool:
        """Whether, by the last prediction, a person is about to come near."""
        return self._evading

    def _error_above_load(self, belief: Belief, deviation: np.ndarray) -> np.ndarray:
        """For the regulator, of a drone that is to keep its cable slack. A resting load neither swings nor weighs."""
        layout = self._model.layout
        quad = belief.bodies["quad_position"]
        load = belief.bodies["load_position"]
        highest = load[2] + SLACK_HOVER * belief.state[layout["cable_length"]].item()
        height = quad[2] if self._setpoint is None else self._setpoint[2]
        self._setpoint = np.r_[load[:2], min(height, highest)]
        self._evading = False
        error = deviation.copy()
        error[layout["load_position"]] = error[layout["quad_position"]]
        error[layout["load_velocity"]] = error[layout["quad_velocity"]]
        error[layout["autopilot"].start + LIFT] = 0.0
        return error + self._model.translation @ (quad - self._setpoint)

    def _predict(self, errors: np.ndarray, trim: np.ndarray) -> np.ndarray:
        """How far the drone and the load move, with the axes time, setpoint, body and direction."""
        a, b = self._model.a.T, self._model.b.T
        feedback = -self._gain.T
        low, high = -1 - trim, 1 - trim
        states = np.empty((len(self._times), *errors.shape))
        now = errors
        for state in states:
            for _ in range(self._stride):
                now = now @ a + np.minimum(np.maximum(now @ feedback, low), high) @ b
            state[:] = now
        return ((states - errors) @ self._bodies.T).reshape(*states.shape[:2], 2, 3)

    def _risks(
        self, paths: np.ndarray, speeds: np.ndarray, obstacles: np.ndarray, lag: float, blind: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each setpoint, a cost and the least distance from people soon."""
        unmeasured = blind + self._times[:, None] if blind > BLIND else np.array(blind)
        drift = np.minimum(BLIND_DRIFT * unmeasured, LARGEST_DRIFT)  # m, from its estimate
        risks = np.zeros(paths.shape[:2])
        to_people = np.full(paths.shape[1], math.inf)
        for is_person, clearance in self._clearances(paths, obstacles, lag + self._times):
            margin = (
                self._manners.margin + self._manners.drift * self._times[:, None] if is_person else MARGIN
            )
            risks += np.maximum(margin + drift - clearance, 0) ** 2
            risks += CONTACT_WEIGHT * np.maximum(MARGIN / 2 - clearance, 0)
            if is_person:
                to_people = np.minimum(to_people, clearance[self._times <= SOON].min(axis=0))
            if is_person and (limit := self._speed_limit):
                allowed = limit.base + limit.per_metre * np.maximum(clearance + self._keep_out, 0)
                risks += SPEEDING_WEIGHT * np.maximum(speeds + SPEED_MARGIN - allowed, 0)
        return self._discounts @ risks, to_people

    def _clearances(
        self, paths: np.ndarray, obstacles: np.ndarray, times: np.ndarray
    ) -> Iterator[tuple[bool, np.ndarray]]:
        """For each pair of sides of the room and each near obstacle, whether it is a person, and how far the
        vehicle is from it at each time and for each setpoint."""
        quad, load = paths.transpose(2, 3, 0, 1)
        points = np.stack([quad, (quad + load) / 2, load], axis=1)  # direction, part, time and setpoint
        hulls = self._hulls.T[:, :, None, None]
        for axis, half in enumerate(self._site.room / 2):
            middle = half if axis == 2 else 0.0
            yield False, (half - hulls[axis] - np.abs(points[axis] - middle)).min(axis=0)
        halves = extents(obstacles)
        distances = (np.abs(obstacles["position"] - paths[0, 0, 0]) - halves)[:, :2].max(axis=1)
        for j in np.argsort(distances)[:NEAREST]:
            obstacle = obstacles[j]
            moving = np.minimum(times, self._manners.walking_time) if obstacle["person"] else times
            centres = obstacle["position"][:, None] + np.outer(obstacle["velocity"], moving)
            x, y, z = points - centres[:, None, :, None]
            across = _distance_from_above(obstacle, x, y) - hulls[0]
            if obstacle["person"]:  # who is avoided at any height
                yield True, across.min(axis=0) - self._keep_out
            else:
                yield False, np.maximum(across, np.abs(z) - halves[j, 2] - hulls[2]).min(axis=0)


def _distance_from_above(obstacle: np.void, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of places relative to its centre. Unlike the simulator's, it falls below zero inside, to show the way out."""
    if obstacle["sine"]:
        cosine, sine = obstacle["cosine"], obstacle["sine"]
        x, y = cosine * x + sine * y, cosine * y - sine * x
    along = np.abs(x) - obstacle["half"][0]
    across = np.abs(y) - obstacle["half"][1]
    to_box = np.where(np.minimum(along, across) > 0, np.sqrt(along**2 + across**2), np.maximum(along, across))
    return to_box - obstacle["girth"] - obstacle["radius"]
