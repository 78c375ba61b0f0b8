"""OpenCV itself: its import, and its threads."""

import contextlib
import threading
from collections.abc import Iterator

import numpy as np

try:
    import cv2
except ModuleNotFoundError as error:
    raise ImportError(
        'sensing="vision" needs OpenCV, from the vision extra. Install it with: pip install "mavp-gym[vision]"'
    ) from error
except ImportError as error:  # as when it was built for NumPy 1, or needs a display's libraries
    raise ImportError(
        f"OpenCV is installed but does not load, so replace it with opencv-python-headless: {error}"
    ) from error

SHIFT = 4  # binary places in the coordinates that OpenCV draws at

_lock = threading.Lock()
_users = 0
_threads_before = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """OpenCV's own threads gain nothing on images this small, and do not survive a fork."""
    global _users, _threads_before
    with _lock:
        if not _users:
            _threads_before = cv2.getNumThreads()
            cv2.setNumThreads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                cv2.setNumThreads(_threads_before)


def fixed_point(pixels: np.ndarray | float) -> np.ndarray:
    """For drawing with `shift=SHIFT`."""
    return np.round(np.clip(pixels, -2e4, 2e4) * 2**SHIFT).astype(np.int32)
