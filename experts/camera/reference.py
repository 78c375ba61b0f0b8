"""The flat reference along the horizon, from the observed points of the load's path alone."""

import math
from typing import Annotated

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.tasks.tracking import PREVIEW_STEP, PREVIEW_TIMES
from mavp_gym.vehicles.camera import CAMERA_DRONE as DRONE
from mavp_gym.vehicles.flatness import ORDERS, flat_reference

WINDOW = 8  # points that one polynomial passes through
FIRST, LAST = PREVIEW_TIMES[0], PREVIEW_TIMES[-1]


class Reference(TypedRecord):
    """Working space for the reference at one time."""

    derivatives: Annotated[Array, ORDERS, 3]  # of the load's path: m, m/s, m/s^2 and so on
    state: Annotated[Array, DRONE.state.size]
    action: Annotated[Array, len(DRONE.actions)]


def _interpolation() -> tuple[list[ca.SX], list[ca.SX]]:
    """A window's points and a time from its middle, and the derivatives of their polynomial at that time."""
    points = ca.SX.sym("points", WINDOW, 3)
    time = ca.SX.sym("time")
    knots = np.arange(WINDOW) - (WINDOW - 1) / 2
    coefficients = ca.DM(np.linalg.inv(np.vander(knots))) @ points
    columns = [ca.vertcat(*(ca.polyval(axis, time / PREVIEW_STEP) for axis in ca.horzsplit(coefficients)))]
    while len(columns) < ORDERS:
        columns.append(ca.jacobian(columns[-1], time))
    return [points, time], [ca.horzcat(*columns).T]


_interpolate = translate("interpolate", *_interpolation())
_derivatives = ca.SX.sym("d", ORDERS, 3)
_params = DRONE.params.symbol("p")
_wind = ca.SX.sym("wind", 2)
_flatten = translate(
    "flatten", [_derivatives, _params, _wind], flat_reference()(_derivatives.T, _params, _wind)
)


@jit
def _read_path(derivatives: Array, points: Array, time: float) -> None:
    """Beyond the preview, the path goes on at a constant velocity."""
    known = min(time, LAST)
    first = min(max(math.floor((known - FIRST) / PREVIEW_STEP) - WINDOW // 2 + 1, 0), len(points) - WINDOW)
    middle = FIRST + PREVIEW_STEP * (first + (WINDOW - 1) / 2)
    _interpolate(points[first : first + WINDOW], known - middle, derivatives)
    if time > LAST:
        for axis in range(3):
            derivatives[0, axis] += (time - LAST) * derivatives[1, axis]
            for order in range(2, ORDERS):
                derivatives[order, axis] = 0.0


@jit
def set_reference(stages: Array, points: Array, delay: float, constants: Record, scratch: Reference) -> None:
    """Each node's state, and the action half a step later, which stands best for one that is held."""
    for stage in stages:
        _read_path(scratch.derivatives, points, delay + stage.time)
        _flatten(scratch.derivatives, constants.params[0], constants.wind, stage.state, scratch.action)
        _read_path(scratch.derivatives, points, delay + stage.time + stage.duration / 2)
        _flatten(scratch.derivatives, constants.params[0], constants.wind, scratch.state, stage.action)
        for i in range(len(stage.action)):
            stage.action[i] = min(max(stage.action[i], -1.0), 1.0)
