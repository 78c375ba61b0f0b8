"""How well a fitted model predicts a log from its commands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mavp_gym.fitting.kalman import LogFilter, Model
from mavp_gym.fitting.likelihood import sample_costs
from mavp_gym.fitting.segments import MEASURED, Recording
from mavp_gym.fitting.tracks import PERIOD

STRIDE, FIRST = 2, 4  # in samples: between starts, and from a segment's beginning to its first
HALF_SECOND, SECOND = round(0.5 / PERIOD), round(1 / PERIOD)
TRIM = 0.15  # of a full action, by which the thrust that hovers may differ from that of the fitted flights
EVIDENCE = 3.0  # of log-likelihood, which is odds of 20 to 1


@dataclass(frozen=True)
class Predictions:
    """Arrays have a row for each start, and a column for each sample from 0 to 1 s ahead. NaN is beyond the data."""

    recording: Recording
    time: np.ndarray  # of each start
    measured: np.ndarray  # the load's positions
    load: np.ndarray  # from the filter's state at the start, which has seen nothing after it
    quad: np.ndarray
    undisturbed: np.ndarray  # the load again, without the disturbances that the filter had estimated
    constant_velocity: np.ndarray

    def errors(self, predicted: np.ndarray, ahead: int) -> np.ndarray:
        """A prediction that has diverged counts as a kilometre off, so that it cannot improve a figure."""
        return np.linalg.norm(
            np.nan_to_num(predicted[:, ahead], nan=1e3).clip(-1e3, 1e3) - self.measured[:, ahead], axis=1
        )

    def summary(self) -> dict[str, float | int | None]:
        """Root mean square errors of the load in metres, 0.5 s and 1 s ahead."""
        figures: dict[str, float | int | None] = {}
        kinds = {
            "load": self.load,
            "constant_velocity": self.constant_velocity,
            "undisturbed": self.undisturbed,
        }
        for ahead, suffix in ((HALF_SECOND, ""), (SECOND, "_1s")):
            for name, predicted in kinds.items():
                errors = self.errors(predicted, ahead)
                errors = errors[np.isfinite(errors)]
                figures[f"{name}_rmse{suffix}"] = float(np.sqrt(np.mean(errors**2))) if len(errors) else None
        return figures | {"predictions": int(np.isfinite(self.measured[:, HALF_SECOND, 0]).sum())}


def overall_error(predictions: Sequence[Predictions]) -> float:
    """The geometric mean of the model's figures, in m, so that neither a brisk log nor one horizon decides it."""
    logarithms, weights = [], []
    for each in predictions:
        for name, figure in each.summary().items():
            if figure and name.startswith(("load_rmse", "undisturbed_rmse")):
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
    usual, other = kalman.run(values), kalman.run(wider)
    switch = np.cumsum(sample_costs(usual) - sample_costs(other))[:, None] > EVIDENCE
    kept = np.where(switch, kalman.model.persistence(wider), kalman.model.persistence(values))
    return np.where(switch, other.states, usual.states), kept


def predict(
    model: Model, recording: Recording, values: Mapping[str, float], nominal: np.ndarray
) -> Predictions:
    kalman = LogFilter(model, recording.segments, nominal)
    states, kept = _filter(kalman, values)
    commands, load = kalman.commands(values), kalman.measured[:, MEASURED["load"]]
    spans = zip(kalman.firsts, kalman.firsts[1:], strict=False)
    starts, ends = np.array(
        [(k, end) for first, end in spans for k in range(first + FIRST, end - 1, STRIDE)]
    ).T
    # A central difference, which gives the baseline a sample that the model does not see.
    velocity = (load[starts + 1] - load[starts - 1]) / (2 * PERIOD)
    known = np.isfinite(velocity + load[starts]).all(axis=1)
    starts, ends, velocity = starts[known], ends[known], velocity[known]
    ahead = np.arange(SECOND + 1)
    rows = np.minimum(starts[:, None] + ahead, ends[:, None] - 1)

    def fly(state: np.ndarray, params: np.ndarray) -> np.ndarray:
        """The readings that follow from each start."""
        path = [state]
        for row in rows.T[1:]:
            for command in commands[row].transpose(1, 2, 0) if len(row) else ():
                state = model.step(state.T, command, kalman.normalised[0], kalman.scales[0], params).full().T
            path.append(state := kept[starts] * state)
        states = np.stack(path, axis=1)
        if not len(state):
            return np.zeros((0, SECOND + 1, MEASURED.size))
        readings = model.reading(states.reshape(-1, model.layout.size).T, params).full().T
        return readings.reshape(len(state), SECOND + 1, MEASURED.size)

    own = np.arange(model.layout.size) < model.vehicle.state.size
    paths = fly(states[starts], model.pack(values))
    undisturbed = fly(states[starts] * own, model.pack({**values, "cable_tilt": 0.0}))
    return Predictions(
        recording,
        time=np.concatenate([segment.time for segment in recording.segments])[starts],
        measured=np.where((starts[:, None] + ahead < ends[:, None])[..., None], load[rows], np.nan),
        load=paths[..., MEASURED["load"]],
        quad=paths[..., MEASURED["quad"]],
        undisturbed=undisturbed[..., MEASURED["load"]],
        constant_velocity=load[starts, None] + PERIOD * ahead[:, None] * velocity[:, None],
    )
