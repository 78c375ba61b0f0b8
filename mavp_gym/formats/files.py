"""Reading text as people save it, and writing files so that nothing is lost."""

import contextlib
import math
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer

from mavp_gym.errors import ConfigError

# Any bytes are text in Latin-1. So other code pages are read too, with other letters in names and comments.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# YAML takes neither a no-break space for a space, nor Latin-1's control characters anywhere.
PLAIN = {0xA0: " "} | {control: chr(0x100 + control) for control in range(0x80, 0xA0)}
DRAFT_PREFIX = ".mavp-draft-"  # of every file and folder that is still being written


def user_path(name: str | os.PathLike[str]) -> Path:
    """A path as a user gave it, with `~` expanded. One that no file could have is refused."""
    try:
        path = Path(name).expanduser()
        path.exists()
    except (OSError, RuntimeError) as error:  # too long, in a locked folder, or in nobody's home
        raise ConfigError(f"Cannot read {name!s:.200}: {getattr(error, 'strerror', error)}") from None
    if "\0" in str(path):
        raise ConfigError(f"Cannot read {str(name)!r:.200}: a file's name cannot hold a NUL.")
    return path


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The text of a file, as `decode_any_text` gives it. One of over `max_bytes` is refused."""
    return decode_any_text(read_bytes(path, max_bytes), str(path))


def decode_any_text(data: bytes, origin: str) -> str:
    """The text in `data`, with "\\n" for every line ending and plain spaces. `origin` names the file in errors."""
    match = charset_normalizer.from_bytes(data, cp_isolation=ENCODINGS, threshold=math.inf).best()
    if match is None or "\0" in str(match):
        raise ConfigError(f"{origin} is not a text file. If it should be, save it as UTF-8.")
    return str(match).replace("\r\n", "\n").replace("\r", "\n").translate(PLAIN)


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    source = user_path(path)
    try:
        with source.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise ConfigError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB.")
    return data


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, with the same suffix, that replaces `path` only once the block has succeeded."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f"{DRAFT_PREFIX}{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)
