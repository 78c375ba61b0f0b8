"""The load's positions from a second file, such as motion capture on another clock."""

from dataclasses import replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.logs.clocks import Clock, Path, align_clocks
from mavp_gym.logs.signals import Series, Signals
from mavp_gym.sensing.setup_check import check_setup

# The median errors within which two files are of one flight, in m.
CABLE_TOLERANCE = 0.02
DRONE_TOLERANCE = 0.05
CALENDAR = 1e9  # s, beyond which a time counts from 1970, and so two files may share a clock


def bodies_from(second: Signals, quad: Series, origin: str) -> tuple[Series, Series, Clock]:
    """The drone and the load, on the clock and in the frame of the log, and the second file's clock.

    If the second file has the drone too, both bodies are taken from it, and its origin and heading may differ.
    Otherwise the clocks are aligned so that the cable keeps its length.

    Args:
        second: The second file.
        quad: The drone's positions in the log.
        origin: The log's name.
    """
    load = second.require("load")
    seen = second.find("quad")
    second.finish()
    reference = Path(quad.time, quad.values)
    guess = 0.0 if min(quad.time[0], load.time[0]) > CALENDAR else None
    try:
        if not seen:
            path = Path(load.time, load.values)
            clock = align_clocks(reference, path, _stretch, CABLE_TOLERANCE, guess)
            return quad, replace(load, time=clock.to_reference(load.time)), clock
        path = Path(seen.time, seen.values)
        clock = align_clocks(reference, path, _misfit, DRONE_TOLERANCE, guess)
    except ConfigError as problem:
        raise ConfigError(
            f"{second.origin} cannot be aligned with {origin}: {problem}. {_advice(seen, load)}"
        ) from None
    times = reference.moving_times()
    times = times[path.covers(clock.to_other(times))]
    there = path.at(clock.to_other(times))
    quad, load = (
        replace(
            body, time=clock.to_reference(body.time), values=_moved(body.values, there, reference.at(times))
        )
        for body in (seen, load)
    )
    return quad, load, clock


def _advice(seen: Series | None, load: Series) -> str:
    axes = "Its axes are `load_file.axes` of --columns."
    if not seen:
        return (
            "Check that they are of one flight, with one origin and heading. Those may differ if it has the drone's "
            f"position too. {axes}"
        )
    drone = Path(seen.time, seen.values)
    if len(drone.time) and (problem := check_setup(load.time, drone.at(load.time), load.values)):
        return f"{problem} {axes}"
    return "Check that they are of one flight."


def _stretch(quad: np.ndarray, load: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(load - quad, axis=1, keepdims=True)
    return distances - np.median(distances)


def _misfit(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    return _moved(there, there, here) - here


def _moved(points: np.ndarray, there: np.ndarray, here: np.ndarray) -> np.ndarray:
    """Under the shift, and the turn about z, that take the rows of `there` closest to those of `here`."""
    there_middle = there.mean(axis=0)
    here_middle = here.mean(axis=0)
    products = (there - there_middle).T @ (here - here_middle)
    angle = np.arctan2(products[0, 1] - products[1, 0], products[0, 0] + products[1, 1])
    turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    return (points - there_middle) @ turn.T + here_middle
