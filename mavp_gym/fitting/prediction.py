"""How well a fitted model predicts a log from its commands."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mavp_gym.fitting.kalman import LogFilter, Model
from mavp_gym.fitting.segments import MEASURED, PERIOD, Recording

STRIDE, FIRST = 2, 4  # in samples: between starts, and from a segment's beginning to its first
HALF_SECOND, SECOND = round(0.5 / PERIOD), round(1 / PERIOD)
TRIM = 0.15  # of a full action, by which the thrust that hovers may differ from that of the fitted flights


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


def _with_free_trim(values: Mapping[str, float]) -> dict[str, float]:
    """Another flight has another battery. Its thrust's offset may be larger, but drifts no faster."""
    growth = max(TRIM / values["other_offset"], 1.0)
    return {
        **values,
        "other_offset": growth * values["other_offset"],
        "other_offset_time": growth**2 * values["other_offset_time"],
    }


def predict(
    model: Model, recording: Recording, values: Mapping[str, float], nominal: np.ndarray
) -> Predictions:
    kalman, values = LogFilter(model, recording.segments, nominal), _with_free_trim(values)
    states, commands, load = (
        kalman.run(values).states,
        kalman.commands(values),
        kalman.measured[:, MEASURED["load"]],
    )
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

    def fly(state: np.ndarray) -> np.ndarray:
        path, params, kept = [state], model.pack(values), model.persistence(values)
        for row in rows.T[1:]:
            for command in commands[row].transpose(1, 2, 0) if len(row) else ():
                state = model.step(state.T, command, kalman.normalised[0], kalman.scales[0], params).full().T
            path.append(state := kept * state)
        return np.stack(path, axis=1)

    own = np.arange(model.layout.size) < model.vehicle.state.size
    paths, undisturbed = fly(states[starts]), fly(states[starts] * own)
    return Predictions(
        recording,
        time=np.concatenate([segment.time for segment in recording.segments])[starts],
        measured=np.where((starts[:, None] + ahead < ends[:, None])[..., None], load[rows], np.nan),
        load=paths[..., model.layout["load_position"]],
        quad=paths[..., model.layout["quad_position"]],
        undisturbed=undisturbed[..., model.layout["load_position"]],
        constant_velocity=load[starts, None] + PERIOD * ahead[:, None] * velocity[:, None],
    )
