"""Loading YAML, laying one config over another, and checking the result with pydantic."""

import copy
import difflib
import functools
import itertools
import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import numpy as np
import pydantic
import yaml

from mavp_gym import formats
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import read_text, user_path

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 20_000
SMALLEST, LARGEST = 1e-12, 1e12  # within these, the products and quotients of a few settings stay finite


def _not_vanishing(value: float) -> float:
    if value < SMALLEST:
        raise ValueError(f"{value:g} is too small: the least is {SMALLEST:g}")
    return value


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"the range {list(bounds)} must be in rising order")
    return bounds


Source = str | os.PathLike[str] | Mapping[str, Any]
Number = Annotated[float, pydantic.Field(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, pydantic.Field(gt=0, le=LARGEST), pydantic.AfterValidator(_not_vanishing)]
NonNegative = Annotated[float, pydantic.Field(ge=0, le=LARGEST)]
Coordinate = Annotated[float, pydantic.Field(ge=-500, le=500)]
Point = tuple[Coordinate, Coordinate, Coordinate]
Extent = Annotated[float, pydantic.Field(gt=0, le=500), pydantic.AfterValidator(_not_vanishing)]
Size = tuple[Extent, Extent, Extent]
AnyCase = pydantic.BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Bound = TypeVar("Bound")
# The least and the most. A plain number is both.
Range = Annotated[
    tuple[Bound, Bound],
    pydantic.BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value, value)),
    pydantic.AfterValidator(_rising),
]


def _alternatives(annotation: Any) -> set[Any]:
    """The types that a field takes, without their constraints."""
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    return {get_args(each)[0] if get_origin(each) is Annotated else each for each in members}


class Section(pydantic.BaseModel):
    """A part of a config: frozen, finite and without unknown keys."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key, value in values.items() if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key)[:80], cls.model_fields, n=1)
                hint = (
                    f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(cls.model_fields)}."
                )
                raise ValueError(f"unknown key {key!r:.80}. {hint}")
            # YAML reads `on` and `yes` as true, which pydantic would take for 1.
            if isinstance(value, bool):
                field = cls.model_fields[key]
                kinds = _alternatives(field.annotation)
                converts = any(isinstance(rule, pydantic.BeforeValidator) for rule in field.metadata)
                if kinds <= {int, float, NoneType} and not converts:
                    optional = ", or null (None in Python) for none" * (NoneType in kinds)
                    raise ValueError(f"{key} takes a number{optional}, not true, false, yes, no, on or off")
        return values


class Document(Section):
    """The top of a file that users write or keep, once `mavp_gym.formats` has brought it up to date."""

    format_version: int = 1  # optional in a file that you write

    @pydantic.field_validator("format_version")
    @classmethod
    def _up_to_date(cls, version: int) -> int:
        """A subclass whose format is past version 1 has that version as the field's default."""
        if version != (current := cls.model_fields["format_version"].default):
            raise ValueError(f"it must be {current} here, not {version}")
        return version


S = TypeVar("S", bound=Section)


def check(model: type[S], values: Mapping[str, Any], what: str) -> S:
    """`values` as a `model`, or a ConfigError that lists what is wrong with `what`."""
    try:
        return model.model_validate(values)
    except pydantic.ValidationError as error:
        problems = []
        for item in error.errors()[:10]:
            place = ".".join(f"{part!s:.80}" for part in item["loc"])
            message = item["msg"].removeprefix("Value error, ")
            if item["type"] == "model_type":
                message = "Input should be a mapping, as in {key: value}"
            if item["type"] not in ("value_error", "missing"):
                message += f" (got {item['input']!r:.80})"
            problems.append(f"{place}: {message}" if place else message)
        raise ConfigError(f"Invalid {what}: {'; '.join(problems)}") from None


def shipped(folder: str, name: str = "") -> Path:
    """A folder of `configs/`, or the YAML file `name` in it."""
    path = Path(str(resources.files("mavp_gym.configs"))) / folder
    return path / f"{name}.yaml" if name else path


def locate(source: str | os.PathLike[str], folder: str) -> Path:
    """A file's path, where a bare name stands for the shipped file of that name."""
    path = user_path(source)
    if isinstance(source, str) and not path.suffix and not path.is_file():
        if not shipped(folder, source).is_file():
            names = ", ".join(sorted(file.stem for file in shipped(folder).glob("*.yaml")))
            raise ConfigError(f"{source!r} is neither a file nor one of the shipped {folder}: {names}.")
        return shipped(folder, source)
    return path


