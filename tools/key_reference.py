"""The manual's page of config keys, from the models: `python -m tools.key_reference PAGE`."""

import inspect
import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import gymnasium as gym
from pydantic.fields import FieldInfo

from mavp_gym import env_ids
from mavp_gym.envs.unwrapping import unwrap
from mavp_gym.formats import markup
from mavp_gym.formats.files import write_text
from mavp_gym.formats.schema import Section
from mavp_gym.world.config import Region
from tools.field_comments import field_comment

INTRODUCTION = """\
<!-- `make docs` writes this page from the config models. -->

# Config keys

Look here for the name, the default and the meaning of any key. You can give each as a keyword of `gym.make`, as a line
of a [YAML scene](configuration.md), or as `--set KEY=VALUE`. A dot separates the levels of a key, so
`--set wind.speed=1` is `wind={"speed": 1}` in Python.

- Lengths are in metres, and the keys under `noise` are standard deviations.
- A region is either one point, `[x, y, z]`, or a box `{low, high}` from which each episode draws one.
- A range is either one number, or `[least, most]`.
- `N` stands for an item's name, or for its position in a list.
- The default that is shown is that of the first environment to which the table applies, which is `MAVPHumans-v0` in
  the first two tables. A `*` marks a default that other environments change."""
REQUIRED = object()


def _accepted(field: FieldInfo) -> str:
    if field.annotation is Region:
        return "a region"
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    return ""


def keys_of(
    model: type[Section], config: Section | None, prefix: str = "", apart: tuple[type[Section], ...] = ()
) -> Iterator[tuple[str, str, Any]]:
    """Each key, its description and its default.

    Without a `config`, the defaults are the model's own. A section whose type is in `apart` is only named.
    """
    for name, field in model.model_fields.items():
        own = REQUIRED if field.is_required() else field.default
        value = own if config is None else getattr(config, name)
        if isinstance(value, Section) and type(value) not in (Region, *apart):
            yield from keys_of(type(value), value, f"{prefix}{name}.", apart)
            continue
        text = field_comment(model, name)
        if accepted := _accepted(field):
            text = f"{text.removesuffix('.')}; {accepted}" if text else accepted
        items = [
            each for each in get_args(field.annotation) if inspect.isclass(each) and issubclass(each, Section)
        ]
        yield prefix + name, text, REQUIRED if items or isinstance(value, Section) else value
        if items and items[0] not in (Region, *apart):
            is_collection = get_origin(field.annotation) in (dict, list, tuple)
            inner = f"{prefix}{name}.N." if is_collection else f"{prefix}{name}."
            yield from keys_of(items[0], None, inner, apart)


def default_cell(values: list[Any]) -> str:
    if values[0] is REQUIRED:
        return ""
    shown = json.dumps(
        json.loads(json.dumps(values[0]), parse_float=lambda text: float(f"{float(text):.4g}"))
    )
    plain = re.sub(r'"|\.0\b', "", shown)
    return f"`{plain}`" + ("*" if any(value != values[0] for value in values) else "")


def section(title: str, rows: list[list[str]], *more_columns: str) -> str:
    heading = markup.markdown_rows(["key", "default", "meaning", *more_columns], [])
    return "\n".join([f"## {title}\n", heading, *(f"| {' | '.join(row)} |" for row in rows)])


def key_reference() -> str:
    users: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    names = [env_id.removeprefix("MAVP").removesuffix("-v0") for env_id in env_ids()]
    for name, env_id in zip(names, env_ids(), strict=True):
        config = unwrap(gym.make(env_id)).config
        for key, text, value in keys_of(type(config), config):
            users[key, text][name] = value
    tables: dict[tuple[str, ...], list[list[str]]] = defaultdict(list)
    for (key, text), values in users.items():
        tables[tuple(values)].append([f"`{key}`", default_cell(list(values.values())), text])
    common = tables.pop(tuple(names))
    most = []
    own = []
    for group in sorted(tables, key=lambda group: (-len(group), names.index(group[0]))):
        others = [name for name in names if name not in group]
        if len(others) < len(group):
            most += [[*row, ", ".join(others)] for row in tables[group]]
        else:
            own.append(section(", ".join(group), tables[group]))
    parts = [
        INTRODUCTION,
        section("Every environment", common),
        section("Most environments", most, "not in"),
        *own,
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_text(Path(sys.argv[1]), key_reference())
