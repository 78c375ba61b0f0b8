"""Reading text as people save it, and writing files so that nothing is lost."""

import codecs
import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from mavp_gym.errors import ConfigError

BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Bytes that are not UTF-8, as Windows-1252. Its five unused ones become letters too, as other code pages use them.
CODE_PAGE = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in range(128, 256)
}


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
    """A UTF-8, UTF-16 or UTF-32 file, with any line ending, as text with "\\n" alone."""
    return _decode(read_bytes(path, max_bytes), path, guess=False)[0]


def read_any_text(path: str | os.PathLike[str], max_bytes: int) -> tuple[str, bool]:
    """`read_text`, or else a file in a Windows code page; and whether it was that.

    A file does not say which page it uses. So the characters beyond ASCII are then a guess, and only tell texts apart.
    """
    return _decode(read_bytes(path, max_bytes), path, guess=True)


def decode_any_text(data: bytes, origin: str) -> str:
    """The text of `read_any_text`, from a file's content."""
    return _decode(data, origin, guess=True)[0]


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


def _decode(data: bytes, path: str | os.PathLike[str], guess: bool) -> tuple[str, bool]:
    encoding, guessed = _encoding(data), False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not guess or encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            line = data.count(b"\n", 0, error.start) + 1
            raise ConfigError(
                f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8."
            ) from None
        # Byte by byte, since a file that was edited in two programs may hold both.
        text, guessed = data.decode("utf-8", "surrogateescape").translate(CODE_PAGE), True
    if "\0" in text:
        raise ConfigError(f"{path} is not a text file.")
    # Ctrl-Z ends the files of some old Windows tools.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " "), guessed


def _encoding(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, with the same suffix, that replaces `path` only once the block has succeeded."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}{target.suffix}")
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


def require_free_folder(path: Path | None, overwrite: bool) -> None:
    """For a command to call before its work, so that it is not refused after it."""
    if path and path.is_dir() and any(path.iterdir()) and not overwrite:
        raise FileExistsError(f"{path} already holds files. Choose another folder, or pass --overwrite.")


def output_folder(path: Path | None, default_name: str, overwrite: bool = False) -> Path:
    """Create a folder for results: `path`, or the first free `runs/<default_name>[-N]`."""
    if path is None:
        path, number = Path("runs") / default_name, 1
        while path.exists():
            number += 1
            path = Path("runs") / f"{default_name}-{number}"
    require_free_folder(path, overwrite)
    path.mkdir(parents=True, exist_ok=True)
    return path
