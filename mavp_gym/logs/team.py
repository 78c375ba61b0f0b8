"""From a folder with a log for each drone of a team to a `Flight` on one clock."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import user_path
from mavp_gym.logs.clocks import Clock, Path, align_clocks
from mavp_gym.logs.columns import Columns
from mavp_gym.logs.flight import Flight
from mavp_gym.logs.log import Log
from mavp_gym.logs.naming import name_drones
from mavp_gym.logs.reading import PathLike, read_log

TEAM_SIZES = range(2, 5)
# What a lab keeps beside its logs.
NOT_LOGS = ".md", ".txt", ".yaml", ".yml", ".json", ".py", ".pdf", ".png", ".jpg", ".svg", ".mp4", ".mov"
LOAD_TOLERANCE = 0.01  # m, the median distance between two logs' readings of one load
SAME_DRONE = 0.03  # m, the median distance within which two logs are of one drone


def read_team_flight(
    folder: PathLike,
    actions: Sequence[str],
    columns: Columns | None = None,
    load_file: PathLike | None = None,
) -> Flight:
    """Logs that are not those of different drones in one flight raise a ConfigError that names the cause.

    Args:
        folder: It holds one log for each drone, in any known format.
        actions: The names of one drone's actions.
        columns: Where the signals are in every log, if not where the format's presets seek them.
        load_file: A file with the load's positions, on any clock, if the logs lack them.
    """
    paths = _list_logs(folder, load_file)
    logs = [read_log(path, actions, columns, load_file) for path in paths]
    for log in logs:
        if not log.has_load:
            raise ConfigError(
                f"{log.name} has no position of the load, by which the clocks of a team are aligned. "
                "Name its columns with --columns, or give it in a second file with --load."
            )
    clocks = [Clock(0.0), *(_clock_of(log, logs[0]) for log in logs[1:])]
    times = [clock.to_reference(log.time) for log, clock in zip(logs, clocks, strict=True)]
    flight = Flight(
        name=str(folder),
        logs=tuple(replace(log, time=time - time[0]) for log, time in zip(logs, times, strict=True)),
        starts=tuple(float(time[0]) for time in times),
        drones=name_drones(paths),
    )
    _require_different_drones(flight)
    return flight


def _list_logs(folder: PathLike, load_file: PathLike | None) -> list[str]:
    path = user_path(folder)
    if path.is_file():
        raise ConfigError(
            f"{folder} is a file. For a team, give a folder for each flight, with one log for each drone."
        )
    try:
        entries = sorted(path.iterdir())
    except OSError as error:
        raise ConfigError(f"Cannot read {folder}: {error.strerror}.") from None
    of_load = user_path(load_file).resolve() if load_file else None
    logs = [
        each
        for each in entries
        if not each.name.startswith(".") and each.suffix.lower() not in NOT_LOGS and each.resolve() != of_load
    ]
    if any(each.is_dir() and not (each / "metadata.yaml").exists() for each in logs):
        raise ConfigError(
            f"{folder} holds folders that are no ROS bags. Give the folder of each flight, "
            "with one log for each drone and no other folder in it."
        )
    if len(logs) not in TEAM_SIZES:
        found = f"{', '.join(each.name for each in logs):.300}" or "none"
        raise ConfigError(
            f"{folder} must hold one log for each of {TEAM_SIZES[0]} to {TEAM_SIZES[-1]} drones, "
            f"and holds {len(logs)}: {found}."
        )
    return [str(each) for each in logs]


def _clock_of(log: Log, reference: Log) -> Clock:
    """Every drone logs the same load. Logging usually starts on one command, which decides between equal offsets."""
    try:
        paths = [Path(each.time, each.load) for each in (reference, log)]
        return align_clocks(paths[0], paths[1], np.subtract, LOAD_TOLERANCE, guess=0.0)
    except ConfigError as problem:
        raise ConfigError(
            f"The load's path in {log.name} cannot be aligned with that in {reference.name}: {problem}. "
            "Check that they are of one flight, with one origin and heading."
        ) from None


def _require_different_drones(flight: Flight) -> None:
    paths = [Path(log.time + start, log.quad) for log, start in zip(flight.logs, flight.starts, strict=True)]
    for (one, path), (other, second) in itertools.combinations(zip(flight.logs, paths, strict=True), 2):
        if min(len(path.time), len(second.time)) < 2:
            continue  # the checks of that log name its fault
        times = path.time[second.covers(path.time)]
        if len(times) and np.median(np.linalg.norm(path.at(times) - second.at(times), axis=1)) < SAME_DRONE:
            raise ConfigError(f"{one.name} and {other.name} are logs of the same drone. Give one for each.")
