"""The files of the kernel cache. They hold code that is run, so none is used that another user could have changed."""

import contextlib
import functools
import hashlib
import itertools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from mavp_gym.compiled.backend.target import numba_cache_folder
from mavp_gym.compiled.notices import report_exposed, report_unsaved
from mavp_gym.compiled.permissions import exposure
from mavp_gym.formats.files import atomic_path

CHECKSUM_BYTES = hashlib.sha256().digest_size
FOLDER_MODE = 0o755  # at most, whatever the umask allows
FILE_MODE = 0o644


def cache_folder() -> Path:
    """Where new entries go: the folder that was asked for, or if others can write to that, one of the user's own."""
    for folder in itertools.chain(_wanted_folders(), _spare_folders()):
        with contextlib.suppress(OSError):  # a folder that cannot be made is reported when an entry is saved
            _create(folder)
        if _is_safe(folder):
            return folder
    return _folder_of_this_process()


def read_entries(name: str) -> Iterator[bytes]:
    """The content of each whole and safe entry of this name."""
    folders = _wanted_folders()
    if not all(map(_is_safe, folders)):
        folders = [*filter(_is_safe, folders), cache_folder()]
    for folder in folders:
        try:
            file = (folder / name).resolve(strict=True)
            if exposure(file.parent) or exposure(file):
                continue
            data = file.read_bytes()
        except OSError:  # absent or unreadable
            continue
        checksum = data[:CHECKSUM_BYTES]
        content = data[CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(content).digest():
            yield content


def write_entry(name: str, content: bytes) -> None:
    """Keep `content` under this name. If that fails, the user is told, and the program goes on."""
    folder = cache_folder()
    try:
        with atomic_path(folder / name) as draft:
            draft.touch(FILE_MODE)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
    except OSError as error:
        report_unsaved(f"{folder} cannot be written ({error.strerror}). Set MAVP_CACHE_DIR")


@contextlib.contextmanager
def lock_entry(name: str) -> Iterator[None]:
    """Wait for any process that is compiling it. Where there is no locking, each process compiles for itself."""
    import filelock  # here, since most runs compile nothing

    path = cache_folder() / f"{name}.lock"
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(filelock.FileLock(path))
            stack.callback(path.unlink, missing_ok=True)
        yield


def _wanted_folders() -> list[Path]:
    if chosen := os.environ.get("MAVP_CACHE_DIR"):
        return [_resolved(chosen)]
    if numbas := numba_cache_folder():
        return [_resolved(Path(numbas) / "mavp-gym"), _usual_folder()]
    return [_usual_folder()]


def _spare_folders() -> Iterator[Path]:
    yield _usual_folder()
    yield _resolved(Path(tempfile.gettempdir()) / f"mavp-gym-{os.geteuid()}")


def _usual_folder() -> Path:
    return _resolved(platformdirs.user_cache_dir("mavp-gym"))


@functools.cache
def _folder_of_this_process() -> Path:
    return _resolved(tempfile.mkdtemp(prefix="mavp-gym-"))


def _resolved(path: str | Path) -> Path:
    return Path(os.path.realpath(Path(path).expanduser()))


def _create(folder: Path) -> None:
    """`mkdir` would give the folders above it whatever mode the umask allows."""
    for part in (*reversed(folder.parents), folder):
        if not part.exists():
            part.mkdir(FOLDER_MODE, exist_ok=True)


def _is_safe(folder: Path) -> bool:
    """A folder that is absent or out of reach holds nothing to fear."""
    try:
        reason = exposure(folder)
    except OSError:
        return True
    if reason:
        report_exposed(folder, reason)
    return not reason