def load(source: Source | None, folder: str) -> dict[str, Any]:
    """A mapping, a YAML file or a shipped file of `configs/<folder>`, as plain data with lower-case keys.

    It is upgraded to today's version of that folder's format, so that layers of different ages merge.
    """
    if source is None:
        return {}
    if isinstance(source, Mapping):
        return formats.BY_FOLDER[folder].upgrade(plain(source, "the config"), "The config")
    if not isinstance(source, str | os.PathLike):
        raise ConfigError(f"A config is a YAML path or a mapping, not {type(source).__name__}.")
    path = locate(source, folder)
    text = read_text(path, MAX_BYTES)
    if not text.strip():  # as a failed export leaves it; the defaults would pass for the user's settings
        raise ConfigError(f"{path} is empty.")
    values = copy.deepcopy(_parse_file(text, str(path)))
    if not isinstance(values, dict | None):
        raise ConfigError(f"{path} must hold `key: value` lines, not a {type(values).__name__}.")
    return formats.BY_FOLDER[folder].upgrade(values or {}, str(path))


@functools.lru_cache(maxsize=16)
def _parse_file(text: str, origin: str) -> Any:
    """Every environment that is made reads the same few files, and parsing them is most of its cost."""
    return parse(text, origin)


class _Loader(yaml.SafeLoader):
    """Refuses deep nesting and alias bombs before anything is built, and keys that would hide one another."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.level = 0
        self.count = 0
        self.expanded: dict[int, int] = {}

    def fetch_more_tokens(self) -> None:
        if self.flow_level > MAX_DEPTH:  # the scanner runs ahead of the composer, in quadratic time
            raise ValueError(f"nested more than {MAX_DEPTH} levels deep")
        super().fetch_more_tokens()

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.level += 1
        if self.level > MAX_DEPTH:
            raise ValueError(f"nested more than {MAX_DEPTH} levels deep")
        before = self.count
        alias = self.check_event(yaml.AliasEvent)
        node = super().compose_node(parent, index)
        if alias and id(node) not in self.expanded:
            raise ValueError("an alias is used inside itself")
        # A long text counts as many values, since an error message would spell out each use of it.
        own = 1 + len(node.value) // 100 if isinstance(node, yaml.ScalarNode) else 1
        self.count += self.expanded.get(id(node), own)
        self.expanded.setdefault(id(node), self.count - before)
        if self.count > MAX_VALUES:
            raise ValueError(f"more than {MAX_VALUES} values, counting each use of an alias")
        self.level -= 1
        return node

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value.lower() in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value.lower())
        return node

    def construct_number(self, node: Any) -> Any:
        """YAML 1.1 reads 025 as 21 and 1:30 as 90. Here a number is decimal; other forms, and dates, stay text."""
        text = self.construct_scalar(node)
        if node.tag.endswith("float"):
            return text if ":" in text else self.construct_yaml_float(node)
        return int(text) if re.fullmatch(r"[-+]?[0-9]{1,100}", text.replace("_", "")) else text


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


def parse(text: str, origin: str) -> Any:
    try:
        return plain(yaml.load(text, _Loader), origin)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "YAML is indented with spaces, not tabs" if "'\\t'" in str(error.problem) else error.problem
        raise ConfigError(f"{origin}{line}: {problem!s:.200}.") from None
    except ConfigError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, OverflowError) as error:  # PyYAML leaks these
        raise ConfigError(f"{origin}: {error!s:.200}.") from None


def plain(value: Any, origin: str) -> Any:
    """A copy made of dicts, lists and scalars, with keys in lower case."""
    count = itertools.count(1)

    def copy(value: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise ConfigError(f"{origin}: nested more than {MAX_DEPTH} levels deep.")
        if next(count) > MAX_VALUES:  # a mapping can repeat its parts, as aliases do
            raise ConfigError(f"{origin}: more than {MAX_VALUES} values.")
        if isinstance(value, pydantic.BaseModel):
            value = value.model_dump()
        if isinstance(value, Mapping):
            return {str(key).strip().lower(): copy(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [copy(item, depth + 1) for item in value]
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    return copy(value, 0)


def overlay(base: Mapping[str, Any], *layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. Mappings merge key by key; everything else is replaced whole."""
    merged = dict(base)
    for layer in layers:
        for key, value in layer.items():
            both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
            merged[key] = overlay(merged[key], value) if both else value
    return merged


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """`["wind.speed=2"]` as `{"wind": {"speed": 2}}`; values are read as YAML."""
    layers = []
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise ConfigError(f"{assignment!r} is not of the form KEY=VALUE.")
        layers.append(plain(nested(key, parse(text, f"the value of {key}")), key))
    return combine(*layers)


def combine(*layers: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """`overlay` for layers of equal rank, such as the options of one command. Two values for one key are refused."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            earlier = merged.get(key)
            if isinstance(earlier, Mapping) and isinstance(value, Mapping):
                merged[key] = combine(earlier, value, prefix=f"{prefix}{key}.")
            elif key not in merged or earlier == value:
                merged[key] = value
            else:
                raise ConfigError(
                    f"{prefix}{key} is given twice, as {earlier!r:.80} and as {value!r:.80}. Give it once."
                )
    return merged


def nested(key: str, value: Any) -> dict[str, Any]:
    """`"wind.speed", 2` as `{"wind": {"speed": 2}}`."""
    for part in reversed(key.split(".")):
        value = {part: value}
    return value
