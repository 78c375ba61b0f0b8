"""Flying a `Pilot` in either engine, through simulated motion capture with the faults of a real one."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mavp_gym.envs.unwrapping import unwrap_for_evaluation
from mavp_gym.evaluation.episodes import Progress, fly_episode
from mavp_gym.evaluation.records import unsafe
from mavp_gym.evaluation.summary import summarise
from mavp_gym.formats import schema
from mavp_gym.pilot.commands import Command, Units, heading_of
from mavp_gym.pilot.pilot import POLICY_FAILED, Pilot
from mavp_gym.pilot.simulated.mocap import Faults, MotionCapture, brief, true_places
from mavp_gym.sim.simulator import Simulator

HANDOVER = 0.5  # s from the first reading, within which a pilot that does not begin to fly has refused


class Rehearsal(NamedTuple):
    record: np.ndarray  # of length one
    commands: list[Command]
    refused: bool


class _AutopilotFlies(Exception):
    """Ends an episode: a drone is not given to a pilot that is still waiting, nor left with its fallback."""


class _Lab:
    """To the evaluation it is a policy. It ignores the observations, and shows the pilot only measurements."""

    def __init__(self, pilot: Pilot, faults: Faults) -> None:
        self._pilot = pilot
        self._faults = faults

    def attach(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._units = Units(simulator.task.vehicle, simulator.config)

    def reset(self) -> None:
        self._capture = MotionCapture(self._faults, self._simulator.snapshot().seed)
        self.commands: list[Command] = []
        self._flown = 0.0  # when the policy last flew
        brief(self._pilot, self._simulator)

    def predict(self, *ignored: Any, deterministic: bool = True) -> tuple[np.ndarray, None]:
        now = self._simulator.snapshot()
        self._capture.deliver(now, true_places(self._simulator), self._pilot.measure)
        command = self._pilot.command(self._faults.stamp(now.time))
        self.commands.append(command)
        if command.reason.startswith(POLICY_FAILED):
            raise ValueError(command.reason)
        faults = self._faults
        if command.status == "flying":
            self._flown = now.time
        elif command.status == "waiting":
            if now.time >= HANDOVER + faults.latency + 1 / faults.rate:
                raise _AutopilotFlies
        elif faults.patience is not None and now.time - self._flown > faults.patience:
            raise _AutopilotFlies
        return self._units.to_action(command.values, heading_of(now.quad_rotation)), None


def fly_rehearsals(
    env: Any, pilot: Pilot, seeds: Sequence[int], faults: Faults, progress: Progress | None = None
) -> list[Rehearsal]:
    base = unwrap_for_evaluation(env)
    if not len(seeds):
        raise ValueError("There must be at least one episode.")
    lab = _Lab(pilot, faults)
    simulator = base.simulator.sibling(1)
    flights = []
    for seed in seeds:
        episode = fly_episode(base, simulator, lab, seed)
        cut_short = isinstance(episode.error, _AutopilotFlies)
        refused = cut_short and lab.commands[-1].status == "waiting"
        record = episode.record if cut_short else episode.checked().record
        record["timeout"] |= cut_short
        record["privileged"] = False  # only the motion capture saw the true state
        flights.append(Rehearsal(record, lab.commands, refused))
        if progress:
            progress(1)
    return flights


def summarise_rehearsals(flights: list[Rehearsal]) -> dict[str, Any]:
    statuses = [[command.status for command in flight.commands] for flight in flights]
    flown = [list(itertools.dropwhile(lambda status: status == "waiting", each)) for each in statuses]
    alarms = [
        next((each for each in flight.commands if each.status in ("stale", "failed")), None)
        for flight in flights
    ]
    refusals = [flight.commands[-1] for flight in flights if flight.refused]
    reasons = [command.reason for command in (*refusals, *alarms) if command]
    return summarise(np.concatenate([flight.record for flight in flights])) | {
        "stale_rate": sum(each.count("stale") for each in statuses) / sum(map(len, statuses)),
        "refused_rate": len(refusals) / len(flights),
        "alarm_rate": sum(bool(set(each) - {"flying"}) for each in flown) / len(flights),
        "unsafe_seeds": [int(flight.record["seed"][0]) for flight in flights if unsafe(flight.record)[0]],
        "first_reason": reasons[0] if reasons else "",
    }


def rehearse(
    env: Any, pilot: Pilot, seeds: Sequence[int], progress: Progress | None = None, **faults: Any
) -> dict[str, Any]:
    """The summary of `evaluate`, without decision times, for a pilot that flies `env` from raw measurements.

    It adds the shares of the flights that the pilot refused to begin (`refused_rate`) and in which it left "flying"
    (`alarm_rate`), the `first_reason` for either, the `unsafe_seeds`, and the share of commands on stale data
    (`stale_rate`). A flight that is refused or handed over counts as a timeout.

    Args:
        env: It need not be the one that the pilot was made for.
        pilot: It is reset for each flight.
        seeds: One for each flight.
        progress: Is told how many flights just ended.
        **faults: The fields of `Faults`.
    """
    checked = schema.check(Faults, faults, "faults of the measurements")
    return summarise_rehearsals(fly_rehearsals(env, pilot, seeds, checked, progress))
