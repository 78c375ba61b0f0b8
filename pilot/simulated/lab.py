"""A pilot, a `PX4Link` and a simulated vehicle in lockstep. The messages are real, and the clock is not."""

import contextlib
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.episodes import Progress
from mavp_gym.evaluation.records import unsafe
from mavp_gym.evaluation.summary import summarise
from mavp_gym.pilot.links.mocap import DatagramFeed, Listener
from mavp_gym.pilot.links.px4 import PX4Link, full_thrust_of
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.pilot.procedure import take_over
from mavp_gym.pilot.simulated.autopilot import PILOTS_PATIENCE, Setup
from mavp_gym.pilot.simulated.mocap import Faults, brief
from mavp_gym.pilot.simulated.vehicle import LOOPBACK, SimulatedVehicle, person_name


class SimulatedLab:
    """It is its link's timer: the vehicle flies while the link sleeps. Use it in a `with` statement.

    Args:
        env: The simulated scene and vehicle.
        pilot: It is reset for the episode.
        seed: Of the episode.
        setup: Of the autopilot.
        faults: Of the motion capture.
        send_poses: As for a `PX4Link`.
    """

    def __init__(
        self, env: BaseEnv, pilot: Pilot, seed: int, setup: Setup, faults: Faults, send_poses: bool = True
    ) -> None:
        self._time = 0.0
        self._period = env.config.control_period
        with contextlib.ExitStack() as stack:
            self._feed = stack.enter_context(contextlib.closing(DatagramFeed(LOOPBACK, 0, timeout=0.0)))
            mocap_port = self._feed.socket.getsockname()[1]
            self.vehicle = SimulatedVehicle(env, seed, setup, faults, 0, mocap_port)
            stack.callback(self.vehicle.close)
            address = f"udpout:{LOOPBACK}:{self.vehicle.port}"
            self.link = stack.enter_context(PX4Link(address, full_thrust_of(env.config), send_poses, self))
            self._listener = Listener(pilot, self.link)
            brief(pilot, self.vehicle.drone.simulator, person_name)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()
        self.vehicle.drone.end()

    def monotonic(self) -> float:
        return self._time

    def sleep(self, seconds: float, /) -> None:
        end = self._time + seconds
        while self.vehicle.drone.time + self._period <= end + 1e-9:
            self.vehicle.step()
            self._time = self.vehicle.drone.time
            while self._listener.take_from(self._feed):
                pass
        self._time = max(self._time, end)


def rehearse_with_px4(
    env: BaseEnv, pilot: Pilot, seeds: Sequence[int], faults: Faults, progress: Progress | None = None
) -> dict[str, Any]:
    """The summary of `evaluate`, for episodes that a simulated safety pilot hands over through a `PX4Link`."""
    records = []
    reasons = []
    refusals = 0
    patience = env.config.time_limit if faults.patience is None else faults.patience
    for seed in seeds:
        with SimulatedLab(env, pilot, seed, Setup(safety_pilot=True), faults) as lab:
            try:
                outcome = take_over(pilot, lab.link, patience, PILOTS_PATIENCE)
                reasons += [] if outcome.arrived else [outcome.reason]
            except ConfigError as error:
                reasons.append(str(error))
        refusals += not lab.vehicle.drone.has_begun
        records.append(lab.vehicle.drone.record)
        if progress:
            progress(1)
    episodes = np.concatenate(records)
    return summarise(episodes) | {
        "refused_rate": refusals / len(episodes),
        "unsafe_seeds": episodes["seed"][unsafe(episodes)].tolist(),
        "first_reason": reasons[0] if reasons else "",
    }
