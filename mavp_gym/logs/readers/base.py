"""What a format of log provides."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.logs.columns import ColumnMap

MAX_BYTES = 64 * 2**20  # of a file that is read whole
MAX_EVENTS = 1_000_000  # or messages
TIME = "time (s)"  # the heading of a table's times, where the format defines them
# Each topic's columns by their headings. A topic or a column that the mapping does not want may be left empty.
Tables = dict[str, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Format:
    name: str  # as in "the file is ..."
    recognises: Callable[[Path, bytes], bool]  # by the path and the first bytes, of which a folder has none
    read: Callable[[Path, str, ColumnMap], Tables]  # the text is the file's name, for messages
    presets: tuple[str, ...]  # files of configs/columns, the preferred first
    has_topics: bool = False  # a source must then name one, since they repeat the names of their columns
    is_motion_capture: bool = False


class UnknownFormatError(ConfigError):
    """Its text is a sentence about the file."""
