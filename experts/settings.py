"""Reading an expert's settings from configs/experts and from the user."""

from collections.abc import Sequence
from typing import TypeVar

from mavp_gym import schema

S = TypeVar("S", bound=schema.Section)


def load_settings(model: type[S], family: str, presets: Sequence[str], config: schema.Source | None) -> S:
    """`<family>.yaml`, then each `<family>-<preset>.yaml`, then `config`, which may name another preset."""
    if isinstance(config, str) and schema.shipped("experts", f"{family}-{config}").is_file():
        config = f"{family}-{config}"
    layers = [
        schema.load(source, "experts")
        for source in (family, *(f"{family}-{name}" for name in presets), config)
    ]
    return schema.check(model, schema.overlay(*layers), f"settings for the {family} expert")
