"""An extended Kalman filter through a vehicle's own equations, whose innovations give a log's likelihood.

Beside the vehicle's state it tracks the disturbances that no parameter describes: the wind, gusts on the load alone,
as in the rotors' wake, and an offset of each command, as a sagging battery or a wrong trim causes. Each is a
first-order Gauss-Markov process about zero. Each drone of a team has gusts of its own too, as in another's wake.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Kernel
from mavp_gym.compiled.steps import count_steps
from mavp_gym.compiled.translate import translate
from mavp_gym.fitting.effects import EFFECT_LAYOUT, felt_command, hidden_push, reading
from mavp_gym.fitting.filter_kernel import build_filter
from mavp_gym.fitting.segments import Segment, measured_layout
from mavp_gym.fitting.taut import with_taut_cable
from mavp_gym.fitting.tracks import PERIOD
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.logs.log import THRUST
from mavp_gym.vehicles.base import UP, WIND, Vehicle
from mavp_gym.vehicles.team import Team

FIRST_SPEED = 1.0  # m/s, the standard deviation of each velocity at a segment's start
FIRST_SWING = 0.15  # rad, likewise of the cable's angle, if the load is not measured
HIDDEN_LOAD = "hidden_load"  # a parameter that is 1 if the load is not measured, and otherwise 0
# The noise model, which is fitted too: the first guess and the least of each standard deviation or time.
NOISE = {
    "quad_reading": (2e-3, 2e-4),  # m
    "load_reading": (2e-3, 2e-4),
    "tilt_reading": (5e-3, 5e-4),  # rad
    "position_drift": (1e-3, 1e-4),  # m per root second
    "quad_acceleration": (0.03, 3e-3),  # m/s per root second
    "load_acceleration": (0.03, 3e-3),
    "vertical_acceleration": (0.03, 3e-3),  # of either body
    "tilt_command": (0.02, 1e-3),  # of a full action, over one period
    "other_command": (0.02, 1e-3),
    "tilt_offset": (0.01, 1e-3),  # of a full action
    "other_offset": (0.02, 1e-3),
    "wind": (0.1, 0.01),  # m/s
    "load_gust": (0.03, 3e-3),  # m/s^2
    "tilt_offset_time": (2.0, 0.1),  # s
    "other_offset_time": (10.0, 0.1),
    "wind_time": (5.0, 0.1),
    "load_gust_time": (1.0, 0.1),
}
# In a team each drone rings on its cable at several hertz, which the equations cannot follow. The readings count as
# coarse, or else the fit would trade the slow motion for that.
TEAM_NOISE = NOISE | {
    "quad_reading": (2e-3, 2e-3),
    "load_reading": (3e-3, 3e-3),
    "tilt_reading": (0.04, 0.04),
    "quad_gust": (0.05, 3e-3),  # m/s^2
    "quad_gust_time": (2.0, 0.1),
}
# With a drone's name after it, a parameter: the share by which its thrust_gain is above its team's.
THRUST_TRIM = "thrust_trim_"


class Pass(NamedTuple):
    """A row for each sample. Where nothing was measured, the innovation is 0 and its variance 1."""

    innovations: np.ndarray
    variances: np.ndarray
    states: np.ndarray  # in `Model.layout`, from the measurements up to that sample


def thrust_ratios(values: Mapping[str, float]) -> dict[str, float]:
    """For each drone that has a THRUST_TRIM, its gain divided by `thrust_gain`. Their mean is 1."""
    trims = {name.removeprefix(THRUST_TRIM): values[name] for name in values if name.startswith(THRUST_TRIM)}
    return {name: 1 + trim - sum(trims.values()) / len(trims) for name, trim in trims.items()}


class Model:
    """A vehicle's equations, driven by the logs' commands."""

    def __init__(self, kind: type[Vehicle]) -> None:
        self.vehicle = vehicle = with_taut_cable(kind)()
        self.layout = vehicle.state | Layout(
            command_offset=len(vehicle.actions), mean_wind=WIND.size, load_gust=2
        )
        self.measured = measured_layout(vehicle.n_drones)
        self.noise = NOISE
        # Where the state holds the bodies. The drones' blocks hold each one's in turn.
        self.positions = {"quad": "quad_position", "load": "load_position"}
        self.velocities = {"quad": "quad_velocity", "load": "load_velocity"}
        others = len(vehicle.actions) // vehicle.n_drones - 2
        self.command_kinds = (["tilt"] * 2 + ["other"] * others) * vehicle.n_drones
        # For each entry of the state beyond the vehicle's, its name in the noise model.
        self._disturbances = [f"{kind}_offset" for kind in self.command_kinds]
        self._disturbances += ["wind"] * WIND.size + ["load_gust"] * 2
        if vehicle.n_drones > 1:
            self.layout |= Layout(quad_gust=2 * vehicle.n_drones)
            self.noise = TEAM_NOISE
            self.positions["quad"] = "drone_positions"
            self.velocities["quad"] = "drone_velocities"
            self._disturbances += ["quad_gust"] * 2 * vehicle.n_drones
        self.parts = count_steps(PERIOD, vehicle.max_step)  # integration steps in a period
        self.params = vehicle.params | EFFECT_LAYOUT | Layout(**{HIDDEN_LOAD: SCALAR})
        state = self.layout.symbol("z")
        params = self.params.symbol("p")
        command, normalised, scale = (ca.SX.sym(name, len(vehicle.actions)) for name in "cns")
        z = self.layout.split(state)
        x = state[: vehicle.state.size]
        own = params[: vehicle.params.size]
        p = self.params.split(params)
        hover, span = vehicle.input_map(p)
        given = command + scale * z.command_offset
        felt = felt_command(vehicle, z, p, ca.if_else(normalised, hover + span * given, given))
        step = PERIOD / self.parts
        push = vehicle.state.join(load_velocity=ca.vertcat(step / 2 * z.load_gust, 0))
        disturbances = self.layout.split(state)
        if isinstance(vehicle, Team):
            hidden = hidden_push(vehicle, x, p, z.mean_wind)
            gusts = [ca.vertcat(step / 2 * gust, 0) for gust in ca.vertsplit(z.quad_gust + hidden, 2)]
            push += vehicle.state.join(drone_velocities=ca.vertcat(*gusts))
        after = vehicle.step(x + push, (felt - hover) / span, own, z.mean_wind, step) + push
        if isinstance(vehicle, Team):
            # An estimator follows a change of the pull only slowly. Until it has, the difference counts as a gust.
            disturbances.quad_gust = z.quad_gust + hidden - hidden_push(vehicle, after, p, z.mean_wind)
        else:
            # The equations keep the state's own length of cable, which only readings of the load can set.
            moved = vehicle.state.split(after)
            cable = moved.load_position - moved.quad_position
            after += vehicle.state.join(
                load_position=p.hidden_load * (p.cable_length / ca.norm_2(cable) - 1) * cable
            )
        after = ca.vertcat(after, self.layout.join(**vars(disturbances))[vehicle.state.size :])
        arguments = [state, command, normalised, scale, params]
        self.step = ca.Function("step", arguments, [after])
        self.input_map = ca.Function(
            "input_map", [params], [ca.SX.zeros(command.shape) + each for each in (hover, span)]
        )
        self.rest = ca.Function("rest", [params], [vehicle.rest(p, ca.DM.zeros(3), -UP)])
        expected = reading(vehicle, x, p)
        self.step_kernel = translate("fit_step", arguments, [after])
        self.reading_kernel = translate(
            "fit_reading", [state, params], [expected, ca.jacobian(expected, state)]
        )
        self.filter = build_filter(
            self.step_kernel,
            self.reading_kernel,
            self.layout.size,
            self.layout["command_offset"].start,
            len(vehicle.actions),
            self.measured.size,
        )

    def pack(self, values: Mapping[str, float]) -> np.ndarray:
        """The vehicle's parameters and the effects."""
        if self.params.size == len(self.params):  # all are plain numbers, and this is called very often
            return np.array([values[name] for name in self.params], float)
        return np.hstack([values[name] for name in self.params]).astype(float)

    def persistence(self, values: Mapping[str, float]) -> np.ndarray:
        """The share of each entry of the state that a period leaves: 1, but for the disturbances."""
        return np.r_[
            np.ones(self.vehicle.state.size), np.exp(-PERIOD / self.of_disturbances(values, "_time"))
        ]

    def of_disturbances(self, values: Mapping[str, float], suffix: str = "") -> np.ndarray:
        """A value of the noise model for each entry of the state beyond the vehicle's."""
        return np.array([values[name + suffix] for name in self._disturbances])

    def usual_spread(self, params: np.ndarray) -> np.ndarray:
        """How far each entry of the state strays from rest under moderate random actions."""
        count = len(self.vehicle.actions)
        actions = np.repeat(np.random.default_rng(0).uniform(-0.5, 0.5, (count, 20)), 4 * self.parts, axis=1)
        rest = np.r_[self.rest(params).full().ravel(), np.zeros(self.layout.size - self.vehicle.state.size)]
        return self.step.mapaccum(actions.shape[1])(rest, actions, 1, 1, params).full().std(axis=1)


