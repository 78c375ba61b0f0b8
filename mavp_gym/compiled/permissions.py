"""Whether other users could have changed a file, and so whether code may be loaded from it."""

import os
import stat
import sys
from pathlib import Path


def exposure(path: Path) -> str | None:
    """How another user could change the file or folder at `path`, or None if none could.

    `path` must exist, and hold no symbolic links. Whoever can write to a folder can replace what it holds, so the
    folders above count too. As in OpenSSH, those above the user's home do not.
    """
    if os.name != "posix":  # elsewhere, modes and owners do not say who may write
        return None
    home = Path(os.path.realpath(os.path.expanduser("~")))  # noqa: PTH111  (Path.home raises if there is none)
    at_home = path.is_relative_to(home)
    home_is_closed = at_home and not home.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    trusted = _trusted_users()
    # From the top, since nobody can swap a part once all above it have passed.
    for part in (*reversed(path.parents), path):
        if at_home and not part.is_relative_to(home):
            continue
        status = part.lstat()
        if status.st_uid not in trusted:
            return f"{part} belongs to another user"
        if status.st_mode & stat.S_ISVTX and part != path:
            continue  # as in /tmp, only its owner can replace what it holds
        if status.st_mode & stat.S_IWOTH:
            return f"every user can write to {part}"
        if status.st_mode & stat.S_IWGRP and not (home_is_closed or _group_is_private(part, trusted)):
            return f"other users in its group can write to {part}"
    return None


def _trusted_users() -> set[int]:
    """This user, root, and those who installed Python and this package. Each could change the program anyway."""
    installed = (Path(file) for file in (sys.executable, __file__) if file)
    return {os.geteuid(), 0, *(file.stat().st_uid for file in installed)}


def _group_is_private(path: Path, trusted: set[int]) -> bool:
    """Many systems give each user a group of their own name, and then let that group write by default."""
    import grp
    import pwd

    # With an access control list, the group's bits stand for every user that it names.
    if hasattr(os, "getxattr") and _has_access_list(path):
        return False
    try:
        group = grp.getgrgid(path.stat().st_gid)
        user = pwd.getpwnam(group.gr_name)
    except KeyError:
        return False
    return user.pw_uid in trusted and user.pw_gid == group.gr_gid and set(group.gr_mem) <= {user.pw_name}


def _has_access_list(path: Path) -> bool:
    try:
        return bool(os.getxattr(path, "system.posix_acl_access"))
    except OSError:  # it has none, or its file system has no such lists
        return False
