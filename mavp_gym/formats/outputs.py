"""Folders for results: one writer at a time, and nothing left behind by a run that fails."""

import contextlib
import errno
import itertools
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import filelock

from mavp_gym.formats.files import DRAFT_PREFIX

LOCK_NAME = ".mavp.lock"
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class OutputTaken(FileExistsError):
    """The place holds results already, or another run is writing there."""


@contextlib.contextmanager
def claim_folder(path: Path | None, default_name: str = "run", overwrite: bool = False) -> Iterator[Path]:
    """Create a folder, and keep every other run from writing to it until the block ends.

    Args:
        path: The folder. If it is None, the first free one of `runs/<default_name>[-N]` is taken.
        default_name: See `path`.
        overwrite: Whether `path` may hold files already.
    """
    with contextlib.ExitStack() as stack:
        if path is not None:
            yield stack.enter_context(_claim(path, overwrite))
            return
        for number in itertools.count(1):
            name = default_name if number == 1 else f"{default_name}-{number}"
            with contextlib.suppress(OutputTaken):
                folder = stack.enter_context(_claim(Path("runs") / name, overwrite=False))
                break
        yield folder


@contextlib.contextmanager
def draft_of(folder: Path, replaces: Collection[str] = ()) -> Iterator[Path]:
    """An empty folder, whose files move into `folder` once the block has succeeded.

    Args:
        folder: One from `claim_folder`.
        replaces: Names of files that only some runs write. An earlier run's would pass for this one's, so they go.
    """
    with tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=folder) as scratch:
        yield Path(scratch)
        files = [file.relative_to(scratch) for file in Path(scratch).rglob("*") if file.is_file()]
        for parent in {folder / file.parent for file in files}:
            parent.mkdir(parents=True, exist_ok=True)
            for name in replaces:
                (parent / name).unlink(missing_ok=True)
        for file in files:
            (scratch / file).replace(folder / file)


@contextlib.contextmanager
def claim_file(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """`claim_folder` for a single file, which the block is to write."""
    with _lock(path, path.with_name(f".{path.name}{LOCK_NAME}")):
        if path.exists() and not overwrite:
            raise OutputTaken(f"{path} already exists. Choose another name, or pass --overwrite.")
        yield path


@contextlib.contextmanager
def _claim(folder: Path, overwrite: bool) -> Iterator[Path]:
    if folder.exists() and not folder.is_dir():
        raise OutputTaken(f"{folder} is a file. Choose a folder.")
    # Once without the lock, so that a finished result is not touched; it may well be read-only.
    if not (overwrite or (folder / LOCK_NAME).exists()):
        _require_no_results(folder)
    with _lock(folder, folder / LOCK_NAME):
        if not overwrite:
            _require_no_results(folder)
        _remove_drafts(folder)
        yield folder


def _require_no_results(folder: Path) -> None:
    names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    if any(not name.startswith(DRAFT_PREFIX) and not name.endswith(LOCK_NAME) for name in names):
        raise OutputTaken(f"{folder} already holds files. Choose another folder, or pass --overwrite.")


def _remove_drafts(folder: Path) -> None:
    """Under the folder's lock, any draft is that of a run that was killed."""
    for draft in folder.glob(f"{DRAFT_PREFIX}*"):
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink()


@contextlib.contextmanager
def _lock(output: Path, lock_file: Path) -> Iterator[None]:
    """The system frees the lock if the process dies. Folders that were made for it go again if they stay empty."""
    created = [parent for parent in lock_file.parents if not parent.exists()]
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(filelock.FileLock(lock_file, blocking=False))
            except filelock.Timeout:
                raise OutputTaken(
                    f"Another run is writing to {output}. Wait until it ends, or choose another place."
                ) from None
            # While it is still held: filelock does not take a lock on a file that has been removed.
            stack.callback(lock_file.unlink, missing_ok=True)
            yield
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        raise OSError(f"Cannot write to {output}: {error.strerror}.") from None
    finally:
        for folder in created:
            with contextlib.suppress(OSError):
                folder.rmdir()
