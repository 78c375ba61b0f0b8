"""ROS 1 and ROS 2 bags, in SQLite or MCAP, through rosbags.

A column is a field's path, such as `pose.position.x` or `q[0]`. Any pose also has `x`, `y`, `z`, `qx`, `qy`, `qz`
and `qw`. Each frame of /tf, and each named pose of an array, is a topic of its own, such as `/tf/load`.
"""

import dataclasses
import functools
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mavp_gym.errors import ConfigError, needs_extra
from mavp_gym.formats.files import read_text
from mavp_gym.logs.columns import ColumnMap
from mavp_gym.logs.readers.base import MAX_EVENTS, TIME, Format, Tables

ROS_1 = b"#ROSBAG V2.0"
MAGICS = ROS_1, b"\x89MCAP", b"SQLite format 3"
LONGEST_ARRAY = 16  # entries that become columns
SAME_CLOCK = 0.5  # s within which the stamps of two topics are on one clock
TYPE_NAME = re.compile(r"[A-Za-z]\w*(/[A-Za-z]\w*)+", re.ASCII)
POSITION = re.compile(r"(?:(?:pose\.)*position|transform\.translation|point|vector)\.([xyz])")
QUATERNION = re.compile(r"(?:(?:pose\.)*orientation|transform\.rotation|quaternion)\.([xyzw])")
# Messages that list several bodies: the list's field, and the field that names a body.
LISTS = {"TFMessage": ("transforms", "child_frame_id"), "NamedPoseArray": ("poses", "name")}
LISTS["tfMessage"] = LISTS["TFMessage"]
# Before Iron, ROS 2 saved no definitions in SQLite. This one of MAVROS has kept its fields.
ATTITUDE_TARGET = """
std_msgs/Header header
uint8 type_mask
geometry_msgs/Quaternion orientation
geometry_msgs/Vector3 body_rate
float32 thrust
"""
Getter = Callable[[Any], Any]


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(MAGICS) or (path / "metadata.yaml").is_file()


def read(path: Path, origin: str, mapping: ColumnMap) -> Tables:
    try:
        topics, unread = _read_topics(path, origin, mapping)
    except (ConfigError, ImportError):
        raise
    except Exception as error:  # a damaged file raises errors of many kinds
        raise ConfigError(
            f"{origin} cannot be read as a bag: {str(error).rstrip('.'):.200}. If the recording was cut short, "
            "repair it with `rosbag reindex`, `ros2 bag reindex` or `mcap recover`."
        ) from None
    tables: Tables = {name: {} for name in unread}
    for (name, topic), time in zip(topics.items(), _times(list(topics.values())), strict=True):
        tables[name] = topic.columns() | {TIME: time}
    return tables


class _Topic:
    """The wanted fields of its messages. The first message shows which there are."""

    def __init__(self, first: Any, mapping: ColumnMap) -> None:
        self.stamps: list[float] = []
        self.arrivals: list[float] = []
        self._fields = dict(_fields(first))
        for heading, getter in list(self._fields.items()):
            if match := POSITION.fullmatch(heading):
                self._fields[match[1]] = getter
            elif match := QUATERNION.fullmatch(heading):
                self._fields[f"q{match[1]}"] = getter
        self._values: dict[str, list[float]] = {name: [] for name in self._fields if mapping.signal_of(name)}

    def add(self, message: Any, stamp: float, arrival: float) -> None:
        self.stamps.append(stamp)
        self.arrivals.append(arrival)
        for heading, values in self._values.items():
            values.append(self._fields[heading](message))

    def columns(self) -> dict[str, np.ndarray]:
        return {heading: np.array(self._values.get(heading, ()), float) for heading in self._fields}


def _read_topics(path: Path, origin: str, mapping: ColumnMap) -> tuple[dict[str, _Topic], list[str]]:
    """Those that the mapping wants, and the names of the others."""
    with needs_extra("logs", "rosbags", origin):
        from rosbags import rosbag1, rosbag2

    is_ros_1 = False
    if path.is_file():
        with path.open("rb") as file:
            is_ros_1 = file.read(len(ROS_1)) == ROS_1
    topics: dict[str, _Topic] = {}
    reader: Any = rosbag1.Reader(path) if is_ros_1 else rosbag2.Reader(path)
    with reader:
        unread = dict.fromkeys(
            each.topic for each in reader.connections if not mapping.wants_topic(each.topic)
        )
        wanted = [each for each in reader.connections if each.topic not in unread or _is_usable_list(each)]
        stores = {each.id: _typestore(each, origin, mapping.message_folders) for each in wanted}
        count = 0
        for connection, arrival, data in reader.messages(wanted) if wanted else ():
            store = stores[connection.id]
            message = (store.deserialize_ros1 if is_ros_1 else store.deserialize_cdr)(
                data, connection.msgtype
            )
            for name, part in _parts(connection, message):
                if name not in topics and name not in unread:
                    if mapping.wants_topic(name):
                        topics[name] = _Topic(part, mapping)
                    else:
                        unread[name] = None
                if name in topics:
                    topics[name].add(part, _stamp(part) or _stamp(message), arrival / 1e9)
                    count += 1
            if count > MAX_EVENTS:
                raise ConfigError(f"{origin} is longer than the limit of {MAX_EVENTS:,} messages.")
    return topics, list(unread)


