"""How well a fitted model predicts a log from its commands."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, jit
from mavp_gym.fitting.effects import SLOPE
from mavp_gym.fitting.kalman import LogFilter, Model
from mavp_gym.fitting.likelihood import sample_costs
from mavp_gym.fitting.segments import Recording
from mavp_gym.fitting.tracks import PERIOD

STRIDE = 2  # samples between starts
FIRST = 4  # samples from a segment's beginning to its first start
HALF_SECOND = round(0.5 / PERIOD)
SECOND = round(1 / PERIOD)
TRIM = 0.15  # of a full action, by which the thrust that hovers may differ from that of the fitted flights
EVIDENCE = 3.0  # of log-likelihood, which is odds of 20 to 1


@dataclass(frozen=True)
class Forecast:
    """Of one body's position. Arrays have a row for each start, and a column for each sample from 0 to 1 s ahead.

    For a team's drones, the last axis holds each one's position in turn, and an error is their root mean square.
    """

    measured: np.ndarray  # NaN is beyond the data
    model: np.ndarray  # from the filter's state at the start, which has seen no later sample
    undisturbed: np.ndarray  # again, without the disturbances that the filter had estimated
    constant_velocity: np.ndarray

    def errors(self, predicted: np.ndarray, ahead: int) -> np.ndarray:
        """A prediction that has diverged counts as a kilometre off, so that it cannot improve a figure."""
        errors = np.nan_to_num(predicted[:, ahead], nan=1e3).clip(-1e3, 1e3) - self.measured[:, ahead]
        return np.linalg.norm(errors, axis=1) / np.sqrt(errors.shape[1] / 3)

    def rmse(self, predicted: np.ndarray, ahead: int = HALF_SECOND) -> float | None:
        """In m, or None if nothing was measured that far ahead."""
        errors = self.errors(predicted, ahead)
        errors = errors[np.isfinite(errors)]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else None


@dataclass(frozen=True)
class Predictions:
    recording: Recording
    time: np.ndarray  # of each start
    quad: Forecast
    load: Forecast

    @property
    def judged(self) -> Forecast:
        """The load's, or the drone's in a log that has no load."""
        return self.load if self.recording.has_load else self.quad

    def summary(self) -> dict[str, float | int | None]:
        """Root mean square errors in metres, 0.5 s and 1 s ahead."""
        judged = self.judged
        kinds = {
            "load": (self.load, self.load.model),
            "constant_velocity": (judged, judged.constant_velocity),
            "undisturbed": (judged, judged.undisturbed),
            "quad": (self.quad, self.quad.model),
            "quad_constant_velocity": (self.quad, self.quad.constant_velocity),
        }
        figures: dict[str, float | int | None] = {}
        for ahead, suffix in ((HALF_SECOND, ""), (SECOND, "_1s")):
            for name, (forecast, predicted) in kinds.items():
                figures[f"{name}_rmse{suffix}"] = forecast.rmse(predicted, ahead)
        return figures | {"predictions": int(np.isfinite(judged.measured[:, HALF_SECOND, 0]).sum())}


def overall_error(predictions: Sequence[Predictions]) -> float:
    """The geometric mean of the model's figures, in m, so that neither a brisk log nor one horizon decides it."""
    logarithms = []
    weights = []
    for each in predictions:
        for predicted in (each.judged.model, each.judged.undisturbed):
            for ahead in (HALF_SECOND, SECOND):
                if figure := each.judged.rmse(predicted, ahead):
                    logarithms.append(np.log(figure))
                    weights.append(len(each.time))
    return float(np.exp(np.average(logarithms, weights=weights))) if weights else 0.0


def _filter(kalman: LogFilter, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the state and its `persistence`, from the measurements up to it.

    On another battery the thrust's offset is larger than in the fitted flights, though it drifts no faster. A second
    filter allows for that, and is used while the samples so far are clearly more likely under it.
    """
    growth = max(TRIM / values["other_offset"], 1.0)
    wider = {
        **values,
        "other_offset": growth * values["other_offset"],
        "other_offset_time": growth**2 * values["other_offset_time"],
    }
    usual = kalman.run(values)
    other = kalman.run(wider)
    switch = np.cumsum(sample_costs(usual) - sample_costs(other))[:, None] > EVIDENCE
    kept = np.where(switch, kalman.model.persistence(wider), kalman.model.persistence(values))
    return np.where(switch, other.states, usual.states), kept


def predict(
    model: Model, recording: Recording, values: Mapping[str, float], nominal: np.ndarray
) -> Predictions:
    kalman = LogFilter(model, recording.segments, nominal, predicting=True)
    states, kept = _filter(kalman, values)
    spans = zip(kalman.firsts, kalman.firsts[1:], strict=False)
    starts, ends = np.array(
        [(k, end) for first, end in spans for k in range(first + FIRST, end - 1, STRIDE)]
    ).T
    # A central difference, which gives the baseline a sample that the model does not see.
    velocity = (kalman.measured[starts + 1] - kalman.measured[starts - 1]) / (2 * PERIOD)
    body = model.measured["load" if recording.has_load else "quad"]
    known = np.isfinite(velocity + kalman.measured[starts])[:, body].all(axis=1)
    starts = starts[known]
    ends = ends[known]
    velocity = velocity[known]
    ahead = np.arange(SECOND + 1)
    rows = np.minimum(starts[:, None] + ahead, ends[:, None] - 1)
    straight = kalman.measured[starts, None] + PERIOD * ahead[:, None] * velocity[:, None]
    # A start counts only for a body that has a baseline there, so that both figures are of the same starts.
    counts = (starts[:, None] + ahead < ends[:, None])[..., None] & np.isfinite(straight)
    measured = np.where(counts, kalman.measured[rows], np.nan)

    def fly(first_states: np.ndarray, params: np.ndarray) -> np.ndarray:
        readings = np.zeros((*rows.shape, model.measured.size))
        inputs = (kalman.commands(values), kalman.normalised, kalman.scales, params)
        arguments = (
            first_states,
            kept[starts],
            rows,
            inputs,
            readings,
            np.zeros((model.measured.size, model.layout.size)),
        )
        load_kernel(f"{model.vehicle.name} fit", _build_rollout(model), *arguments)(*arguments)
        return readings

    own = np.arange(model.layout.size) < model.vehicle.state.size
    paths = fly(states[starts], model.pack(values))
    undisturbed = fly(states[starts] * own, model.pack({**values, "cable_tilt": 0.0, SLOPE: 0.0}))
    quad, load = (
        Forecast(*(each[..., model.measured[name]] for each in (measured, paths, undisturbed, straight)))
        for name in ("quad", "load")
    )
    time = np.concatenate([segment.time for segment in recording.segments])[starts]
    return Predictions(recording, time, quad, load)


@functools.cache
def _build_rollout(model: Model) -> Kernel:
    step = model.step_kernel
    read = model.reading_kernel

    @jit
    def roll_out(
        states: Array, kept: Array, rows: Array, inputs: tuple, readings: Array, sensitivity: Array
    ) -> None:
        """The readings that follow from each state, under the commands of its `rows`. The states are used up."""
        commands, normalised, scales, params = inputs
        for start in range(len(states)):
            state = states[start]
            read(state, params, readings[start, 0], sensitivity)
            for ahead in range(1, rows.shape[1]):
                row = rows[start, ahead]
                for part in range(commands.shape[1]):
                    step(state, commands[row, part], normalised[row], scales[row], params, state)
                for i in range(len(state)):
                    state[i] *= kept[start, i]
                read(state, params, readings[start, ahead], sensitivity)

    return roll_out
