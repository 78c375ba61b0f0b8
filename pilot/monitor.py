"""The monitor in flight: whether a drone that is commanded in pitch and roll moves as it is told.

It asks whether the measured tilt follows the commands, and whether the acceleration follows that tilt. An answer
that is turned about the vertical is an error of heading, and is compensated. Anything else is a `problem`, after
which the attitude is ignored, and the acceleration is compared with the commands directly.

It reads raw measurements, since the filters would explain a disagreement away as wind. Horizontal vectors are
complex numbers, and a tilt is the horizontal part of the thrust axis.
"""

import cmath
import collections
import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.pilot.alignment import Alignment, Fit, align, wrap
from mavp_gym.pilot.correction import Correction, level_rotation
from mavp_gym.pilot.estimator import Estimator
from mavp_gym.pilot.markers import QUAD
from mavp_gym.pilot.readings import NO_POSITION, NO_ROTATION, Reading
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.hover import LinearModel

SAMPLING = 0.04  # s between samples, at least
LONGEST_GAP = 0.3  # s between them, at most
TILT_SAMPLES = 14  # in which the tilt is compared with the commands
MOTION_SAMPLES = 24  # in which the acceleration is compared with the tilt
LEAST_SAMPLES = 4
LONGEST_WINDOW = 1.3  # s of samples, which only those of a slow feed would exceed
RECOVERY = 0.25  # s after a gap, in which the filters' cable and climb still settle
LEVEL = 0.1  # rad
TAKE_OVER = 0.5  # s for which a drone that was not level still follows earlier commands
STRAY = 2.0  # m from the estimate, beyond which a reading is not of the drone
LAGS = np.arange(0, 0.26, 0.025)  # s, all of which are tried
# Standard deviations of what the comparisons leave out.
TILT_NOISE = 0.015  # rad
TILT_BIAS = 0.04  # rad, of markers that are not level
POSITION_NOISE = 0.001  # m, of one reading, unless the config's is more
LEAST_NOISE = 0.3  # the share of its variance that remains in the median of many readings
ACCELERATION_NOISE = 0.08  # m/s^2 per root hertz
ACCELERATION_BIAS = 0.6  # m/s^2, as from wind
LOAD_SHARE_ERROR = 0.5  # of the load's share of the mass
TOLERANCE = math.radians(15)  # of the heading
FINE_TOLERANCE = math.radians(5)  # after a first compensation
# In the units of `Fit.evidence`. Real flights reach 3.5 and 1.5 without an error.
TILT_EVIDENCE = 10.0
MOTION_EVIDENCE = 4.0
CERTAINTY = 2.0
FIRST_EVIDENCE = 3.0  # for the motion until it is confirmed, since an error is far likelier at the start
MISFIT = 5.0  # in the units of `Fit.misfit`
PERSISTENCE = 0.4  # s for which it must last
MOST_TURNS = 4  # so many compensations are not of one error,
TURNS_TIME = 5.0  # s, if they come within this time
YAW_JUMP = 0.25  # rad, beyond which a drone that holds its heading did not turn
YAW_RATE = 2.0  # rad/s at which that angle grows between two readings


class _Sample(NamedTuple):
    time: float
    position: complex
    cable: complex  # from the drone to the load
    tilt: complex
    heading: float
    climb: float  # m/s
    variance: float  # m^2, of the position


def _median(values: list[complex]) -> complex:
    return complex(statistics.median(z.real for z in values), statistics.median(z.imag for z in values))