def _list_fields(connection: Any) -> tuple[str, str] | None:
    return LISTS.get(connection.msgtype.rpartition("/")[2])


def _is_usable_list(connection: Any) -> bool:
    """Its bodies are not known before it is read. One that cannot be must not stop the rest."""
    is_defined = connection.msgdef.data or connection.msgtype.startswith("tf2_msgs/")
    return bool(_list_fields(connection) and is_defined)


def _parts(connection: Any, message: Any) -> list[tuple[str, Any]]:
    if not (fields := _list_fields(connection)):
        return [(connection.topic, message)]
    bodies, name = fields
    return [
        (f"{connection.topic}/{getattr(each, name).strip('/')}", each) for each in getattr(message, bodies)
    ]


def _typestore(connection: Any, origin: str, folders: Sequence[str]) -> Any:
    """The types of one topic: as the bag defines them, or else from ROS 2 and the user's .msg files."""
    from rosbags.interfaces import MessageDefinitionFormat
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    name = connection.msgtype
    definition = connection.msgdef
    types = {}
    if definition.format == MessageDefinitionFormat.MSG:
        types = get_types_from_msg(definition.data, name)
    elif definition.format == MessageDefinitionFormat.IDL:
        for text in filter(str.strip, re.split(r"^=+\nIDL: .*\n", definition.data, flags=re.MULTILINE)):
            types |= get_types_from_idl(text)
    store = get_typestore(Stores.EMPTY if types else Stores.ROS2_HUMBLE)
    if not types and name not in store.types:
        types = _types_from_files(name, set(store.types), origin, folders)
    # rosbags writes these names into Python code, and runs it.
    if not all(map(TYPE_NAME.fullmatch, [name, *types])):
        raise ConfigError(f"{origin} is damaged: {name!r:.80} is not a valid type of message.")
    store.register(types)
    return store


def _types_from_files(name: str, known: set[str], origin: str, folders: Sequence[str]) -> dict[str, Any]:
    """A type, and those that it holds."""
    from rosbags.typesys import get_types_from_msg

    files = [Path(folder, sub, f"{name.rpartition('/')[2]}.msg") for folder in folders for sub in ("", "msg")]
    if file := next(filter(Path.is_file, files), None):
        text = read_text(file, 2**20)
    elif name == "mavros_msgs/msg/AttitudeTarget":
        text = ATTITUDE_TARGET
    else:
        raise ConfigError(
            f"{origin} does not define its type {name!r:.80}. Give the folder of that package, in the version that "
            "was flown, as `message_folders` of --columns."
        )
    types = get_types_from_msg(text, name)
    for _, description in types[name][1]:
        inner = description[1] if isinstance(description[1], str) else description[1][0][1]
        if isinstance(inner, str) and "/" in inner and inner not in known | types.keys():
            types |= _types_from_files(inner, known | types.keys(), origin, folders)
    return types


def _fields(message: Any, prefix: str = "") -> Iterator[tuple[str, Getter]]:
    """The heading of each number in a message, and the function that reads it."""
    for field in dataclasses.fields(message):
        value = getattr(message, field.name)
        path = prefix + field.name
        if dataclasses.is_dataclass(value):
            yield from _fields(value, f"{path}.")
        elif isinstance(value, int | float):
            yield path, operator.attrgetter(path)
        elif isinstance(value, np.ndarray):
            for index in range(min(len(value), LONGEST_ARRAY)):
                yield f"{path}[{index}]", functools.partial(_entry, operator.attrgetter(path), index)


def _entry(array_of: Getter, index: int, message: Any) -> float:
    array = array_of(message)
    return float(array[index]) if index < len(array) else np.nan


def _stamp(message: Any) -> float:
    """In s, or 0 if it has none. PX4's messages have a `timestamp` in microseconds."""
    if stamp := getattr(getattr(message, "header", None), "stamp", None):
        return stamp.sec + stamp.nanosec / 1e9
    timestamp = getattr(message, "timestamp", 0)
    return timestamp / 1e6 if isinstance(timestamp, int) else 0.0


def _times(topics: Sequence[_Topic]) -> list[np.ndarray]:
    """Stamps are preferred, since arrivals jitter. Those of different clocks are moved to the recorder's."""
    times = []
    delays = []
    for topic in topics:
        stamps = np.array(topic.stamps)
        is_stamped = stamps.all() and len(np.unique(stamps)) > len(stamps) / 2
        times.append(stamps if is_stamped else np.array(topic.arrivals))
        delays.append(np.quantile(topic.arrivals - times[-1], 0.1))
    if not topics or np.ptp(delays) <= SAME_CLOCK:
        return times
    return [time + delay for time, delay in zip(times, delays, strict=True)]


FORMAT = Format("a ROS 1 or ROS 2 bag", recognises, read, ("ros", "px4"), has_topics=True)
