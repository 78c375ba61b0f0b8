"""PyBullet itself: its import, its connections, and the messages that it prints from C."""

import contextlib
import ctypes
import os
import sys
import threading
import weakref
from collections.abc import Iterator

from mavp_gym.errors import needs_extra

_redirecting = threading.RLock()


@contextlib.contextmanager
def silence(descriptor: int = 1) -> Iterator[None]:
    """Discard what C code writes to a file descriptor, which `contextlib.redirect_stdout` cannot."""
    libc = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    with _redirecting, contextlib.ExitStack() as stack:
        libc.fflush(None)
        with contextlib.suppress(OSError):  # a closed descriptor is silent already
            original = os.dup(descriptor)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, descriptor)
            stack.callback(libc.fflush, None)
            sink = os.open(os.devnull, os.O_WRONLY)
            os.dup2(sink, descriptor)
            os.close(sink)
        yield


with needs_extra("bullet", "PyBullet"), silence(2):
    import pybullet


class Client:
    """A world of its own, without a window. It is freed by `close`, or once nothing refers to it."""

    def __init__(self) -> None:
        with silence():
            self.id: int = pybullet.connect(pybullet.DIRECT)
        if self.id < 0:
            raise OSError("PyBullet has no connection left: close some environments, or use gym.make_vec.")
        self.close = weakref.finalize(self, _disconnect, self.id)


def _disconnect(client: int) -> None:
    with contextlib.suppress(pybullet.error):  # the user's own pybullet.disconnect() got there first
        pybullet.disconnect(client)
