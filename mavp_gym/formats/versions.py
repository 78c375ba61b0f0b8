"""What a format is: a version, and the steps that lead to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mavp_gym.errors import ConfigError

VERSION_KEY = "format_version"
Values = dict[str, Any]
# It returns new values, and changes none that it is given. A file that states no version may be of any,
# so a migration must also leave alone what is already up to date.
Migration = Callable[[Values], Values]


@dataclass(frozen=True)
class Format:
    """`migrations[n]` turns a file of version n - 1 into one of version n, where that takes any change."""

    version: int
    migrations: Mapping[int, Migration] = field(default_factory=dict)

    def upgrade(self, values: Mapping[str, Any], origin: str) -> Values:
        """A file's content as today's version has it. An unknown version raises a ConfigError.

        Args:
            values: The content, as plain data. Without the key `format_version`, it goes through every migration.
            origin: The file's name, for error messages.
        """
        stated = self.stated_version(values, origin)
        upgraded = dict(values)
        for version, migration in sorted(self.migrations.items()):
            if version > stated:
                try:
                    upgraded = migration(upgraded)
                except ConfigError as error:
                    raise ConfigError(f"{origin}: {error}") from None
                except (LookupError, ValueError, TypeError, AttributeError) as error:
                    raise ConfigError(
                        f"{origin} is damaged, or is not of version {stated}: {error!r:.200}"
                    ) from None
        if VERSION_KEY in upgraded:
            upgraded[VERSION_KEY] = self.version
        return upgraded

    def stated_version(self, values: Mapping[str, Any], origin: str) -> int:
        """The version of a file, with the arguments of `upgrade`. An unknown one raises a ConfigError."""
        stated = values.get(VERSION_KEY, 1)
        if str(stated) in map(str, range(1, self.version + 1)):
            return int(stated)
        known = f"up to {self.version}" if self.version > 1 else "1"
        advice = "Upgrade it." if isinstance(stated, int) and stated > self.version else "Correct it."
        raise ConfigError(
            f"{origin}: {VERSION_KEY} is {stated!s:.20}, and this mavp-gym reads {known}. {advice}"
        )


def rename_keys(names: Mapping[str, str]) -> Migration:
    """A migration that gives keys new names, and leaves each where it is.

    Args:
        names: From each old key's path, such as "ppo.anchor", to its new name, such as "kl_coef".
            A path passes through every item of a list. They apply in order.
    """

    def migration(values: Values) -> Values:
        for path, new in names.items():
            values = _renamed(values, path.split("."), new)
        return values

    return migration


def _renamed(value: Any, path: list[str], new: str) -> Any:
    if isinstance(value, list):
        return [_renamed(item, path, new) for item in value]
    if not isinstance(value, dict):
        return value
    first, *rest = path
    if rest:
        return {key: _renamed(item, rest, new) if key == first else item for key, item in value.items()}
    if first in value and new in value:
        raise ConfigError(f"{first} is the earlier name of {new}, so give only one of them.")
    return {new if key == first else key: item for key, item in value.items()}
