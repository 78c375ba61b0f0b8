"""Reading an expert's settings from configs/experts and from the user."""

from collections.abc import Sequence
from typing import TypeVar

from mavp_gym import schema

S = TypeVar("S", bound=schema.Section)


def load_settings(
    model: type[S],
    family: str,
    variant: Sequence[str],
    config: schema.Source | None,
    scene: Sequence[str] = (),
) -> S:
    """`<family>.yaml`, the presets `<family>-<name>.yaml` of the `scene` and then the `variant`, then `config`.

    If `config` names a preset, it goes before the variant, so that a baseline keeps what defines it. The
    preset `<variant>-<config>`, if there is one, then comes last.
    """

    def shipped(*names: str) -> list[str]:
        return [
            f"{family}-{name}" for name in names if schema.shipped("experts", f"{family}-{name}").is_file()
        ]

    sources: list[schema.Source | None] = [family, *shipped(*scene)]
    if isinstance(config, str) and shipped(config):
        sources += shipped(config, *variant, *(f"{name}-{config}" for name in variant))
    else:
        sources += [*(f"{family}-{name}" for name in variant), config]
    layers = [schema.load(source, "experts") for source in sources]
    return schema.check(model, schema.overlay(*layers), f"settings for the {family} expert")
