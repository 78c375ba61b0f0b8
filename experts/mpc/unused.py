"""Refusing a setting that can have no effect."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mavp_gym.errors import ConfigError

Unused = dict[str, str]  # from a key, or a whole section, to why it has no effect


def because(reason: str, keys: str) -> Unused:
    """The same reason for each of `keys`, which are dotted paths with spaces between them."""
    return dict.fromkeys(keys.split(), reason)


def leaves(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each dotted key of nested settings, and its value."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", list(value) if isinstance(value, tuple) else value


def reason_for(key: str, unused: Unused) -> str | None:
    return next((reason for name, reason in unused.items() if f"{key}.".startswith(f"{name}.")), None)


def refuse_unused(settings: Mapping[str, Any], unused: Unused, usual: Sequence[Mapping[str, Any]]) -> None:
    """Raise a ConfigError for a setting that is `unused`, unless one of the `usual` settings has that value.

    The exception lets a file hold a copy of an expert's own settings.
    """
    known = [dict(leaves(each)) for each in usual]
    for key, value in leaves(settings):
        reason = reason_for(key, unused)
        if reason and not any(key in each and each[key] == value for each in known):
            raise ConfigError(f"The expert's setting {key} would have no effect, since {reason}.")
