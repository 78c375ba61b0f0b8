"""The readings of a load that may rest on a surface.

A marker is not at the load's very centre, and a table is not exactly as high as the config says. The filters would
take a few millimetres of that for a load in the air. So whenever the load must be resting, its height is calibrated.
"""

import collections
import math

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.pilot.readings import NO_POSITION, Reading, Vector
from mavp_gym.pilot.site import Site

WINDOW = 0.15  # s of readings
SURE_SLACK = 0.015  # m, from which the cable cannot be carrying the load
SIGMAS = 3.0  # standard errors by which the height must be off, to be calibrated again
ON_SURFACE = 0.005  # m, beyond the noise


class RestingLoad:
    def __init__(self, config: EnvConfig, site: Site) -> None:
        self._site = site
        self._noise = config.noise.position
        self._shortest_cable = config.smallest("cable_length")
        self.reset()

    def reset(self) -> None:
        self._recent = collections.deque[
            tuple[float, Vector, float]
        ]()  # times, positions and the cable's spans
        self._drone = NO_POSITION
        self._length = self._shortest_cable  # m, until the load has been seen to hang
        self._offset = 0.0  # m by which the marker is too high

    def correct(self, readings: list[Reading], has_flown: bool) -> list[Reading]:
        """The readings, with the load at its calibrated height, and marked where it is on a surface."""
        if not self._site.load_may_rest:
            return readings
        for reading in readings:
            if reading.quad is not NO_POSITION:
                self._drone = reading.quad
            if reading.load is not NO_POSITION and self._drone is not NO_POSITION:
                self._recent.append((reading.time, reading.load, math.dist(reading.load, self._drone)))
        while self._recent and self._recent[0][0] < self._recent[-1][0] - WINDOW:
            self._recent.popleft()
        if self._recent:
            self._calibrate(has_flown)
        return [self._corrected(reading) for reading in readings]

    def _calibrate(self, has_flown: bool) -> None:
        _, positions, spans = zip(*self._recent, strict=True)
        load = np.median(positions, axis=0)
        if not self._site.may_be_resting(load):
            self._length = max(float(np.median(spans)), self._shortest_cable)
        elif not has_flown or max(spans) < self._length - SURE_SLACK:
            height = self._site.load_height(load)
            if abs(height - self._offset) > SIGMAS * self._noise / math.sqrt(len(spans)):
                self._offset = height

    def _corrected(self, reading: Reading) -> Reading:
        if reading.load is NO_POSITION:
            return reading
        x, y, z = reading.load
        load = x, y, z - self._offset
        rests = abs(self._site.load_height(np.array(load))) < ON_SURFACE + SIGMAS * self._noise
        return reading._replace(load=load, load_rests=rests)
