"""The mapping from a log's columns to our signals: the file of `--columns`, and the presets in configs/columns."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import pydantic

from mavp_gym.formats import schema
from mavp_gym.logs import headings
from mavp_gym.logs.frames import Axes
from mavp_gym.logs.headings import ACTION, ANGLE, FORCE, LENGTH, SHARE, SPEED, TIME, TURNING, Units


class Signal(NamedTuple):
    units: Units  # none for a plain number
    forms: Mapping[str, Sequence[int]]  # how many columns each takes. The first is the default.


ONE = {"value": (1,)}
POSITION = Signal(LENGTH, {"xyz": (3,)})
ROTATIONS = {"angles": (2, 3), "xyzw": (4,), "wxyz": (4,), "compressed": (1,)}
COMBINED = ONE | dict.fromkeys(("sum", "mean", "norm"), range(1, 17))
FLAGS = Signal({}, {"any": range(1, 17)})
SIGNALS = {
    "time": Signal(TIME, ONE),
    "quad": POSITION,
    "load": POSITION,
    "attitude": Signal(ANGLE, ROTATIONS),
    "command_attitude": Signal(ANGLE | {ACTION: 1}, ROTATIONS | {"thrust_axis": (3,)}),
    "command_rates": Signal(TURNING, {"angles": (2,)}),
    "command_thrust": Signal(FORCE | SHARE | {ACTION: 1}, COMBINED),
    "command_climb": Signal(SPEED | {ACTION: 1}, ONE),
    "landed": FLAGS,
    "tracked": Signal({}, ONE),
    "max_thrust": Signal(FORCE, ONE),
    "max_tilt_deg": Signal({}, ONE),
    "max_climb_rate": Signal(SPEED, ONE),
}
OWN_COMMAND = Signal({ACTION: 1}, ONE)  # any other action, of a user's vehicle
UNITLESS_FORMS = "xyzw", "wxyz", "compressed", "thrust_axis"
# The columns of a source that names only a topic. The reader of bags gives every pose these.
_PLACE = {"columns": ("x", "y", "z"), "unit": "m"}
_TURN = {"columns": ("qx", "qy", "qz", "qw"), "form": "xyzw"}
POSE: dict[str, dict[str, Any]] = {
    "quad": _PLACE,
    "load": _PLACE,
    "attitude": _TURN,
    "command_attitude": _TURN,
}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


Names = Annotated[tuple[str, ...], pydantic.BeforeValidator(_listed)]


class Source(schema.Section):
    """Where a signal may be. Its value is `scale * (column - zero)`, in `unit`."""

    columns: Names  # a minus before a name changes that column's sign
    topic: Names = ()  # the first of these that the log has
    unit: str = ""  # of columns whose headings state none
    form: Annotated[str, schema.AnyCase] = ""
    axes: Annotated[Axes | None, schema.AnyCase] = None
    scale: schema.Number = 1.0
    zero: schema.Number = 0.0


def _checked(source: Source, name: str) -> Source:
    """With its default form, and its unit as `headings` spells it."""
    signal = SIGNALS[name]
    form = source.form or next(iter(signal.forms))
    unit = headings.unit_key(source.unit)
    count = len(source.columns)
    if form not in signal.forms:
        raise ValueError(f"the form is {form!r:.40}, and must be one of {', '.join(signal.forms)}")
    if count not in signal.forms[form]:
        suitable = [other for other, counts in signal.forms.items() if count in counts]
        advice = f". Give its form: {' or '.join(suitable)}" if suitable else ""
        raise ValueError(f"the form {form} does not have {count} columns{advice}")
    if unit and (form in UNITLESS_FORMS or not signal.units):
        raise ValueError(f"the form {form} has no unit here")
    if unit and unit not in signal.units:
        raise ValueError(
            f"the unit is {source.unit!r:.40}, and must be one of {headings.describe(signal.units)}"
        )
    return source.model_copy(update={"form": form, "unit": unit})


class Bodies(schema.Section):
    """The signals that a second file may hold. Each is a source, a list of them, or null for none."""

    axes: Annotated[Axes | None, schema.AnyCase] = None  # of the sources that state none
    time: tuple[Source, ...] = ()
    quad: tuple[Source, ...] = ()
    load: tuple[Source, ...] = ()

    @pydantic.field_validator(*SIGNALS, mode="before", check_fields=False)
    @classmethod
    def _as_sources(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        """Names alone stand for `{columns: names}`, and a topic alone for its pose."""
        sources = _listed(value)
        if sources and all(isinstance(each, str) for each in sources):
            return [{"columns": sources}]
        pose = POSE.get(str(info.field_name), {})
        return [pose | each if isinstance(each, dict) and "columns" not in each else each for each in sources]

    @pydantic.field_validator(*SIGNALS, check_fields=False)
    @classmethod
    def _suit_their_signal(cls, sources: tuple[Source, ...], info: pydantic.ValidationInfo) -> Any:
        return tuple(_checked(source, str(info.field_name)) for source in sources)

    def stated(self) -> dict[str, tuple[Source, ...]]:
        return {name: getattr(self, name) for name in SIGNALS if name in self.model_fields_set}


class Columns(Bodies, schema.Document):
    """A whole mapping. docs/logs.md explains its keys."""

    attitude: tuple[Source, ...] = ()
    command_attitude: tuple[Source, ...] = ()
    command_rates: tuple[Source, ...] = ()
    command_thrust: tuple[Source, ...] = ()
    command_climb: tuple[Source, ...] = ()
    landed: tuple[Source, ...] = ()
    tracked: tuple[Source, ...] = ()
    max_thrust: tuple[Source, ...] = ()
    max_tilt_deg: tuple[Source, ...] = ()
    max_climb_rate: tuple[Source, ...] = ()
    load_file: Bodies = Bodies()
    message_folders: Names = ()  # with the .msg files of types that a bag does not define

    def beside(self, path: Path) -> Self:
        """With its folders relative to that file."""
        folders = tuple(str(path.parent / Path(each).expanduser()) for each in self.message_folders)
        return self.model_copy(update={"message_folders": folders})


def load_columns(source: schema.Source | None) -> Columns:
    """A mapping from a YAML file, the name of a preset, or plain data. None leaves all to the presets."""
    values = schema.load(source, "columns")
    if not isinstance(source, str | os.PathLike):
        return schema.check(Columns, values, "columns")
    return schema.check(Columns, values, str(source)).beside(schema.locate(source, "columns"))


class ColumnMap:
    """A user's mapping, laid over the presets of one format.

    Args:
        own: The user's. A signal that it names has only those sources.
        presets: The names of files in configs/columns, the preferred first.
        actions: The names of the vehicle's actions beyond pitch and roll.
        message_folders: As in `Columns`.
    """

    def __init__(
        self, own: Bodies, presets: Sequence[str], actions: Sequence[str], message_folders: Sequence[str]
    ) -> None:
        self.own = own
        self.message_folders = message_folders
        self.sources: dict[str, list[Source]] = {name: [] for name in SIGNALS}
        for preset in (load_columns(schema.shipped("columns", name)) for name in presets):
            for name, sources in preset.stated().items():
                self.sources[name] += _with_axes(sources, own.axes or preset.axes)
        for name, sources in own.stated().items():
            self.sources[name] = _with_axes(sources, own.axes)
        for action in actions:
            usual = [
                Source(columns=(f"command_{action}",)),
                Source(columns=(f"action_{action}",), unit=ACTION),
            ]
            self.sources.setdefault(f"command_{action}", usual)
        every = [(name, source) for name, sources in self.sources.items() for source in sources]
        self._signals = {headings.name_key(each): name for name, source in every for each in source.columns}
        self._topics = {topic for _, source in every for topic in source.topic}

    def signal_of(self, heading: str) -> str | None:
        """The signal that a column may hold, or None if a reader need not read it."""
        return next(
            (self._signals[key] for key in headings.names_and_units(heading) if key in self._signals), None
        )

    def wants_topic(self, topic: str) -> bool:
        return any(is_topic(topic, name) for name in self._topics)


def without_version(topic: str) -> str:
    """Since PX4 1.16, the name of a ROS 2 topic ends in its message's version."""
    return re.sub(r"_v\d+$", "", topic)


def is_topic(topic: str, name: str) -> bool:
    """Whether a log's topic has that name, in any namespace."""
    return any(f"/{each}".endswith(f"/{name.strip('/')}") for each in (topic, without_version(topic)))


def _with_axes(sources: Sequence[Source], axes: Axes | None) -> list[Source]:
    return [source.model_copy(update={"axes": source.axes or axes or "z-up"}) for source in sources]