def _integral(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    areas = np.zeros_like(values)
    areas[..., 1:] = (values[..., 1:] + values[..., :-1]) * (np.diff(times) / 2)
    return areas.cumsum(axis=-1)


class Monitor:
    """For each command, call `correct`, `watch` and `apply`."""

    def __init__(self, model: LinearModel, config: EnvConfig) -> None:
        self._period = config.control_period
        vehicle = config.vehicle
        self._load_share = vehicle.load_mass / (vehicle.load_mass + vehicle.quad_mass)
        self._drag = vehicle.quad_drag / (vehicle.load_mass + vehicle.quad_mass)
        self._max_tilt = math.radians(getattr(vehicle, "max_tilt_deg", 1.0))
        self._variance = max(POSITION_NOISE, config.noise.position) ** 2
        self._model = model
        self._tilt_of_state = model.outputs["thrust_axis"][0] + 1j * model.outputs["thrust_axis"][1]
        self.reset()

    def reset(self) -> None:
        self.jumps = 0  # of the measured yaw
        self._jumped = 0.0  # their sum
        self._jump_time = -math.inf  # of the last
        self._yaw: tuple[float, float] | None = None  # the last reading's time and yaw
        self._heading = 0.0  # the measured yaw, without its jumps
        self._state = np.zeros(len(self._model.a))
        self._response = collections.deque[tuple[float, complex]](maxlen=math.ceil(2 / self._period))
        self._action = np.zeros(self._model.b.shape[1])
        self._positions: list[tuple[float, complex]] = []
        self._tilts: list[complex] = []
        self._last_position = NO_POSITION  # repeats are no measurements
        self._last_rotation = NO_ROTATION
        self.begin()

    def begin(self) -> None:
        """Forget all conclusions, since the commands until now may not have been sent."""
        self.problem = ""
        self.alignment = Alignment()  # of the motion, to what the commands mean at the measured heading
        self.confirmed = False  # that the drone goes about where it is sent
        self._tilt_turn = 0.0  # rad, from the measured tilt to the true one
        self._tolerance = TOLERANCE
        self._jumped_before = self._jumped  # when the samples began
        self._heading_is_known = False  # from before a jump, which may have turned the measured tilt
        self._onset = -math.inf  # of any error that has yet to be found
        self._commanded_since = math.inf
        self._was_level = True  # at every sample since then
        self._recovered = -math.inf  # when the last gap in the readings is got over
        self._samples = collections.deque[_Sample](maxlen=MOTION_SAMPLES)
        self._turns = collections.deque([-math.inf] * MOST_TURNS, MOST_TURNS)  # the times of compensations
        self._agreed = -math.inf  # when the comparisons last fitted

    @property
    def heading(self) -> float:
        """At which the drone takes its pitch and roll."""
        return wrap(self._heading + self.alignment.angle)

    @property
    def heading_error(self) -> float:
        """By which the measured yaw exceeds `heading`."""
        return wrap(self._jumped - self.alignment.angle)

    def correct(self, readings: list[Reading]) -> list[Reading]:
        """The readings, in order of time, with attitudes that have the true tilt and no yaw."""
        corrected = []
        for reading in readings:
            if reading.quad is not NO_POSITION and reading.quad != self._last_position:
                self._last_position = reading.quad
                self._positions.append((reading.time, complex(*reading.quad[:2])))
            rotation = NO_ROTATION
            if reading.rotation is not NO_ROTATION and not self.problem:
                xx, _, x, yx, _, y, _, _, up = reading.rotation
                self._follow_yaw(reading.time, math.atan2(yx, xx))
                if reading.rotation != self._last_rotation:
                    self._tilts.append(complex(x, y))
                self._last_rotation = reading.rotation
                rotation = level_rotation(complex(x, y) * cmath.rect(1, self._tilt_turn), up)
            corrected.append(reading._replace(rotation=rotation))
        return corrected

    def watch(self, estimator: Estimator) -> Correction | None:
        """Compare the latest motion with the commands, and return any change of the compensation."""
        now = estimator.time
        self._respond(now)
        if estimator.pause or self._commanded_since == math.inf:
            self._commanded_since = now
            self._was_level = True
        # A marker that has jumped away says nothing of the motion.
        taken = now - estimator.ages()[QUAD] + 1e-6
        x, y, _ = estimator.position
        self._positions = [
            (time, position)
            for time, position in self._positions
            if self._commanded_since <= time <= taken
            and math.hypot(position.real - x, position.imag - y) < STRAY
        ]
        if not self._add_sample(now, complex(*estimator.cable[:2]), estimator.velocity[2]):
            return None
        alignment = self.alignment
        heading = self.heading
        tilt_turn = self._tilt_turn
        problem = self.problem
        columns = map(np.array, zip(*self._samples, strict=True))
        times, positions, cables, tilts, headings, climbs, variances = columns
        commanded = self._commanded(times, headings)
        # Per unit of mass. A tilt pushes less while the drone drops.
        thrusts = np.clip(GRAVITY + np.gradient(climbs, times), 0.3 * GRAVITY, 1.7 * GRAVITY)
        whiten, motion = self._motion(times, positions, variances, cables, estimator.jitter)

        def explain_motion(tilts: np.ndarray, assumed: Alignment) -> Fit:
            moves = _integral(_integral(thrusts * tilts, times), times)
            return align(moves @ whiten.T, motion, assumed, self._tolerance)

        has_tilt = ~np.isnan(tilts)
        if self.problem or has_tilt.mean() < 0.7 or not has_tilt[-2:].any():
            self._adopt(explain_motion(commanded, self.alignment))
            self._agreed = now
        else:
            tilts = np.interp(times, times[has_tilt], tilts[has_tilt])
            response = self._explain_tilts(commanded[..., -TILT_SAMPLES:], tilts[-TILT_SAMPLES:])
            acceleration = explain_motion(np.array([[tilts], [tilts.conj()]]), Alignment(self._tilt_turn))
            self._conclude(response, acceleration, now)
        turned = max(
            abs(wrap(self.alignment.angle - alignment.angle)), abs(wrap(self._tilt_turn - tilt_turn))
        )
        if turned > TOLERANCE:
            self.confirmed = True  # it now needs all its tilt
            self._turns.append(now)
        if now - self._turns[0] < TURNS_TIME and not self.problem:
            self.problem = (
                "The drone's heading fits its motion only for moments. Check the order of its quaternion."
            )
        if (self.alignment, self._tilt_turn, self.problem) == (alignment, tilt_turn, problem):
            return None
        return Correction(
            self._onset,
            Alignment(heading, alignment.mirrored),
            Alignment(self.heading, self.alignment.mirrored),
            None if self.problem else self._tilt_turn - tilt_turn,
        )

    def apply(self, values: Mapping[str, float]) -> None:
        """These values are sent from the time of `watch` on."""
        self._action[:2] = values["pitch"] / self._max_tilt, values["roll"] / self._max_tilt

    def _follow_yaw(self, time: float, yaw: float) -> None:
        if self._yaw is None:
            self._heading = yaw
        elif time < self._yaw[0]:
            return
        elif abs(turn := wrap(yaw - self._yaw[1])) <= YAW_JUMP + YAW_RATE * (time - self._yaw[0]):
            self._heading += turn
        else:
            self._jumped += turn
            self._jump_time = time
            self.jumps += 1
        self._yaw = time, yaw

    def _respond(self, now: float) -> None:
        """The tilt that the commands would give without a lag, in the drone's own frame."""
        last = self._response[-1][0] if self._response else now - self._period
        for _ in range(min(max(round((now - last) / self._period), 1), 100)):
            self._state = self._model.a @ self._state + self._model.b @ self._action
        self._response.append((now, complex(self._tilt_of_state @ self._state)))

    def _add_sample(self, now: float, cable: complex, climb: float) -> bool:
        """One of the readings since the last. It returns whether there are enough to compare."""
        samples = self._samples
        if not self._positions:
            self._tilts.clear()
            return False
        time = statistics.median(time for time, _ in self._positions)
        if samples and time < samples[-1].time + SAMPLING / 2:
            return False
        jumped = abs(wrap(self._jumped - self._jumped_before)) > TOLERANCE
        if jumped:
            self._heading_is_known = True
            self._onset = self._jump_time
        if samples and time > samples[-1].time + LONGEST_GAP:
            self._recovered = time + RECOVERY
        if jumped or not samples or time > samples[-1].time + LONGEST_GAP:
            self._jumped_before = self._jumped
            self._agreed = now
            samples.clear()
        tilt = _median(self._tilts) if self._tilts else complex(math.nan)
        position = _median([position for _, position in self._positions])
        variance = self._variance * np.clip(math.pi / 2 / len(self._positions), LEAST_NOISE, 1.0)
        # A drone that is handed over in a manoeuvre goes on with it for a while, under commands that are not known.
        is_ours = time > self._commanded_since + TAKE_OVER or (self._was_level and abs(tilt) < LEVEL)
        if samples or (is_ours and time > self._recovered):
            samples.append(_Sample(time, position, cable, tilt, self._heading, climb, variance))
        while samples and samples[0].time < time - LONGEST_WINDOW:
            samples.popleft()
        self._was_level &= not abs(tilt) >= LEVEL
        self._positions.clear()
        self._tilts.clear()
        return len(samples) >= LEAST_SAMPLES

    def _commanded(self, times: np.ndarray, headings: np.ndarray) -> np.ndarray:
        """The tilts that the commands mean at the measured headings: plain and mirrored, and for each lag."""
        known, response = map(np.array, zip(*self._response, strict=True))
        tilts = np.interp(times - LAGS[:, None], known, response)
        return np.array([tilts, tilts.conj()]) * np.exp(1j * headings)

    def _explain_tilts(self, commanded: np.ndarray, tilts: np.ndarray) -> Fit:
        # Taking away this share of the mean whitens noise that has a constant bias.
        share = 1 - TILT_NOISE / math.sqrt(TILT_NOISE**2 + len(tilts) * TILT_BIAS**2)
        causes, effect = (
            (each - share * each.mean(axis=-1)[..., None]) / TILT_NOISE for each in (commanded, tilts)
        )
        return align(causes, effect, Alignment(self.alignment.angle - self._tilt_turn), self._tolerance)

    def _motion(
        self,
        times: np.ndarray,
        positions: np.ndarray,
        variances: np.ndarray,
        cables: np.ndarray,
        jitter: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that whitens a path, and the whitened path of the centre of mass without its drag."""
        t = times - times[0]
        centres = positions - positions[0] + self._load_share * cables
        path = centres + self._drag * _integral(centres, t)
        speeds = np.abs(np.diff(positions)) / np.diff(t)
        early = np.minimum.outer(t, t)
        late = np.maximum.outer(t, t)
        covariance = (
            np.diag(variances + (jitter * np.r_[speeds[0], speeds]) ** 2 / 2)
            + ACCELERATION_NOISE**2 * early**2 * (3 * late - early) / 6
            + ACCELERATION_BIAS**2 * (early * late) ** 2 / 4
            + 10.0 * (1 + early * late)  # the first position and velocity are unknown
            + (LOAD_SHARE_ERROR * self._load_share) ** 2 * np.outer(cables, cables.conj()) / 2
        )
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        return whiten, whiten @ path

    def _conclude(self, response: Fit, acceleration: Fit, now: float) -> None:
        if response.evidence > TILT_EVIDENCE:
            self._tolerance = FINE_TOLERANCE
            if self._heading_is_known and not response.best.mirrored:
                self._tilt_turn = self.alignment.angle - response.best.angle
            else:
                self.alignment = Alignment(response.best.angle + self._tilt_turn, response.best.mirrored)
            if response.best.mirrored:
                self.problem = (
                    "The drone tilts as a mirror image of its commands. Check the signs of both angles."
                )
        elif acceleration.evidence > (MOTION_EVIDENCE if self.confirmed else FIRST_EVIDENCE):
            self._tolerance = FINE_TOLERANCE
            self._heading_is_known = False
            if acceleration.best.mirrored:
                # The measured tilt is the command, turned by the heading. Its mirror image is turned the other way.
                turn = self._heading + self.alignment.angle - self._tilt_turn
                self.alignment = Alignment(acceleration.best.angle - turn - self._heading, mirrored=True)
                self.problem = "The drone moves as a mirror image of its tilt. The axes must be right-handed."
            else:
                turn = acceleration.best.angle - self._tilt_turn
                self.alignment = Alignment(self.alignment.angle + turn)
                self._tilt_turn += turn
        self.confirmed |= min(response.certainty, acceleration.certainty) > CERTAINTY
        if max(response.misfit, acceleration.misfit) < MISFIT:
            self._agreed = now
        elif now - self._agreed > PERSISTENCE:
            finding = "tilt as it is commanded" if response.misfit >= MISFIT else "accelerate as it tilts"
            self.problem = (
                f"The drone does not {finding}. Check the order of its quaternion, the units, and that the "
                "commands reach it."
            )

    def _adopt(self, fit: Fit) -> None:
        self.confirmed |= fit.certainty > CERTAINTY
        if fit.evidence > MOTION_EVIDENCE:
            self.alignment = fit.best
            self._tolerance = FINE_TOLERANCE
            if fit.best.mirrored and not self.problem:
                self.problem = (
                    "The drone moves as a mirror image of its commands. Check their signs and the axes."
                )
