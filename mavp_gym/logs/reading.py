"""From a file to a `Log`."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import user_path
from mavp_gym.logs.assembly import assemble, own_load
from mavp_gym.logs.columns import Bodies, ColumnMap, Columns
from mavp_gym.logs.load_file import bodies_from
from mavp_gym.logs.log import Log
from mavp_gym.logs.readers import FORMATS
from mavp_gym.logs.readers.base import UnknownFormatError
from mavp_gym.logs.signals import Signals

HEAD_BYTES = 2**16  # by which a format is known
PathLike = str | os.PathLike[str]


def read_log(
    path: PathLike, actions: Sequence[str], columns: Columns | None = None, load_file: PathLike | None = None
) -> Log:
    """A log of any known format. One that cannot be read raises a ConfigError that names the cause.

    Args:
        path: The file, or the folder of a ROS 2 bag.
        actions: The names of the vehicle's actions: pitch, roll, and then its thrust or climb.
        columns: Where the signals are, if not where the format's presets seek them.
        load_file: A second file with the load's positions, on any clock.
    """
    if tuple(actions[:2]) != ("pitch", "roll") or len(actions) < 3:
        raise ConfigError(
            f"Logs are read for vehicles that take pitch, roll and a thrust, not {', '.join(actions)}."
        )
    columns = columns or Columns()
    with np.errstate(all="ignore"):  # a damaged log may hold any bit pattern
        signals = open_signals(path, columns, actions[2:], columns.message_folders)
        if signals.kind.is_motion_capture and not signals.find("command_attitude"):
            raise ConfigError(
                f"{path} is {signals.kind.name}. That format holds positions but no commands, and both are needed. "
                "Give the drone's own log, and this file with --load."
            )
        quad = signals.require("quad")
        if load_file is None:
            log = assemble(signals, actions, quad, own_load(signals))
        else:
            second = open_signals(load_file, columns.load_file, (), columns.message_folders)
            quad, load, clock = bodies_from(second, quad, signals.origin)
            log = assemble(signals, actions, quad, load)
            log = replace(log, load_file=second.origin, load_clock_offset=clock.offset)
    signals.finish()
    return log


def with_load_files(
    paths: Sequence[PathLike], load_files: Sequence[PathLike]
) -> list[tuple[PathLike, PathLike | None]]:
    """Each log with its file of the load, or with None if there are no such files."""
    if load_files and len(load_files) != len(paths):
        raise ConfigError(
            f"Give --load once for each log, in their order and with any test logs last. "
            f"There are {len(paths)} logs, and it is given {len(load_files)} times."
        )
    return list(itertools.zip_longest(paths, load_files))


def open_signals(
    path: PathLike, own: Bodies, actions: Sequence[str], message_folders: Sequence[str]
) -> Signals:
    """Read a file in the first format that knows it. The other arguments are those of `ColumnMap`."""
    file = user_path(path)
    head = b""
    try:
        if not file.is_dir():
            with file.open("rb") as stream:
                head = stream.read(HEAD_BYTES)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        kind = next((each for each in FORMATS if each.recognises(file, head)), None)
        if kind is None:
            raise UnknownFormatError(
                "It is a folder with no metadata.yaml. To fit a folder of a team's logs, pass --vehicle team."
            )
        mapping = ColumnMap(own, kind.presets, actions, message_folders)
        return Signals(str(path), kind, kind.read(file, str(path), mapping), mapping)
    except UnknownFormatError as problem:
        names = "; ".join(dict.fromkeys(each.name for each in FORMATS))
        raise ConfigError(f"{path} is in no known format. {problem} A log may be: {names}.") from None