build_model = functools.cache(Model)


class LogFilter:
    """The filter over some segments, one after another.

    Args:
        model: Of the vehicle.
        segments: Of one or more flights.
        nominal: The parameters that set the scale of the offsets.
        predicting: Whether it reads only what a prediction may know.
    """

    def __init__(
        self, model: Model, segments: Sequence[Segment], nominal: np.ndarray, predicting: bool = False
    ) -> None:
        self.model = model
        self.segments = segments
        layout = model.layout
        lengths = [len(segment.time) for segment in segments]
        self.measured = np.vstack([segment.measured for segment in segments])
        self._read = np.vstack([segment.known for segment in segments]) if predicting else self.measured
        self.normalised = np.repeat([segment.normalised for segment in segments], lengths, axis=0).astype(
            float
        )
        self.scales = np.where(self.normalised, 1.0, np.abs(model.input_map(nominal)[1].full().ravel()))
        self.firsts = np.cumsum([0, *lengths])
        self._starts = np.zeros((len(segments), layout.size))
        self._starts[:, : model.vehicle.state.size] = model.rest(nominal).full().ravel()
        length = nominal[model.params["cable_length"]].item()
        for start, segment in zip(self._starts, segments, strict=True):
            quad = segment.measured[:2, model.measured["quad"]]
            load = segment.measured[:2, model.measured["load"]] if segment.has_load else quad - [0, 0, length]
            for body, (first, second) in {"quad": quad, "load": load}.items():
                start[layout[model.positions[body]]] = first
                start[layout[model.velocities[body]]] = np.nan_to_num(second - first) / PERIOD
        self._spread = model.usual_spread(nominal)
        for body in ("quad", "load"):
            self._spread[layout[model.positions[body]]] = 0.02
            self._spread[layout[model.velocities[body]]] = FIRST_SPEED
        if not segments[0].has_load:
            self._spread[layout["load_position"]][:2] = FIRST_SWING * length
        self._transitions = np.zeros((len(self.measured), layout.size, layout.size))
        self._kernel: Kernel | None = None
        self._commands = functools.lru_cache(2)(self._mean_commands)

    def commands(self, values: Mapping[str, float]) -> np.ndarray:
        """For each sample, those of each integration step that leads to it."""
        commands = self._commands(values["lag"], values["rate_feedforward"])
        if ratios := thrust_ratios(values):
            commands = commands.copy()
            for segment, first, end in zip(self.segments, self.firsts, self.firsts[1:], strict=False):
                own = commands[first:end].reshape(end - first, self.model.parts, len(segment.drones), -1)
                own[..., THRUST] *= [ratios.get(name, 1.0) for name in segment.drones]
        return commands

    def _mean_commands(self, lag: float, feedforward: float) -> np.ndarray:
        return np.concatenate(
            [segment.mean_commands(lag, feedforward, self.model.parts) for segment in self.segments]
        )

    def run(self, values: Mapping[str, float], linearise: bool = True) -> Pass:
        """`values` has the parameters, the effects, `lag`, `rate_feedforward` and the noise model.

        Without `linearise`, the covariances follow the Jacobians of the last pass that had it.
        """
        size = self.model.layout.size
        result = Pass(
            np.zeros(self.measured.shape), np.ones(self.measured.shape), np.zeros((len(self.measured), size))
        )
        arguments = (
            (self._read, self.commands(values), self.normalised, self.scales, self.firsts, self._starts),
            self.model.pack(values),
            self._noise(values),
            linearise,
            self._transitions,
            tuple(result),
        )
        self._kernel = self._kernel or load_kernel(
            f"{self.model.vehicle.name} fit", self.model.filter, *arguments
        )
        self._kernel(*arguments)
        return result

    def _noise(self, values: Mapping[str, float]) -> tuple[np.ndarray, ...]:
        """The variances of the state at a segment's start, of what each period adds to it, of the commands and of
        the readings; and the share of each entry of the state that a period leaves.
        """
        model = self.model
        layout = model.layout

        def repeated(counts: list[int], *names: str) -> np.ndarray:
            return np.repeat([values[name] for name in names], counts)

        first = self._spread**2
        added = np.zeros(layout.size)
        kept = self.model.persistence(values)
        drifting = slice(self.model.vehicle.state.size, None)
        first[drifting] = self.model.of_disturbances(values) ** 2
        added[drifting] = ((1 - kept**2) * first)[drifting]
        drones = model.vehicle.n_drones
        for body, count in (("quad", drones), ("load", 1)):
            added[layout[model.positions[body]]] = PERIOD * values["position_drift"] ** 2
            accelerations = repeated([2, 1], f"{body}_acceleration", "vertical_acceleration")
            added[layout[model.velocities[body]]] = PERIOD * np.tile(accelerations, count) ** 2
        commands = np.array([values[f"{kind}_command"] for kind in model.command_kinds]) ** 2
        readings = repeated([3 * drones, 3, 2 * drones], "quad_reading", "load_reading", "tilt_reading") ** 2
        return first, added, commands, readings, kept
