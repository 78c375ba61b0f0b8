"""Which drone of a team is which, within a flight and across flights."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
from scipy.optimize import linear_sum_assignment

from mavp_gym.logs.flight import Flight
from mavp_gym.logs.log import Log

# An SD card numbers its files log00, log01 and so on, which says nothing of the drone.
COUNTER = re.compile(r"log\d+")
FIRST_SECONDS = 1.0  # of a log, which show where the drone's place is


def name_drones(paths: Sequence[str]) -> tuple[str, ...]:
    """The first word that tells each file from the others, such as cf3 in cf3_04, or else the file's name.

    Words with letters come first, because numbers are often dates or count the flights.
    """
    files = [PurePath(path) for path in paths]
    words = [re.findall(r"[^\W_]+", file.stem.lower()) for file in files]
    names = []
    for file, own in zip(files, words, strict=True):
        telling = [word for word in own if sum(word in others for others in words) == 1]
        telling = [word for word in telling if not COUNTER.fullmatch(word)]
        names.append(min(telling, key=str.isdigit) if telling else file.name)
    return tuple(names)


def match_drones(flights: Sequence[Flight]) -> list[Flight]:
    """The flights of one team, with the same name for a drone in all of them.

    Where the files' names match none of the first flight's, each drone is taken to start in its old place.
    Where only some match, the others are new drones.
    """
    first = flights[0]
    matched = [first]
    for flight in flights[1:]:
        named = {name for name in flight.drones if not COUNTER.match(name)}
        if named.isdisjoint(first.drones):
            places = np.array([_place(log) for log in flight.logs])
            old_places = np.array([_place(log) for log in first.logs])
            _, order = linear_sum_assignment(np.square(places[:, None] - old_places).sum(axis=2))
            flight = replace(flight, drones=tuple(first.drones[index] for index in order))
        matched.append(flight)
    return matched


def _place(log: Log) -> np.ndarray:
    """From the load to the drone, as the log begins."""
    medians = []
    for positions in (log.quad, log.load):
        known = np.isfinite(positions).all(axis=1)
        if not known.any():
            return np.zeros(3)
        time = log.time[known]
        medians.append(np.median(positions[known][time <= time[0] + FIRST_SECONDS], axis=0))
    return medians[0] - medians[1]
